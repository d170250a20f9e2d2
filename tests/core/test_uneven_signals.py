"""Signals as links really deliver them: in bursts, late, out of step, and with parts missing."""

import random
from dataclasses import replace

import numpy as np
import pytest

from gateway.model._events import FactSet, Quality, Reading
from gateway.model._metrics import Module
from gateway.model._reports import Age, Facts, Frame, Samples, Trace, Value
from gateway.model._resume import Resume
from tests.support.bedside import START, Bedside, alarms, events
from tests.support.signals import (
    CUFF,
    INFRARED,
    LIGHTS,
    PLETH,
    RED,
    deflation,
    envelope,
    monitor,
    pulse,
    series,
    values,
)

MOTION = frozenset({"motion"})
ARRIVALS = {
    "even": lambda at_s: at_s,
    "jitter": lambda at_s: at_s + random.Random(at_s).uniform(0, 0.3),
    "bursts": lambda at_s: -(-at_s // 1),
    "long bursts": lambda at_s: -(-at_s // 2) * 2,
    "stalls": lambda at_s: -(-at_s // 7) * 7 if at_s % 7 > 5.4 else at_s,
    "slow clock": lambda at_s: at_s * 1.02,
    "fast clock": lambda at_s: at_s * 0.98,
}


def play(bed, signals, arrival=ARRIVALS["even"], lost=lambda trace, at_s: False, doubts=()):
    """In fifths of a second, with blocks closed at a pause as the service does."""
    for number in range(min(round(len(each) / t.rate_hz * 5) for t, each in signals.items())):
        at_s = (number + 1) / 5
        for trace, samples in signals.items():
            if lost(trace, at_s):
                continue
            after = max(0, arrival(at_s) - (bed.now.monotonic_s - START.monotonic_s))
            if after > 0.6:
                bed.keep(bed.core.close_waveforms())
            size = round(trace.rate_hz / 5)
            counts = tuple(map(float, samples[number * size : (number + 1) * size]))
            bed.send(Samples(trace, counts, frozenset(doubts)), after)
    bed.keep(bed.core.end_stream())
    return bed.groups


def light(*ratios, per_minute=72):
    """8 s of each ratio."""
    absorbed = np.concatenate([pulse(at, 100, per_minute) for at in range(8 * len(ratios))]) * 0.02
    return {
        RED: 9e4 * np.exp(-np.repeat(ratios, 800) * absorbed),
        INFRARED: 13e4 / np.exp(absorbed),
    }


@pytest.mark.parametrize("arrival", ARRIVALS)
def test_how_the_light_arrives_changes_no_window(arrival):
    ratios = [0.5, 0.9] * 4
    groups = play(Bedside("bench-red-ir"), light(*ratios), ARRIVALS[arrival])
    assert values(groups, "ratio") == pytest.approx(ratios, abs=0.02)


@pytest.mark.parametrize("arrival", ARRIVALS)
def test_how_a_cuff_curve_arrives_changes_no_result(arrival):
    groups = play(Bedside("bench-cuff"), {CUFF: deflation()}, ARRIVALS[arrival])
    assert values(groups, "nibp_mean") == pytest.approx([93], abs=3)


@pytest.mark.parametrize("missing", [RED, INFRARED])
@pytest.mark.parametrize(("from_s", "to_s"), [(3, 4), (3.4, 4.8), (5, 8), (2, 9.6)])
def test_red_and_infrared_are_brought_back_into_step(missing, from_s, to_s):
    def lost(trace, at_s):
        return trace is missing and from_s < at_s <= to_s

    found = values(play(Bedside("bench-red-ir"), light(*[0.6] * 5), lost=lost), "ratio")
    assert len(found) >= 3
    assert found == pytest.approx([0.6] * len(found), abs=0.01)


def test_two_pleths_of_one_device_are_not_joined_into_one():
    wave = np.concatenate([60 + 120 * pulse(at, 75) for at in range(16)])
    groups = play(Bedside("nonin-df2"), {PLETH: wave, replace(PLETH, channel="2"): wave})
    assert values(groups, "pulse_rate") == []


def test_a_mismatch_is_not_carried_to_the_next_device():
    bed = Bedside("nonin-df2")
    assert "mismatch" in series(monitor(bed, 40, shown=90), "pulse_rate", "device")[-1].flags
    bed.disconnect()
    bed.connect()
    assert {each.flags for each in events(monitor(bed, 16), Reading)} == {()}


def test_a_fault_in_a_calculation_costs_no_number_of_the_device(monkeypatch, caplog):
    monkeypatch.setattr("gateway.signals._pleth.analyse", lambda *_, **__: 1 / 0)
    assert values(monitor(Bedside("nonin-df2"), 24), "spo2", "device") == [97] * 24
    assert caplog.text.count("bed-1: recomputing failed with ZeroDivisionError") == 1


def test_a_gap_in_a_cuff_curve_gives_one_result():
    groups = play(Bedside("bench-cuff"), {CUFF: deflation()}, lost=lambda _, at_s: 6 < at_s <= 7)
    assert values(groups, "nibp_mean") == pytest.approx([93], abs=3)


def test_a_cuff_that_rests_above_zero_gives_each_result_and_no_other():
    rest = [18.0] * 1000
    curve = [*rest, *np.maximum(deflation(), 18), *rest, *np.maximum(deflation(mean=80), 18), *rest]
    groups = play(Bedside("bench-cuff"), {CUFF: curve})
    assert values(groups, "nibp_mean") == pytest.approx([93, 80], abs=3)
    assert values(play(Bedside("bench-cuff"), {CUFF: rest}), "nibp_mean") == []


def test_a_neonates_curve_is_read_below_the_pressure_of_an_empty_adult_cuff():
    curve = deflation(mean=23, width=14, peak=60, release=6, per_minute=140)
    groups = play(Bedside("bench-cuff"), {CUFF: curve})
    assert values(groups, "nibp_mean") == pytest.approx([23], abs=2)


def test_a_doubted_cuff_curve_gives_a_doubted_pressure():
    groups = play(Bedside("bench-cuff"), {CUFF: deflation()}, doubts=MOTION)
    (mean,) = series(groups, "nibp_mean")
    assert (mean.quality, mean.flags) == ("questionable", ("motion", "signal_inadequate"))


def test_an_envelope_of_unknown_age_is_compared_with_no_result():
    bed = Bedside("and-tm2655")
    for _ in range(3):
        bed.wait(300)
        bed.connect()
        envelope(bed)
        bed.send(Frame(Module.NIBP, (Value("nibp_systolic", 190), Value("nibp_diastolic", 75))))
    assert {each.flags for each in series(bed.groups, "nibp_systolic", "device")} == {()}


def pressure(number, *others, **fields):
    return Frame(Module.NIBP, (Value("cuff_pressure", number), *others), **fields)


@pytest.mark.parametrize(
    ("keys", "report", "is_alarm"),
    [
        ({}, pressure(450), True),
        ({}, pressure(320, status=frozenset({("cuff_overpressure", None)})), True),
        ({}, pressure(320, Value("nibp_systolic", None)), True),
        ({}, Samples(CUFF, (320,), frozenset({"measurement_failed"})), True),
        ({"profile": "ble-blood-pressure", "serial": "1"}, pressure(320), True),
        ({"profile": "ble-blood-pressure", "serial": "1"}, Samples(CUFF, (320,)), True),
        ({}, pressure(320, status=frozenset({("test_data", None)})), False),
        ({}, pressure(320, age=Age.EXPORTED), False),
    ],
)
def test_every_real_pressure_over_the_limit_is_an_alarm(keys, report, is_alarm):
    bed = Bedside(**{"profile": "par-nibp2010"} | keys)
    bed.send(Facts({("serial_number", None): "2"}))
    bed.send(report)
    bed.send(pressure(100))
    assert ("+cuff_pressure_limit" in alarms(bed.groups)) == is_alarm


def test_results_beside_a_cuff_that_stays_inflated_do_not_hide_it():
    bed = Bedside("bench-cuff")
    for _ in range(185):
        bed.send(Samples(CUFF, (60.0,) * 100))
        bed.send(Frame(Module.NIBP, (Value("nibp_systolic", None),)), after=0)
    assert alarms(bed.groups) == ["+cuff_time_limit"]


def test_a_neonate_is_guarded_from_a_device_left_in_adult_mode():
    bed = Bedside("par-nibp2010", settings={"patient_category": "neonate"})
    bed.send(Facts({("patient_category", None): "adult"}))
    assert alarms(bed.send(pressure(160))) == ["+cuff_pressure_limit"]


def test_a_breach_outlasts_a_restart():
    start = Bedside("par-nibp2010").send(pressure(320))[1]
    bed = Bedside("par-nibp2010", resume=Resume("t", open_alarms=[start]))
    assert alarms(bed.connect() + bed.send(pressure(100))) == []
    assert alarms(bed.send(pressure(0))) == ["-cuff_pressure_limit"]


def test_a_device_with_only_a_waveform_announces_its_sets_before_it():
    groups = Bedside("bench-cuff").send(Samples(CUFF, (0.0,) * 100))
    assert (len(events(groups[:1], FactSet)), len(groups)) == (5, 2)


def tissue(*channels):
    device = Bedside("bench-nirs", recompute={"dpf": 6, "baseline": "1s"}).device
    settings = replace(device.spec.recompute, lights=dict.fromkeys(channels, tuple(LIGHTS)))
    return Bedside(device=replace(device, spec=replace(device.spec, recompute=settings)))


def intensities(*channels):
    """All four fade together, which changes no saturation unless their moments are mixed."""
    fade = np.repeat(0.8 ** np.arange(6), 10)
    return {
        Trace("intensity", 10, 0, 2**24, False, 3, channel, each): level * fade
        for channel in channels
        for each, level in zip(LIGHTS, (900, 900, 100, 100), strict=True)
    }


@pytest.mark.parametrize("missing", LIGHTS)
def test_lights_of_different_seconds_are_never_mixed(missing):
    def lost(trace, at_s):
        return trace.light == missing and 2 < at_s <= 3

    found = values(play(tissue(None), intensities(None), lost=lost), "rso2")
    assert found[0]
    assert found == found[:1] * 5


def test_a_silent_nirs_channel_does_not_hold_back_the_other():
    groups = play(tissue("1", "2"), intensities("1"))
    assert [each.channel for each in series(groups, "rso2")] == ["1"] * 6


def test_doubted_light_gives_doubted_values_and_no_baseline():
    groups = play(tissue(None), intensities(None), doubts=MOTION)
    assert {each.quality for each in series(groups, "rso2")} == {Quality.QUESTIONABLE}
    assert values(groups, "delta_hb") == [None] * 6
