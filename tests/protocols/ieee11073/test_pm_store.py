import pytest

from gateway.model._reports import Age, Frame, Send
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import at, numbers, only, sent, u16

ELEMENTS = [(m.PULSE, 10, m.VALUE), (m.SPO2, 1, m.VALUE)]
ENTRY = at(-3600) + u16(72, 97)


def action(kind, arguments, invoke):
    return m.prst(0x0107, u16(256, kind) + m.sized(arguments), invoke)


def confirmation(number, first, count, status):
    return m.event(0x0D21, u16(number, 0, first, 0, count, status), 256, choice=0x0201)


def reading(*described):
    link = m.configured(*m.oximetry(m.VALUE), m.store())
    link.opening += link.hear(m.segments(*described), m.transfer(1))
    return link


def test_every_segment_is_read_and_nothing_else_is_asked():
    link = reading(*(m.segment(n, ELEMENTS, count=c) for n, c in ((1, 3), (2, 0), (3, 1))))
    assert sent(link.opening)[2:] == [
        m.get_mds(),
        action(0x0C0D, bytes.fromhex("000100020000"), 2),
        action(0x0C1C, u16(1), 3),
    ]
    *frames, answer = link.hear(m.entries(1, ENTRY, at(-60) + u16(70, 95), status=0x8000))
    assert numbers(frames) == [{"spo2": 97, "pulse_rate": 72}, {"spo2": 95, "pulse_rate": 70}]
    assert [(f.age, f"{f.device_time:%H:%M}", f.record) for f in frames] == [
        (Age.STORED, "11:00", ""),
        (Age.STORED, "11:59", ""),
    ]
    assert answer == Send(confirmation(1, 0, 2, 0x8080), once_journalled=True)
    assert link.wait(9) == []
    assert link.hear(m.entries(1, ENTRY, first=2, status=0x4000))[1:] == [
        Send(confirmation(1, 2, 1, 0x4080), once_journalled=True),
        Send(action(0x0C1C, u16(3), 4), once_journalled=True),
    ]
    assert link.hear(m.transfer(3, outcome=3)) + link.wait(60) == []


def test_a_segment_that_is_declined_does_not_stop_the_next():
    link = m.configured(*m.oximetry(m.VALUE), m.store())
    link.hear(m.segments(m.segment(1, ELEMENTS), m.segment(2, ELEMENTS)))
    reports = link.hear(m.transfer(1, outcome=2))
    assert m.advice(reports) == ["the device declined the request to send a stored segment"]
    assert sent(reports) == [action(0x0C1C, u16(2), 4)]


def test_a_transfer_that_stalls_is_aborted():
    link = reading(m.segment(1, ELEMENTS))
    assert link.wait(10) == []
    assert sent(link.wait(0.4)) == [m.abrt(2)]


@pytest.mark.parametrize(("number", "status"), [(9, 0x8000), (1, 0x8800)])
def test_entries_that_were_not_taken_are_not_confirmed(number, status):
    reports = reading(m.segment(1, ELEMENTS)).hear(m.entries(number, ENTRY, status=status))
    assert (numbers(reports), sent(reports)) == ([], [confirmation(number, 0, 1, 0x8008)])


def test_entries_that_do_not_fit_their_map_give_nothing():
    reports = reading(m.segment(1, ELEMENTS)).hear(m.entries(1, ENTRY, ENTRY[:-1]))
    assert (numbers(reports), sent(reports)) == ([], [m.abrt()])


def test_a_header_of_unknown_layout_is_not_read():
    link = reading(m.segment(1, ELEMENTS, header=0x1000))
    assert "unknown layout" in m.advice(link.opening)[0]
    assert action(0x0C1C, u16(1), 3) not in sent(link.opening)


def test_an_entry_from_another_configuration_does_not_take_this_one_s_types():
    link = reading(m.segment(1, [(m.PULSE, 10, m.VALUE), (m.PERFUSION, 1, m.VALUE)]))
    assert numbers(link.hear(m.entries(1, ENTRY))) == [{"pulse_rate": 72}]


@pytest.mark.parametrize(
    ("keys", "entry", "record"),
    [
        ({"header": 0}, u16(72, 97), "entry=256.1.5"),
        ({"header": 0x4000}, u16(0, 9, 72, 97), "relative_time=9"),
        ({"more": {0x0A62: u16(0, 5, 0)}}, ENTRY, "time_before_clock_change=2026-03-01T11:00:00"),
    ],
)
def test_an_entry_without_a_usable_time_is_still_a_record(keys, entry, record):
    link = reading(m.segment(1, ELEMENTS, **keys))
    (frame,) = only(Frame, link.hear(m.entries(1, entry, first=5)))
    assert (frame.age, frame.device_time, frame.record) == (Age.STORED, None, record)


def test_a_stored_result_has_the_name_that_it_had_when_it_was_reported():
    link = reading(m.segment(1, ELEMENTS, more={0x0A4F: u16(2)}))
    (frame,) = only(Frame, link.hear(m.entries(1, ENTRY)))
    assert (frame.record, frame.extras) == ("person=2", ("person=2",))
