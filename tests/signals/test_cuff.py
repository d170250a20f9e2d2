"""Cuff readings on a modelled artery, whose pressures are known."""

import numpy as np
import pytest

from gateway.signals._cuff import PARAMETERS, REASONS, TOO_COARSE, from_curve, from_envelope
from tests.support import cuffs
from tests.support.cuffs import HZ, PATIENTS, Patient, hold, in_steps, pump, ramp, release
from tests.support.needs import ROOT

NORMAL = PATIENTS["normal"]
CYCLE = cuffs.cycle(NORMAL)
RATIOS = PARAMETERS["systolic_ratio"], PARAMETERS["diastolic_ratio"]


def worn(*parts, patient=NORMAL):
    return cuffs.worn(patient, np.concatenate(parts))


def pressures(result):
    assert result.reason is None
    assert result.systolic > result.mean > result.diastolic
    return result.systolic, result.diastolic


def refusal(result):
    assert (result.systolic, result.mean, result.diastolic, result.pulse_rate) == (None,) * 4
    assert result.reason in REASONS
    return result.reason


def as_usual(within_mmhg):
    return pytest.approx(pressures(from_curve(CYCLE, HZ)), abs=within_mmhg)


def without(curve, pressure, seconds, filler=np.nan):
    away_s = np.abs(np.arange(len(curve)) - cuffs.falls_through(curve, pressure)) / HZ
    return np.where(away_s < seconds / 2, filler, curve)


@pytest.mark.parametrize("step_mmhg", [None, 4, 8])
@pytest.mark.parametrize("name", PATIENTS)
def test_a_cycle_reads_near_the_true_pressures(name, step_mmhg):
    patient = PATIENTS[name]
    result = from_curve(cuffs.cycle(patient, step_mmhg=step_mmhg), HZ)
    # Fixed ratios err with the pulse pressure, even on a perfect envelope.
    allowed = 5 + 0.12 * (patient.systolic - patient.diastolic)
    assert pressures(result) == pytest.approx((patient.systolic, patient.diastolic), abs=allowed)
    assert pressures(result) == pytest.approx(patient.by_ratios(*RATIOS), abs=0.8 * allowed)
    if name != "irregular":
        assert result.pulse_rate == pytest.approx(patient.pulse_rate, rel=0.03)


def test_an_irregular_pulse_is_counted_unless_steps_hide_part_of_it():
    patient = PATIENTS["irregular"]
    rates = [from_curve(cuffs.cycle(patient, seed), HZ).pulse_rate for seed in range(8)]
    assert np.mean(rates) == pytest.approx(patient.pulse_rate, rel=0.05)
    stepwise = from_curve(cuffs.cycle(patient, step_mmhg=4), HZ)
    assert (stepwise.reason, stepwise.pulse_rate) == (None, None)


def test_a_pulse_without_a_sharp_upstroke_is_read():
    cuff = ramp(180, 40, 3)
    height = np.exp(-0.5 * ((cuff - 100) / 20) ** 2)
    result = from_curve(cuff + height * np.sin(2 * np.pi * 1.25 * np.arange(len(cuff)) / HZ), HZ)
    assert pressures(result) == pytest.approx((123.5, 83.1), abs=1)
    assert (result.mean, result.pulse_rate) == pytest.approx((100, 75), abs=1)


@pytest.mark.parametrize("rate_hz", [25, 31.25, 62.5, 128, 333.3, 1000])
def test_the_sample_rate_does_not_matter(rate_hz):
    result = from_curve(cuffs.resampled(CYCLE, rate_hz), rate_hz)
    assert pressures(result) == as_usual(1.5)
    assert result.pulse_rate == pytest.approx(72, abs=1.5)


COURSES = {
    "no inflation or release": [ramp(160, 55, 3)],
    "pumped higher": [pump(0, 130), ramp(130, 110, 3), pump(110, 170), ramp(170, 40, 3)],
    "pumped halfway": [pump(0, 170), ramp(170, 90, 3), pump(90, 140), ramp(140, 40, 3)],
    "pumped between steps": [
        in_steps(ramp(170, 90, 3), 8),
        pump(88, 140),
        in_steps(ramp(140, 40, 3), 8),
    ],
    "paused": [pump(0, 170), ramp(170, 100, 3), hold(100, 25), ramp(100, 40, 3), release(40)],
    "held first": [pump(0, 170), hold(170, 60), ramp(170, 40, 3), release(40)],
    "a fixed leak": [pump(0, 200), 200 * np.exp(-np.arange(90 * HZ) / (25 * HZ))],
    "fast": [pump(0, 180), ramp(180, 30, 8), release(30)],
    "a slow valve": [in_steps(ramp(170, 40, 3), 8, valve_s=0.3)],
}


