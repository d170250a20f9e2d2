"""A trend dump whose heading was missed, through a station that is told of time passing."""

import pytest

from gateway.links._link import DeadEnd
from gateway.model._events import Reading
from gateway.model._resume import Resume
from gateway.service._station import Station
from tests.support.bedside import START, Bedside, events
from tests.support.needs import real_capture
from tests.support.oximeters import only_frames
from tests.support.wire import decoder, frames, nellcor, nellcor_header

N560 = "nellcor-n560"
LIVE, OLD = 97, 80
COMPLETE = b"Output Complete\r\n"


def lines(spo2, hour, seconds):
    return [
        nellcor(f"{spo2:3}      72      40", f"01-Mar-26 {hour:02}:{s // 60:02}:{s % 60:02}")
        for s in seconds
    ]


def live(count, first=0):
    return lines(LIVE, 8, range(2 * first, 2 * (first + count), 2))


def dump(count):
    return lines(OLD, 3, range(0, 2 * count, 2))


class Port:
    def __init__(self):
        self.now, self.groups = START, []
        device = Bedside(N560, listen_only=True).device
        self.station = Station(device, Resume("s"), lambda: self.now, self.groups.extend, None)
        self.station.connected(DeadEnd())

    def send(self, reads, every_s):
        for data in reads:
            self.station.received(data)
            self.wait(every_s)

    def wait(self, seconds):
        self.now = self.now.plus(seconds)
        self.station.tick(self.now)

    def spo2(self):
        return [
            (each.value, group.hold)
            for group in self.groups
            for each in events([group], Reading)
            if each.metric == "spo2"
        ]


@pytest.mark.parametrize("count", [1, 5, 31, 100])
@pytest.mark.parametrize("line_s", [0.033, 0.27], ids=["19200", "2400"])
def test_connecting_during_a_dump(count, line_s):
    port = Port()
    port.send([*dump(count), COMPLETE], line_s)
    port.send(live(2), 2)
    found = [each for each in port.spo2() if each[0]]
    assert found == [(OLD, "stored")] * count + [(LIVE, None)] * 2


def test_plugging_the_cable_back_in_during_a_dump():
    port = Port()
    port.send(live(2), 2)
    port.wait(5)
    port.send([*lines(OLD, 8, range(4, 14, 2)), COMPLETE], 0.033)
    assert port.spo2() == [(LIVE, None)] * 2 + [(OLD, "stored")] * 5


def test_a_dump_whose_heading_is_destroyed():
    port = Port()
    port.send(live(2), 2)
    port.send([b"\xff\xfe\r\n", *dump(5), COMPLETE], 0.033)
    assert port.spo2() == [(LIVE, None)] * 2 + [(OLD, "stored")] * 5


@pytest.mark.parametrize(("count", "hold"), [(5, "unknown_age"), (40, "stored")])
@pytest.mark.parametrize("gap_s", [1, 5])
def test_a_dump_that_breaks_off_is_held_and_live_data_resumes(count, hold, gap_s):
    port = Port()
    port.send(dump(count), 0.033)
    port.wait(gap_s)
    port.send(live(2), 2)
    assert port.spo2() == [(OLD, hold)] * count + [(LIVE, None)] * 2


@pytest.mark.parametrize("cut", [slice(30, 126), slice(0, 90)])
def test_one_whole_line_beside_a_cut_one_is_not_a_line_alone(cut):
    port = Port()
    port.send([b"".join(dump(2))[cut]], 1)
    port.wait(5)
    assert port.spo2() == [(OLD, "unknown_age")]


def test_only_the_first_live_line_waits_and_it_keeps_its_time():
    port = Port()
    port.send(live(1), 0.7)
    assert (port.spo2(), port.groups[-1].time_ms) == ([(LIVE, None)], START.wall_ms)
    port.send(live(1, first=1), 0)
    assert port.spo2() == [(LIVE, None)] * 2


@pytest.mark.parametrize("then", [[], [nellcor_header()]])
def test_live_lines_that_the_link_held_up_are_not_history(then):
    port = Port()
    port.send([b"".join(live(10) + then), *live(1, first=10)], 2)
    assert port.spo2() == [(LIVE, None)] * 11


def test_a_capture_without_headings_is_live():
    assert {frame.age.name for frame in frames(N560, b"".join(live(100)))} == {"LIVE"}


@pytest.mark.parametrize("paced", [True, False])
def test_the_real_recording_reads_the_same_on_a_link(paced):
    data, instance = real_capture(N560), decoder(N560)
    reports = instance.start()
    for line in data.splitlines(keepends=True):
        reports += instance.feed(line) + (instance.pause() if paced else [])
    assert only_frames(reports + instance.flush()) == frames(N560, data)
