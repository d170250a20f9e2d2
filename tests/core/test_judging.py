import pytest

from gateway.model._events import Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Value
from tests.support import wire
from tests.support.bedside import START, Bedside, alarms, events, facts, last, reading


def verdict(groups, metric="spo2", channel=None):
    found = reading(groups, metric, channel)
    return found.value, found.quality, set(found.flags)


def test_a_good_value_has_no_flags_and_keeps_its_decimals():
    groups = Bedside().send(wire.masimo())
    assert verdict(groups) == (97, "good", set())
    assert reading(groups, "perfusion_index").text == "3.10"


def test_an_impossible_value_is_removed_and_its_neighbour_kept():
    groups = Bedside().send(wire.masimo(spo2="101"))
    assert verdict(groups) == (None, "invalid", {"impossible_value"})
    assert verdict(groups, "pulse_rate") == (72, "good", set())


@pytest.mark.parametrize("number", [float("nan"), float("inf"), 0, -1])
def test_no_sentinel_passes_the_core(number):
    assert verdict(Bedside().send(Frame(Module.OXIMETER, (Value("spo2", number),))))[0] is None


def test_a_value_outside_the_declared_range_gets_through():
    assert verdict(Bedside().send(wire.masimo("065"))) == (65, "good", {"outside_declared_range"})
    assert verdict(Bedside().send(wire.masimo("070"))) == (70, "good", set())


def test_a_value_that_the_device_cannot_display_is_removed():
    groups = Bedside("nellcor-n560").send(wire.nellcor(" 97     251      40"))
    assert verdict(groups, "pulse_rate") == (None, "invalid", {"outside_displayed_range"})


def test_sensor_off_wins_over_a_held_number():
    groups = Bedside().send(wire.masimo(exc="000820"))
    assert verdict(groups) == (None, "invalid", {"sensor_off", "signal_inadequate"})


def test_a_doubted_value_keeps_its_number():
    groups = Bedside().send(wire.masimo(exc="000C00"))
    assert verdict(groups) == (97, "questionable", {"low_signal_quality", "signal_inadequate"})


def test_an_alarm_or_a_low_battery_does_not_doubt_a_value():
    groups = Bedside("nellcor-n560").send(wire.nellcor(" 80*     72      40    SL LB"))
    assert verdict(groups) == (80, "good", {"in_alarm", "limit_violation"})
    assert verdict(groups, "pulse_rate") == (72, "good", set())


def test_a_fault_touches_only_its_own_channel():
    groups = Bedside("nonin-x100m").send(wire.nonin1(SNS_FLT="0,1,0,0"))
    assert (reading(groups, "rso2", "1").value, reading(groups, "rso2", "2").value) == (64, None)


@pytest.mark.parametrize(
    "pressures", ["S120|M 79|D 93", "S 90|M 93|D 79", "S120|M120|D 79", "S 70|M   |D 79"]
)
def test_pressures_out_of_order_are_all_removed(pressures):
    groups = Bedside("and-tm2655").send(
        wire.and_frame(f"TM2655|2603010800|RB|M|E00|{pressures}|P 66|")
    )
    assert [each.value for each in events(groups, Reading)] == [None, None, None, 66]
    assert "inconsistent_pressures" in reading(groups, "nibp_systolic").flags


def test_events_are_numbered_without_gaps_and_carry_both_clocks():
    bed = Bedside()
    group = bed.send(wire.masimo(second=7))[-1]
    bed.send(wire.masimo(exc="000820"))
    numbers = [g.sequence + index for g in bed.groups for index in range(len(g.events))]
    assert numbers == list(range(1, len(numbers) + 1))
    assert (group.time_ms, group.device_time) == (START.wall_ms + 1000, "2026-03-01T08:00:07")


@pytest.mark.parametrize("serial", ["0000099999", "----------"])
def test_another_devices_data_gets_no_patient_and_is_held(serial):
    bed = Bedside(serial="0000012345")
    assert bed.send(wire.masimo())[-1].patient.id == "MRN1"
    groups = bed.send(wire.masimo(sn=serial, alarm="0012"))
    assert alarms(groups) == ["+spo2_low", "+wrong_device"]
    assert {group.patient for group in groups} == {None}
    assert [group.hold for group in groups] == [None, None, None, "wrong_device"]
    assert bed.send(wire.masimo())[-1].hold is None


def test_history_is_held_at_its_own_time_and_changes_nothing_live():
    bed = Bedside("nellcor-n560")
    live = bed.send(wire.nellcor(time="01-Mar-05 12:00:00"))[-1]
    dump = wire.nellcor_header("TREND") + wire.nellcor(" 70* 50 9 SL", "01-Mar-05 11:00:00")
    (stored,) = bed.send(dump, after=20)
    assert (stored.hold, stored.patient) == ("stored", None)
    assert stored.time_ms == live.time_ms - 3_600_000
    assert "stored" in reading([stored]).flags
    assert alarms(bed.wait(11)) == ["+not_current"]


def test_demo_data_is_marked():
    groups = Bedside(gateway={"demo": True}).send(wire.masimo())
    assert reading(groups).flags == ("demo",)


def test_pleth_comes_in_seamless_one_second_blocks_despite_jitter():
    bed = Bedside("nonin-df2")
    for gap in (0.33, 0.4, 0.27, 0.3, 0.35, 0.38):
        bed.send(wire.nonin_packet(), after=gap)
    first, second = [group for group in bed.groups if events([group], Waveform)]
    assert first.events[0].samples == tuple(range(101, 126)) * 3
    assert second.time_ms - first.time_ms == 1000


def test_pleth_without_a_finger_has_no_samples():
    bed = Bedside("nonin-df2")
    bed.send(wire.nonin_packet(), after=0.33)
    bed.send(wire.nonin_packet(status={1: 0x08}), after=0.33)
    bed.disconnect()
    good, bad = events(bed.groups, Waveform)
    assert (good.quality, len(good.samples)) == ("good", 25)
    assert (bad.quality, set(bad.samples), "sensor_off" in bad.flags) == ("invalid", {None}, True)


def test_a_gap_in_the_pleth_starts_a_new_block():
    bed = Bedside("nonin-df2")
    bed.send(wire.nonin_packet(), after=0.33)
    bed.send(wire.nonin_packet(), after=10)
    bed.disconnect()
    assert last(bed.groups, Waveform).time_ms == bed.now.wall_ms - 333
    assert facts(bed.groups[:1])["firmware_version"] == ("0", "device")