@pytest.mark.parametrize("name", COURSES)
def test_the_course_of_the_cuff_does_not_matter(name):
    assert pressures(from_curve(worn(*COURSES[name]), HZ)) == as_usual(3)


def test_the_last_of_two_cycles_is_read():
    both = np.concatenate([cuffs.cycle(PATIENTS["hypertension"]), CYCLE])
    assert pressures(from_curve(both, HZ)) == as_usual(0.5)


def test_the_plot_is_in_the_time_of_the_recording():
    parts = [pump(0, 180), ramp(180, 60, 3), release(60)]
    result = from_curve(np.concatenate([hold(np.nan, 10), worn(*parts)]), HZ)
    assert result.deflation_s == pytest.approx((16, 56), abs=0.7)
    assert np.median(np.diff(result.beats_s)) == pytest.approx(60 / 72, rel=0.03)
    cuff, heights = np.transpose(result.envelope)
    assert cuff == pytest.approx(180 - 3 * (np.array(result.beats_s) - 16), abs=2)
    assert heights.max() == pytest.approx(NORMAL.pulse_mmhg, rel=0.15)


@pytest.mark.parametrize("filler", [np.nan, np.inf, 999])
def test_a_few_lost_samples_do_not_matter(filler):
    holed = without(CYCLE, 100, 1.5, filler)
    holed[np.random.default_rng(0).random(len(CYCLE)) < 0.1] = filler
    assert pressures(from_curve(holed, HZ)) == as_usual(2)


@pytest.mark.parametrize(("pressure", "seconds"), [(145, 3), (100, 1), (45, 4)])
def test_movement_that_leaves_enough_beats_does_not_matter(pressure, seconds):
    assert pressures(from_curve(cuffs.shaken(CYCLE, pressure, seconds, 3), HZ)) == as_usual(3)


def test_movement_gives_the_same_reading_or_none():
    shaken = [cuffs.shaken(CYCLE, 60 + 2 * seed, 6, 1 + seed % 3, seed) for seed in range(40)]
    results = [from_curve(curve, HZ) for curve in shaken]
    assert {result.reason for result in results} == {None, "motion"}
    assert all(result.reason or pressures(result) == as_usual(6) for result in results)


REFUSED = [
    ("no_signal", []),
    ("no_signal", hold(np.nan, 30)),
    ("not_inflated", hold(0, 30)),
    ("not_inflated", CYCLE / 7.5),
    ("no_deflation", hold(150, 30)),
    ("no_deflation", worn(pump(0, 100), hold(100, 40), release(100))),
    ("no_deflation", worn(pump(0, 110), ramp(110, 95, 0.3))),
    ("too_fast", worn(pump(0, 170), release(170))),
    ("too_fast", cuffs.cycle(NORMAL, mmhg_per_s=20)),
    ("too_fast", cuffs.cycle(Patient(110, 85, 40), top=200, mmhg_per_s=10)),
    ("too_few_beats", worn(ramp(170, 110, 3), ramp(110, 70, 60), ramp(70, 30, 3))),
    ("no_pulse", ramp(180, 30, 3)),
    ("no_pulse", cuffs.cycle(Patient(pulse_mmhg=0))),
    ("no_systolic_side", cuffs.cycle(NORMAL, top=110)),
    ("no_systolic_side", cuffs.cycle(PATIENTS["hypertension"], top=160)),
    ("no_diastolic_side", cuffs.cycle(NORMAL, bottom=85)),
    ("no_diastolic_side", cuffs.cycle(NORMAL, bottom=85, step_mmhg=8)),
    ("samples_lost", without(CYCLE, 100, 8)),
    ("samples_lost", without(cuffs.cycle(Patient(pulse_mmhg=0)), 100, 20)),
    ("motion", cuffs.shaken(CYCLE, 100, 12, 3)),
    (TOO_COARSE, CYCLE.round()),
    (TOO_COARSE, (CYCLE / 0.75).round() * 0.75),
    (TOO_COARSE, CYCLE[::20].round()),
    (TOO_COARSE, CYCLE[::20].repeat(20)),
]


