"""What depends on when bytes arrive. Above all, old ones never pass for the present."""

from datetime import datetime

import pytest

from gateway.config._captures import Read
from gateway.links._file import _reads
from gateway.model._events import Reading
from gateway.model._resume import Resume
from gateway.service._station import Station
from tests.support import wire
from tests.support.bedside import START, Bedside, alarms, events, reading


class Link:
    def __init__(self, *profile, **keys):
        self.now, self.groups = START, []
        device = Bedside(*profile, **keys).device
        self.station = Station(device, Resume("s"), lambda: self.now, self.groups.extend, None)

    def read(self, data, after=1.0):
        self.groups.clear()
        self.now = self.now.plus(after)
        self.station.tick(self.now)
        self.station.received(data)
        return self.groups


def spo2(groups):
    return [
        ((group.time_ms - START.wall_ms) / 1000, each.value, each.flags)
        for group in groups
        for each in events([group], Reading)
        if each.metric == "spo2"
    ]


def test_half_a_line_is_not_completed_by_what_comes_much_later():
    link = Link()
    link.read(wire.masimo()[:60])
    assert spo2(link.read(wire.masimo()[60:], after=4)) == []


def test_a_line_without_its_end_keeps_the_time_it_arrived():
    link = Link()
    link.read(wire.masimo().rstrip())
    assert spo2(link.read(b"", after=20)) == [(1, 97, ())]


def test_lines_held_up_on_the_link_keep_their_own_times():
    link = Link()
    link.read(wire.masimo())
    burst = (
        wire.masimo("096", second=1)
        + wire.masimo("090", second=60)
        + wire.masimo("080", second=120)
    )
    groups = link.read(burst, after=120)
    assert spo2(groups) == [
        (121, None, ("not_current",)),
        (2, 96, ("delayed",)),
        (61, 90, ("delayed",)),
        (121, 80, ()),
    ]
    assert alarms(groups) == ["+not_current", "-not_current"]
    assert {group.patient.id for group in groups} == {"MRN1"}


def test_a_device_clock_that_is_set_back_delays_nothing():
    link = Link()
    link.read(wire.masimo(second=600))
    assert spo2(link.read(wire.masimo("091") + wire.masimo("092", second=1))) == [
        (2, 91, ()),
        (2, 92, ()),
    ]


def test_a_result_waiting_for_a_bcc_that_never_comes_keeps_its_time():
    link = Link("and-tm2655", options={"check_bcc": False})
    link.read(wire.and_frame()[:-1])
    group = link.read(b"", after=1)[-1]
    assert (group.time_ms - START.wall_ms, reading([group], "nibp_systolic").value) == (1000, 121)


@pytest.mark.parametrize(
    ("buffered", "after", "age_s", "hold"),
    [
        (True, 0.1, 3600, "unknown_age"),
        (True, 0.1, 0, None),
        (True, 2, 3600, None),
        (False, 0, 3600, None),
    ],
)
def test_a_result_found_at_connect_is_held_unless_its_clock_vouches_for_it(
    buffered, after, age_s, hold
):
    stamp = datetime.fromtimestamp(START.wall_ms / 1000 - age_s)
    bed = Bedside("and-tm2655")
    bed.connect(buffered)
    (group,) = bed.send(
        wire.and_frame(f"TM2655|{stamp:%y%m%d%H%M}|RB|M|E00|S121|M 93|D 79|P 66|"), after
    )
    assert (group.hold, group.patient is None) == (hold, hold is not None)


def test_another_device_does_not_keep_the_patients_values_current():
    bed = Bedside(serial="0000012345")
    bed.send(wire.masimo())
    for _ in range(30):
        bed.send(wire.masimo(sn="0000099999"))
    stale = bed.wait(0.1)[-1]
    assert (reading([stale]).flags, stale.patient.id, stale.hold) == (
        ("not_current",),
        "MRN1",
        None,
    )


def test_the_wrong_baud_rate_is_diagnosed_without_logging_data(caplog):
    link = Link()
    for _ in range(70):
        link.read(b"\xf8\x80secret\r\n")
    assert len(caplog.records) == 2
    assert "discarded 8 bytes (malformed)" in caplog.text
    assert "sends masimo-ascii1 at 9600 baud" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize(
    ("profile", "record"),
    [
        ("masimo-rad8", wire.masimo()),
        ("nellcor-n560", wire.nellcor()),
        ("nonin-df2", wire.nonin_packet()),
    ],
    ids=["masimo", "nellcor", "nonin"],
)
def test_a_file_played_slowly_loses_no_frame_to_the_pauses(profile, record):
    link, values = Link(profile), []
    for read, _ in _reads([Read(record * 4)], wire.decoder(profile)):
        values += [value for _, value, _ in spo2(link.read(read.data, after=4))]
    assert values == [97] * 4
