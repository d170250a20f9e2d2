import pytest

from gateway.model._events import Alarm, FactSet, LinkChange
from gateway.model._resume import Resume
from tests.support import wire
from tests.support.bedside import (
    EVERY_FACT,
    FOREHEAD,
    Bedside,
    alarms,
    events,
    facts,
    last,
    reading,
)

FIVE_SETS = ["identification", "settings", "configuration", "specification", "service"]


def set_names(groups):
    return [each.name for each in events(groups, FactSet)]


def test_an_alarm_starts_and_ends_once_with_the_value_of_each_moment():
    bed = Bedside()
    for spo2, alarm in (("086", "0012"), ("084", "0012"), ("095", "0000"), ("096", "0000")):
        bed.send(wire.masimo(spo2, alarm=alarm))
    start, end = events(bed.groups, Alarm)
    assert (start.active, start.reading.value, end.active, end.reading.value) == (
        True,
        86,
        False,
        95,
    )
    assert end.alarm_id == start.alarm_id == bed.groups[1].id
    assert end.started_ms == bed.groups[1].time_ms


@pytest.mark.parametrize(
    ("profile", "data", "priority"),
    [
        ("masimo-rad8", wire.masimo(alarm="0012"), "medium"),  # 208.6.1.2.101
        ("nonin-x100m", wire.nonin1(CRIT_BATT=1), "medium"),  # 201.11.8.101.1
        ("masimo-rad8", wire.masimo(exc="000802"), "low"),  # 201.13.101
        ("nellcor-n560", wire.nellcor("--- --- --- LP"), "high"),
    ],
)
def test_priorities(profile, data, priority):
    assert [alarm.priority for alarm in events(Bedside(profile).send(data), Alarm)] == [priority]


def test_losing_the_link_does_not_end_the_devices_alarm():
    bed = Bedside()
    bed.send(wire.masimo(alarm="0012"))
    assert alarms(bed.disconnect()) == ["+link_lost"]
    assert bed.disconnect() == []
    assert alarms(bed.connect()) == ["-link_lost"]
    assert alarms(bed.send(wire.masimo())) == ["-spo2_low"]
    assert [change.up for change in events(bed.groups, LinkChange)] == [False, True]


def restarted(**keys):
    before = Bedside()
    before.send(wire.masimo(alarm="0012"))
    before.wait(31)
    starts = [group for group in before.groups if events([group], Alarm)]
    return Bedside(resume=Resume("t", 100, starts), **keys), starts


def test_open_alarms_survive_a_restart_and_end_under_their_own_ids():
    bed, starts = restarted()
    assert alarms(bed.connect() + bed.send(wire.masimo("---", "---", alarm="0012"))) == []
    ends = events(bed.send(wire.masimo()), Alarm)
    assert {end.alarm_id for end in ends} == {start.id for start in starts}


def test_an_alarm_never_passes_to_the_next_patient():
    bed, _ = restarted(patient="MRN2")
    ends = [group for group in bed.connect() if events([group], Alarm)]
    assert alarms(ends) == ["-not_current", "-spo2_low"]
    assert {group.patient.id for group in ends} == {"MRN1"}


def test_the_five_sets_go_out_before_the_first_reading_and_then_only_on_change():
    bed = Bedside()
    assert set_names(bed.connect()) == []
    sets, _ = bed.send(wire.masimo())
    assert set_names([sets]) == FIVE_SETS
    assert set_names(bed.send(wire.masimo())) == []
    muted = bed.send(wire.masimo(alarm="0020"))
    assert set_names(muted) == ["settings"]
    assert facts(muted)["alarm_inactivation"] == ("audio_off", "device")


def test_the_sets_go_out_on_every_connection_even_from_a_silent_device():
    bed = Bedside()
    for _ in range(2):
        assert set_names(bed.connect() + bed.wait(5.1)) == FIVE_SETS
        bed.disconnect()
    assert set_names(Bedside("and-tm2655").connect()) == FIVE_SETS


def test_each_fact_says_where_it_came_from():
    found = facts(Bedside(**EVERY_FACT).send(wire.masimo()))
    assert found["manufacturer"] == ("Masimo", "profile")
    assert found["serial_number"] == ("0000012345", "device")
    assert found["next_maintenance"] == ("2027-03-31", "site")
    assert [name for name, (value, _) in found.items() if value is None] == []


@pytest.mark.parametrize("profile", ["masimo-rad8", "and-tm2655", "nonin-x100m"])
def test_unknown_is_said_and_averaging_time_is_always_there(profile):
    bed = Bedside(profile)
    found = facts(bed.connect() + bed.wait(6))
    assert (found["averaging_time"], found["probe_type"]) == (("unknown", None), (None, None))
    assert ("spo2_accuracy" in found) == (profile == "masimo-rad8")


def test_the_devices_limits_replace_the_sites_and_travel_with_the_value():
    bed = Bedside("nellcor-n560", settings={"spo2_limit_low": 92})
    assert reading(bed.send(wire.nellcor())).limits == (92, None)
    assert facts(bed.send(wire.nellcor_header()))["spo2_limit_low"] == (85, "device")
    assert reading(bed.send(wire.nellcor())).limits == (85, 100)


def test_what_a_device_said_is_forgotten_with_its_link():
    bed = Bedside()
    bed.send(wire.masimo())
    found = facts(bed.disconnect())
    assert found["serial_number"] == found["alarm_inactivation"] == (None, None)
    assert found["technical_alarms"] == (("link_lost",), "derived")


def test_nirs_site_side_and_limits_are_per_channel():
    groups = Bedside("nonin-x100m", channels=FOREHEAD).send(wire.nonin1())
    assert facts([last(groups, FactSet)])["side/2"] == ("right", "site")
    assert [reading(groups, "rso2", channel).limits for channel in "12"] == [(45, None), (45, 90)]


def test_nirs_stays_not_current_across_a_restart_without_configured_channels():
    before = Bedside("nonin-x100m")
    before.send(wire.nonin1())
    starts = [group for group in before.wait(31) if events([group], Alarm)]
    bed = Bedside("nonin-x100m", resume=Resume("t", 100, starts))
    assert alarms(bed.connect())[-1] == "+not_current"
    assert alarms(bed.send(wire.nonin1())) == ["-not_current"]