@pytest.mark.parametrize(("reason", "curve"), REFUSED, ids=[reason for reason, _ in REFUSED])
def test_there_is_no_reading_and_the_reason_is_given(reason, curve):
    assert refusal(from_curve(curve, HZ)) == reason


@pytest.mark.parametrize("rate_hz", [20, 5, 0, -1, np.nan])
def test_a_low_rate_is_too_coarse(rate_hz):
    assert refusal(from_curve(CYCLE[::5], rate_hz)) == TOO_COARSE


@pytest.mark.parametrize("sd_s", [0.005, 0.03, 0.08, 0.2])
def test_noise_is_no_pulse_even_if_it_swells_and_fades_like_one(sd_s):
    cuff = ramp(180, 30, 3)
    for seed in range(8):
        noise = cuffs.rumble(len(cuff), 0.5, seed, sd_s)
        for curve in (in_steps(cuff, 8) + noise, cuff + noise * NORMAL.envelope(cuff)):
            assert refusal(from_curve(curve, HZ)) in ("no_pulse", "motion")


@pytest.mark.filterwarnings("error")
def test_no_numbers_raise_or_give_pressures_out_of_order():
    odd = [np.nan, np.inf, -np.inf, 1.7e308, -1e308, 0, 5e-324, 30.2, 30.3, 100.1, 399]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        count = rng.choice([1, 3, 12, 200, 3000])
        cut = CYCLE[rng.integers(1500) : rng.integers(2000, 6000)].copy()
        cut[rng.integers(500) :][: rng.integers(900)] += rng.choice([np.nan, 20, -20, 200])
        for result in (
            from_curve(rng.choice(odd, count), rng.choice([HZ, 25, *odd])),
            from_curve(150 + np.cumsum(rng.normal(-0.03, 0.2, count)), HZ),
            from_curve(cut, HZ),
            from_envelope(rng.choice(odd, count), rng.choice(odd, count)),
        ):
            assert refusal(result) if result.reason else pressures(result)


@pytest.mark.parametrize("spacing_mmhg", [2, 5])
@pytest.mark.parametrize("name", ["normal", "hypotension", "hypertension", "neonate"])
def test_an_envelope_is_read_at_the_ratios(name, spacing_mmhg):
    patient = PATIENTS[name]
    cuff = np.arange(1.2 * patient.systolic + 20, 10, -spacing_mmhg)
    result = from_envelope(cuff, (60 * patient.envelope(cuff)).round())
    assert pressures(result) == pytest.approx(patient.by_ratios(*RATIOS), abs=1.5)
    assert result.pulse_rate is None


def test_a_wild_or_missing_pair_does_not_move_an_envelope():
    cuff = np.arange(160.0, 40, -3)
    heights = NORMAL.envelope(cuff)
    heights[[5, 14, 20, 27]] = 20, 0, np.nan, 9
    expected = NORMAL.by_ratios(*RATIOS)
    assert pressures(from_envelope(cuff, heights)) == pytest.approx(expected, abs=1.5)


def test_random_pairs_are_not_an_envelope():
    rng = np.random.default_rng(1)
    results = [from_envelope(np.linspace(180, 40, 30), rng.random(30)) for _ in range(200)]
    assert sum(not result.reason for result in results) <= 2


def bell(centre, sd):
    return np.exp(-0.5 * ((np.arange(200, 30, -1) - centre) / sd) ** 2)


@pytest.mark.parametrize(
    ("reason", "heights"),
    [
        ("no_signal", [1, 2, 3]),
        ("no_pulse", 0 * bell(100, 20)),
        ("no_systolic_side", bell(190, 20)),
        ("no_diastolic_side", bell(35, 20)),
        ("motion", bell(70, 10) + bell(150, 10)),
        ("motion", bell(85, 10) + bell(120, 10)),
        ("implausible", bell(150, 4)),
    ],
)
def test_an_envelope_of_the_wrong_shape_is_refused(reason, heights):
    assert refusal(from_envelope(np.arange(200, 30, -1), heights)) == reason


def test_the_manual_explains_every_reason():
    manual = (ROOT / "docs/recompute/cuff.md").read_text()
    assert [reason for reason in REASONS if f"`{reason}`" not in manual] == []
