from dataclasses import replace

from gateway.model._events import Alarm, Reading
from tests.support import wire
from tests.support.bedside import FOREHEAD, Bedside, alarms, events, facts, reading


def test_silence_turns_values_not_current_after_30_s_and_says_so_once():
    bed = Bedside()
    bed.send(wire.masimo())
    assert bed.wait(30) == []
    groups = bed.wait(0.01)
    assert [(r.metric, r.value, r.flags) for r in events(groups, Reading)] == [
        ("spo2", None, ("not_current",)),
        ("pulse_rate", None, ("not_current",)),
    ]
    assert [(a.condition, a.priority) for a in events(groups, Alarm)] == [("not_current", "low")]
    assert groups[-1].urgent
    assert bed.wait(600) == []


def test_a_new_value_is_current_again_at_once():
    bed = Bedside()
    assert not bed.send(wire.masimo())[-1].urgent
    bed.wait(31)
    groups = bed.send(wire.masimo())
    assert (alarms(groups), reading(groups).value, groups[-1].urgent) == (
        ["-not_current"],
        97,
        True,
    )
    assert not bed.send(wire.masimo())[-1].urgent


def test_a_device_that_never_speaks_is_not_current():
    assert alarms(Bedside().wait(31)) == ["+not_current"]


def test_the_rule_runs_with_the_link_gone():
    bed = Bedside()
    bed.send(wire.masimo())
    assert alarms(bed.disconnect() + bed.wait(31)) == ["+link_lost", "+not_current"]


def test_an_unchanged_value_is_not_stale():
    bed = Bedside()
    for _ in range(110):
        bed.send(wire.masimo())
        bed.wait(0)
    assert alarms(bed.groups) == []


def doubted_for_a_minute(codes, pulse_rates):
    bed = Bedside("nellcor-n560")
    bed.send(wire.nellcor("96 63 5"))
    for rate in pulse_rates:
        groups = bed.send(wire.nellcor(f"96 {rate} 5 {codes}"), after=2)
    return reading(groups)


def test_a_held_value_that_the_device_flags_is_not_new():
    for stale in (doubted_for_a_minute("PS", range(60, 90)), doubted_for_a_minute("MO", [63] * 30)):
        assert (stale.value, stale.quality) == (None, "invalid")
        assert "not_current" in stale.flags


def test_doubted_values_that_keep_moving_are_new():
    assert doubted_for_a_minute("MO", range(60, 90)).value == 96


def test_one_value_can_expire_without_the_other():
    bed = Bedside()
    for _ in range(32):
        groups = bed.send(wire.masimo(spo2="---"))
    assert "not_current" in reading(groups).flags
    assert reading(groups, "pulse_rate").value == 72


def test_the_wall_clock_has_no_say():
    bed = Bedside()
    bed.send(wire.masimo())
    bed.now = replace(bed.now, wall_ms=bed.now.wall_ms + 3_600_000)
    assert bed.wait(1) == []
    bed.now = replace(bed.now, wall_ms=bed.now.wall_ms - 7_200_000)
    assert alarms(bed.wait(30)) == ["+not_current"]


def test_nibp_is_exempt():
    bed = Bedside("and-tm2655")
    assert bed.send(wire.and_frame())[-1].urgent
    assert bed.wait(3600) == []


def test_nirs_channels_expire_one_by_one():
    bed = Bedside("nonin-x100m", channels=FOREHEAD)
    for _ in range(31):
        bed.send(wire.nonin1(" 64,---,---,---"))
        bed.wait(0)
    assert [(a.condition, a.channel) for a in events(bed.groups, Alarm)] == [("not_current", "2")]


def test_nirs_without_configured_channels_watches_those_in_use():
    bed = Bedside("nonin-x100m")
    assert alarms(bed.wait(31)) == ["+not_current"]
    for _ in range(40):
        bed.send(wire.nonin1("---,---, 64,---"))
        bed.wait(0)
    assert alarms(bed.groups) == ["+not_current", "-not_current"]


def test_the_update_period_is_measured_and_jitter_is_no_change():
    bed = Bedside()
    assert facts(bed.send(wire.masimo()))["data_update_period"] == (1.0, "profile")
    announced = [facts(bed.send(wire.masimo(), after=gap)) for gap in (2.8, 3.2) * 20]
    assert [each["data_update_period"] for each in announced if each] == [(3.0, "derived")]
