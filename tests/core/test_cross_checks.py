"""The live core's own calculations, on signals whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from gateway.config._site import build_site
from gateway.model._errors import UserError
from gateway.model._events import Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Frame, Samples, Value
from tests.support.bedside import START, Bedside, alarms, events
from tests.support.needs import outside, outside_records
from tests.support.signals import (
    CUFF,
    PLETH,
    envelope,
    illuminate,
    monitor,
    noise,
    oximetry,
    pleth,
    series,
    shine,
    values,
)


def test_a_recomputed_rate_is_a_series_of_its_own_with_its_method():
    groups = monitor(Bedside("nonin-df2"), 24, shown=73)
    assert values(groups, "pulse_rate", "device") == [73] * 24
    assert values(groups, "pulse_rate") == pytest.approx([72] * 3, abs=0.3)
    assert {r.flags for r in events(groups, Reading)} == {()}
    derived = [group for group in groups if group.derivation]
    assert [group.time_ms - START.wall_ms for group in derived] == [8000, 16000, 24000]
    assert all(g.derivation.supplementary and g.patient.id == "MRN1" for g in derived)
    assert dict(derived[0].derivation.parameters)["window_s"] == 8


@pytest.mark.parametrize(("stagger_s", "ends_s"), [(3, [8, 13, 21]), (15, [8, 9, 17])])
def test_staggered_windows_come_no_later_and_leave_no_sample_out(stagger_s, ends_s):
    device = Bedside("nonin-df2").device
    spec = replace(device.spec, recompute=replace(device.spec.recompute, stagger_s=stagger_s))
    groups = monitor(Bedside(device=replace(device, spec=spec)), 24)
    assert values(groups, "pulse_rate") == pytest.approx([72] * 3, abs=0.3)
    assert [(g.time_ms - START.wall_ms) / 1000 for g in groups if g.derivation] == ends_s


def test_a_short_first_block_moves_the_later_ones_and_changes_no_sample():
    device = Bedside("nonin-df2").device
    early = Bedside(device=replace(device, spec=replace(device.spec, first_block_s=1 / 3)))
    groups = monitor(early, 17) + early.disconnect()
    blocks = [each.samples for each in events(groups, Waveform)]
    assert list(map(len, blocks)) == [25, *[75] * 16, 50]
    usual = monitor(Bedside("nonin-df2"), 17)
    assert sum(blocks, ()) == sum((each.samples for each in events(usual, Waveform)), ())
    assert [(g.time_ms, g.events) for g in groups if g.derivation] == [
        (g.time_ms, g.events) for g in usual if g.derivation
    ]


def test_our_verdict_is_advice_and_leaves_the_devices_number():
    bed = Bedside("nonin-df2")
    groups = monitor(bed, 16, noise)
    last = series(groups, "spo2", "device")[-1]
    assert (last.value, last.quality, last.flags[0]) == (97, "good", "signal_inadequate")
    assert last.flags[1].startswith("waveform_")
    assert values(groups, "pulse_rate") == [None, None]
    assert series(monitor(bed, 8), "spo2", "device")[-1].flags == ()
    assert alarms(bed.groups) == []


def test_a_verdict_does_not_outlast_its_waveform():
    bed = Bedside("nonin-df2")
    monitor(bed, 8, noise)
    assert series(bed.send(oximetry(), after=11), "spo2", "device")[0].flags == ()


def test_only_a_sustained_disagreement_is_a_mismatch():
    bed = Bedside("nonin-df2")
    brief = monitor(bed, 16, shown=90) + monitor(bed, 24)
    assert not any("mismatch" in each.flags for each in events(brief, Reading))
    lasting = monitor(bed, 60, shown=90)
    flagged = series(lasting, "pulse_rate", "device")[-1]
    assert (flagged.value, flagged.quality, flagged.flags) == (90, "good", ("mismatch",))
    assert series(lasting, "spo2", "device")[-1].flags == ()
    assert series(monitor(bed, 32), "pulse_rate", "device")[-1].flags == ()


@pytest.mark.parametrize(
    "interruption",
    [
        lambda bed: bed.send(Discarded(Damage.BAD_CHECKSUM, 5), after=0),
        lambda bed: bed.wait(2),
        lambda bed: bed.send(Samples(PLETH, (128,) * 75, frozenset({"sensor_off"}))),
    ],
)
def test_no_window_spans_lost_samples(interruption):
    bed = Bedside("nonin-df2")
    monitor(bed, 5)
    interruption(bed)
    assert values(monitor(bed, 7), "pulse_rate") == []
    assert values(monitor(bed, 1), "pulse_rate") == pytest.approx([72], abs=0.3)


def test_what_the_device_doubts_in_its_waveform_is_doubted_in_our_value():
    def moving(second):
        return Samples(PLETH, pleth(second).counts, frozenset({"motion"}))

    (rate,) = series(monitor(Bedside("nonin-df2"), 8, moving), "pulse_rate")
    assert (rate.quality, rate.flags) == ("questionable", ("motion", "signal_inadequate"))


def test_it_can_be_turned_off():
    groups = monitor(Bedside("nonin-df2", recompute={"enabled": False}), 16, noise)
    assert {(each.origin, each.flags) for each in events(groups, Reading)} == {("device", ())}


def test_without_a_curve_there_is_a_ratio_and_no_spo2():
    groups = shine(Bedside("bench-red-ir"), 8)
    assert values(groups, "ratio") == pytest.approx([0.6], abs=0.01)
    assert values(groups, "perfusion_index") == pytest.approx([2], abs=0.4)
    assert values(groups, "spo2") == []


def test_spo2_follows_the_curve_over_the_averaging_time():
    bed = Bedside("bench-red-ir", recompute={"curve": [110, -25], "averaging": "16s"})
    groups = shine(bed, 8, 0.6) + shine(bed, 16, 1.0)
    assert values(groups, "spo2") == pytest.approx([95, 90, 85], abs=0.3)
    derivation = series(groups, "spo2")[0].derivation
    assert (derivation.supplementary, dict(derivation.parameters)["curve"]) == (False, "110,-25")


def test_a_short_averaging_time_takes_the_end_of_the_window():
    bed = Bedside("bench-red-ir", recompute={"curve": [110, -25], "averaging": "3s"})
    assert values(shine(bed, 5, 0.6) + shine(bed, 3, 0.8), "spo2") == pytest.approx([90], abs=0.3)


@pytest.mark.parametrize("seconds", [0, 16])
def test_a_value_that_only_the_gateway_gives_goes_not_current_too(seconds):
    bed = Bedside("bench-red-ir", recompute={"curve": [110, -25]})
    shine(bed, seconds)
    assert bed.wait(29) == []
    gone = bed.wait(2)
    assert [(r.metric, r.origin, r.flags) for r in events(gone, Reading)] == [
        (metric, "derived", ("not_current",)) for metric in ("spo2", "pulse_rate")
    ]
    shine(bed, 8)
    assert alarms(bed.groups) == ["+not_current", "-not_current"]


def inflate(bed, *pressures, step_s=1):
    frames = (Frame(Module.NIBP, (Value("cuff_pressure", each),)) for each in pressures)
    return alarms([group for frame in frames for group in bed.send(frame, step_s)])


@pytest.mark.parametrize(
    ("category", "peak", "empty", "seconds"), [("adult", 300, 15, 180), ("neonate", 150, 5, 90)]
)
def test_a_cuff_is_watched_against_its_limits(category, peak, empty, seconds):
    bed = Bedside("par-nibp2010", recompute={"enabled": False})
    bed.send(Facts({("patient_category", None): category}))
    assert inflate(bed, peak, empty) == []
    assert inflate(bed, peak + 1, empty + 1) == ["+cuff_pressure_limit"]
    assert inflate(bed, empty) == ["-cuff_pressure_limit"]
    assert inflate(bed, *[empty + 1] * (seconds + 1)) == []
    assert inflate(bed, empty + 1) == ["+cuff_time_limit"]
    assert inflate(bed, 0) == ["-cuff_time_limit"]


def test_two_measurements_are_not_timed_as_one():
    bed = Bedside("par-nibp2010")
    result = Frame(Module.NIBP, (Value("nibp_systolic", 120), Value("nibp_diastolic", 80)))
    inflate(bed, *[60] * 100)
    bed.send(result)
    inflate(bed, *[60] * 100)
    bed.wait(60)
    inflate(bed, *[60] * 100)
    assert alarms(bed.groups) == []


def play_cuff(bed, curve):
    blocks = [curve[at : at + 100] for at in range(0, len(curve), 100)] + [[0.0] * 100] * 2
    return [group for block in blocks for group in bed.send(Samples(CUFF, tuple(block)))]


def test_a_cuff_waveform_is_watched_too():
    groups = play_cuff(Bedside("bench-cuff"), [100.0] * 150 + [300.5] + [100.0] * 150)
    assert alarms(groups) == ["+cuff_pressure_limit", "-cuff_pressure_limit"]


def real_curve(name):
    return np.loadtxt(outside(f"data/cuff/{name}.csv"), skiprows=1).tolist()


def test_a_real_deflation_gives_pressures_and_a_held_cuff_a_reason():
    groups = play_cuff(Bedside("bench-cuff"), real_curve("deflation_04"))
    index = np.genfromtxt(outside("data/cuff/index.csv"), delimiter=",", names=True, dtype=None)
    (row,) = [each for each in index if "deflation_04" in each[0]]
    assert values(groups, "nibp_systolic") == pytest.approx([row["ref_sys"]], abs=15)
    assert values(groups, "nibp_diastolic") == pytest.approx([row["ref_dia"]], abs=15)
    (held,) = series(play_cuff(Bedside("bench-cuff"), real_curve("cycle_01")), "nibp_systolic")
    assert (held.value, held.flags, bool(held.derivation.reason)) == (None, ("not_computed",), True)


def test_the_real_envelope_has_no_diastolic_side():
    records = outside_records("data/serial/nibp-frames.jsonl")[:2]
    groups = Bedside("and-tm2655").send(b"".join(bytes.fromhex(each["hex"]) for each in records))
    assert (values(groups, "nibp_systolic", "device"), values(groups, "nibp_systolic")) == (
        [102],
        [None],
    )
    # It is another measurement's, so what comes of it is held with it.
    assert [group.hold for group in groups if group.derivation] == ["unknown_age"]


def test_pressures_mismatch_only_when_two_measurements_running_are_far_apart():
    bed, flags = Bedside("and-tm2655"), []
    for systolic in (170, 122, 170, 171):
        shown = (Value("nibp_systolic", systolic), Value("nibp_diastolic", 75))
        bed.send(Frame(Module.NIBP, shown), after=300)
        groups = envelope(bed)
        assert values(groups, "nibp_mean") == pytest.approx([93], abs=2)
        flags += [each.flags for each in series(groups, "nibp_systolic")]
    assert flags == [(), (), (), ("mismatch",)]


def ward(tmp_path, oximeter, cuff):
    shared = {"bed": "ICU^1^1", "link": "file://-", "patient": "MRN1"}
    devices = [
        shared | {"id": "spo2", "profile": "masimo-rad8"} | oximeter,
        shared | {"id": "cuff", "profile": "par-nibp2010"} | cuff,
    ]
    site = build_site({"device": devices}, tmp_path / "site.toml")
    return [Bedside(device=device) for device in site.devices]


LEFT_FINGER, LEFT_ARM = {"site": "finger", "side": "left"}, {"site": "upper arm", "side": "left"}


@pytest.mark.parametrize(
    ("oximeter", "cuff", "same_limb"),
    [
        (LEFT_FINGER, LEFT_ARM, True),
        ({"same_limb_as": "cuff"}, {}, True),
        (LEFT_FINGER, LEFT_ARM | {"side": "right"}, False),
        (LEFT_FINGER, LEFT_ARM | {"bed": "ICU^1^2"}, False),
        (LEFT_FINGER | {"site": "toe"}, LEFT_ARM, False),
        ({}, {}, False),
    ],
)
def test_a_cuff_on_the_same_limb_makes_spo2_questionable(tmp_path, oximeter, cuff, same_limb):
    finger, arm = ward(tmp_path, oximeter, cuff)
    for pressure in [0] + [120] * 40 + [0] * 12:
        inflate(arm, pressure)
        finger.send(oximetry())
    spo2 = series(finger.groups, "spo2", "device")
    doubted = [index for index, each in enumerate(spo2) if each.quality == "questionable"]
    assert doubted == (list(range(1, 51)) if same_limb else [])
    assert all(spo2[index].flags[0] == "cuff_inflated" for index in doubted)
    assert ({each.value for each in spo2}, alarms(finger.groups)) == ({97}, [])


@pytest.mark.parametrize(
    ("oximeter", "cuff", "message"),
    [
        ({"same_limb_as": "cuf"}, {}, 'did you mean "cuff"'),
        ({"same_limb_as": "cuff"}, {"profile": "and-tm2655"}, "no device that sends its cuff"),
        ({}, {"same_limb_as": "spo2"}, "belongs in the oximeter's entry"),
        ({"recompute": {"curve": [110, -25]}}, {}, "sends no red and infrared"),
        ({"profile": "bench-nirs", "recompute": {"dpf": [6, 6, 6]}}, {}, "each of the 2 wave"),
        ({"recompute": {"averaging": "1s"}}, {}, "recompute.averaging"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, oximeter, cuff, message):
    with pytest.raises(UserError, match=message):
        ward(tmp_path, oximeter, cuff)


def test_tissue_values_from_light():
    bed = Bedside("bench-nirs", recompute={"dpf": 4.5, "baseline": "2s"})
    early = illuminate(bed, 900, 900, 99, 99)
    assert [r.derivation.reason for r in series(early, "delta_hb")] == ["no_baseline"]
    illuminate(bed, 900, 900, 101, 101)
    # 4 cm x 4.5 is the path of the example that `tests/signals/test_nirs.py` starts with.
    groups = illuminate(bed, 900, 900, 99, 98)
    found = {each.metric: each.value for each in events(groups, Reading)}
    assert [found[name] for name in ("delta_hbo2", "delta_hb", "delta_thb")] == [0.48, -0.02, 0.45]
    assert (40 < found["rso2"] < 80, found["thi"]) == (True, pytest.approx(1.02, abs=0.011))
    parameters = dict(series(groups, "delta_hb")[0].derivation.parameters)
    assert (parameters["distance_cm"], parameters["since"]) == (4, "2026-03-01T08:00:00.000+00:00")
    (swapped,) = series(illuminate(bed, 99, 98, 900, 900), "rso2")
    assert (swapped.value, swapped.derivation.reason) == (None, "near_far_swapped")
    bed.disconnect()
    bed.connect()
    assert values(illuminate(bed, 900, 900, 50, 50), "delta_hb") == [None]


def test_three_changes_that_do_not_add_up():
    def flags(total):
        changes = {"delta_hbo2": 1.2, "delta_hb": -0.4, "delta_thb": total}
        frame = Frame(Module.NIRS, tuple(Value(name, each, 1) for name, each in changes.items()))
        return {each.flags for each in events(bed.send(frame), Reading)}

    bed = Bedside("artinis-oxysoft")
    assert [flags(0.9) for _ in range(6)] == [{()}] * 6  # within rounding
    assert [flags(1.6) for _ in range(5)] == [{()}] * 4 + [{("mismatch",)}]
    assert flags(0.8) == {()}


@pytest.mark.parametrize(
    ("keys", "facts"),
    [
        ({"recompute": {"rso2_baseline": 70, "rso2_limit": 55}}, {}),
        ({}, {("rso2_baseline", "1"): 70, ("rso2_limit_low", "1"): 55}),
    ],
)
def test_fall_from_baseline_and_area_under_the_limit(keys, facts):
    bed = Bedside("invos-5100c", **keys)
    for _ in range(13):
        bed.send(Frame(Module.NIRS, (Value("rso2", 49, channel="1"),), facts=facts), after=5)
    assert values(bed.groups, "rso2_fall") == [30] * 7
    assert values(bed.groups, "rso2_area") == list(range(7))
