import pytest

from tests.support.wire import damage, frames, numbers

AVANT = "nonin-avant9600"


def pairs(data):
    return [tuple(numbers(frame).values()) for frame in frames(AVANT, data)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"SPO2= 97 HR= 72", (97, 72)),
        (b"SPO2=097 HR=072", (97, 72)),
        (b"SPO2=97 HR=72", (97, 72)),
        (b"SPO2=100 HR=130 F*", (100, 130)),
        (b"08:00:00 SPO2= 97 HR=---", (97, None)),
        (b"SPO2=--- HR=---", (None, None)),
        (b"SPO2=  0 HR=000", (None, None)),
    ],
)
def test_lines(line, expected):
    assert (pairs(line + b"\r\n"), damage(AVANT, line + b"\r\n")) == ([expected], [])


def test_fast_averaging_and_the_event_marker():
    fast, marked = frames(AVANT, b"SPO2= 97 HR= 72 F\r\nSPO2= 97 HR= 72*\r\n")
    assert (fast.facts["averaging_time", None], fast.extras) == ("fast", ())
    assert (marked.facts["averaging_time", None], marked.extras) == (None, ("event_marker",))


@pytest.mark.parametrize("line", [b"SPO2= 97 HR=120", b"SPO2=100 HR= 72", b"SPO2=097 HR=072"])
def test_no_lost_bytes_change_a_number(line):
    for start in range(len(line)):
        for lost in (1, 2, 3):
            first, *rest = pairs(line + b"\r\n" + line[:start] + line[start + lost :] + b"\r\n")
            assert rest in ([], [first])


def test_a_last_line_counts_only_if_its_pulse_rate_is_whole():
    assert (pairs(b"SPO2=100 HR=120"), pairs(b"SPO2=100 HR=12")) == ([(100, 120)], [])


def test_a_header_gives_nothing():
    assert pairs(b"MODEL 9600 03/01/26 08:00:00\r\nSPO2= 97 HR= 72\r\n") == [(97, 72)]
