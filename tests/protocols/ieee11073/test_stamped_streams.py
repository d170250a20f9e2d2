"""An oximeter that stamps each value, through the manager and the core."""

import pytest

from gateway.model._events import Reading
from gateway.model._reports import Age, Frame
from tests.protocols.ieee11073 import mder as m
from tests.support.bedside import Bedside, alarms, events, spo2

OPENING = (m.aarq(0x4000), m.config(*m.oximetry(m.VALUE, m.STAMP)))
YEAR_S = 365 * 86400


def ages(reports):
    return [frame.age for frame in m.only(Frame, reports)]


@pytest.mark.parametrize(
    ("answer", "stamp_s", "doubted"),
    [
        (m.mds(), lambda n: n, 0),
        (m.mds(), lambda n: 0, 0),
        (m.mds(), lambda n: n * 1.2, 0),
        (m.mds(), lambda n: n - YEAR_S, 3),
        (m.mds(), lambda n: n + YEAR_S, 3),
        (m.mds(), lambda n: n - 3600 * (n > 20), 3),
        (m.mds(time=None), lambda n: n, 3),
        (m.mds(time=None), lambda n: 0, 3),
        (b"", lambda n: n, 3),
    ],
    ids=["right", "stopped", "fast", "behind", "ahead", "set", "unsaid", "both", "no answer"],
)
def test_a_stream_is_live_whatever_its_clock_says(answer, stamp_s, doubted):
    link, bed = m.Link(*OPENING, answer), Bedside(m.PROFILE)
    for report in link.opening:
        bed.send(report, after=0)
    for number in range(100):
        bed.wait(1)
        for report in link.hear(m.reading(stamp=m.at(stamp_s(number)))) + link.wait(1):
            bed.send(report, after=0)
    live = [group for group in bed.groups if not group.hold and events([group], Reading)]
    assert spo2(live) == [97] * (100 - doubted)
    assert sum(bool(group.fingerprints) for group in bed.groups) <= doubted
    assert alarms(bed.groups) == []
    assert alarms(bed.wait(31)) == ["+not_current"]


@pytest.mark.parametrize("answer", [m.mds(), m.mds(time=None)], ids=["clock", "no clock"])
@pytest.mark.parametrize("step_s", [1, -1, 60])
def test_a_dump_of_old_values_is_not_live(answer, step_s):
    link, reports = m.Link(*OPENING, answer), []
    for number in range(100):
        reports += link.hear(m.reading(stamp=m.at(number * step_s - 86400))) + link.wait(0.2)
    assert ages(reports) == [Age.DATED] * 100


def test_a_backlog_is_dated_until_it_has_caught_up():
    backlog = [m.reading(stamp=m.at(seconds)) for seconds in (-60, -30, -1, 0)]
    expected = [Age.DATED, Age.DATED, Age.LIVE, Age.LIVE]
    assert ages(m.Link(*OPENING, m.mds()).hear(*backlog)) == expected
    assert ages(m.captured(*OPENING, m.mds(), *backlog)) == expected


def test_an_unstamped_pulse_is_as_old_as_the_saturation_beside_it():
    old = [
        part
        for seconds in (-60, -30)
        for part in ((1, {0x0A4C: m.u16(90), 0x0990: m.at(seconds)}), (10, {0x0A4C: m.u16(60)}))
    ]
    reports = m.Link(*OPENING, m.mds()).hear(m.variable(*old))
    assert m.numbers(reports) == [{"spo2": 90, "pulse_rate": 60}] * 2
    assert ages(reports) == [Age.DATED] * 2


def test_a_relative_stamp_from_before_the_association_is_of_unknown_age():
    objects = m.oximetry(m.VALUE, (0x0991, 4))
    link = m.Link(m.aarq(0x4000), m.config(*objects), m.mds({0x098F: m.u16(0xFFFF, 0)}, None))
    stamps = (m.u16(0xFFF0, 0), m.u16(0, 5), m.u16(0x9000, 0))  # the counter wraps
    reports = link.hear(*(m.reading(stamp=each) for each in stamps))
    assert ages(reports) == [Age.UNKNOWN, Age.LIVE, Age.LIVE]
