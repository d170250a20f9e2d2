import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.feed._acks import acknowledgements
from gateway.feed._framing import Frame, Framer
from gateway.feed._intake import Intake
from gateway.feed._message import Unusable
from tests.feed.harness import NOW_MS, devices, table
from tests.support.adt import adt, merge, pcim

WIDE = "MSH|\u1c0b\u0b1c\u1c00\r".encode("utf-16-le")
OURS = devices({"id": "one"})
INTAKE = Intake(table(), lambda: OURS, lambda: None)


def frames(stream, size):
    framer = Framer()
    return [f for at in range(0, len(stream), size) for f in framer.feed(stream[at : at + size])]


@pytest.mark.parametrize(
    ("stream", "contents"),
    [
        (b"\0\r\n\x0bMSH1\x1c\r\n \0\x0bMSH2\r\x1c\r", [b"MSH1", b"MSH2\r"]),
        (b"\x0bMSH1\r\x1c\x0bMSH2\x1c\n\x0b\x1c\r", [b"MSH1\r", b"MSH2", b""]),
        (b"noise\x0bMSH|given up\x0bMSH2\x1c\r\x0b\x0bMSH3\x1c\r", [b"MSH2", b"MSH3"]),
        (b"\x0bMSH|pasted\x0btext\x1cgoes on\x1c\r", [b"MSH|pasted\x0btext\x1cgoes on"]),
        (b"\x0b" + WIDE + b"\x1c\r\x0bMSH2\x1c\r", [WIDE, b"MSH2"]),
        (b"\x0bMSH|cut", []),
    ],
)
def test_frames_do_not_depend_on_where_the_stream_is_cut(stream, contents):
    for size in range(1, len(stream) + 1):
        assert frames(stream, size) == [Frame(content) for content in contents]


def test_a_frame_over_the_limit_is_reported_once_and_skipped(monkeypatch):
    monkeypatch.setattr("gateway.feed._framing.MAX_MESSAGE_BYTES", 20)
    stream = b"\x0b" + b"x" * 50 + b"\x1c\r\x0bMSH\x1c\r"
    for size in range(1, len(stream) + 1):
        long, short = frames(stream, size)
        assert (long.too_long, short) == (True, Frame(b"MSH"))


@given(
    st.sampled_from(
        [
            adt("A01", time=NOW_MS, control_id="1", msh={18: "8859/1"}),
            merge("A", "B", control_id="1"),
            pcim("one", begin=NOW_MS, control_id="1", reference="1"),
        ]
    ),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 3), st.binary(max_size=4)), max_size=6),
)
def test_a_damaged_message_is_read_or_refused_and_answered_in_one_frame(text, edits):
    content = bytearray(text.encode())
    for at, length, replacement in edits:
        content[at : at + length] = replacement
    try:
        readings = INTAKE.readings(bytes(content))
    except Unusable:
        return
    problem = None
    try:
        INTAKE.notices(readings, NOW_MS)
    except Unusable as error:
        problem = error
    answer = acknowledgements(readings[0], problem, "icu", NOW_MS)
    assert len(frames(answer, len(answer))) == 1
