"""The ratio of ratios, the perfusion index, calibration curves and averaging."""

import numpy as np
import pytest

from gateway.signals._oximetry import Averager, fit_curve, oximetry, spo2
from tests.support import ppg

WAVE = ppg.steady(72, 100)
RED, IR = ppg.light(WAVE, 1.2, 60_000), ppg.light(WAVE, 2)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("rate_hz", [25, 64, 117.3, 500])
@pytest.mark.parametrize("per_minute", [25, 72, 160, 250])
@pytest.mark.parametrize("ratio", [0.4, 1.0, 2.2])
def test_the_ratio_is_that_of_the_standard(rate_hz, per_minute, ratio):
    wave = ppg.steady(per_minute, rate_hz)
    red, ir = ppg.light(wave, 3 * ratio, 40_000), ppg.light(wave, 3)
    formula = np.log10(red.max() / red.min()) / np.log10(ir.max() / ir.min())  # JJF 72, formula 1
    result = oximetry(red, ir, rate_hz)
    assert result.ratio == pytest.approx(formula, rel=1e-3)
    assert result.verdict.pulse_rate == pytest.approx(per_minute, abs=0.5)


@pytest.mark.parametrize("percent", [0.1, 1, 10])
def test_the_perfusion_index_is_the_pulse_over_the_level_whatever_the_drift(percent):
    ir = ppg.light(WAVE, percent)
    drifting = ir * np.linspace(1, 1 + percent / 30, len(ir))
    expected = 100 * np.ptp(ir) / ir.mean()
    assert oximetry(RED, drifting, 100).perfusion_index == pytest.approx(expected, rel=0.05)


def test_noise_does_not_pull_the_ratio_towards_one():
    random = np.random.default_rng(2)
    ratios = [
        oximetry(
            *(ppg.light(size * WAVE + 0.15 * ppg.noise(random, 800), 1) for size in (0.4, 1)), 100
        ).ratio
        for _ in range(40)
    ]
    assert np.mean(ratios) == pytest.approx(0.4, abs=0.01)


def test_one_jolt_does_not_move_the_ratio():
    jolt = ppg.light(np.exp(-(((np.arange(800) - 390) / 10) ** 2)), 1.5, 1)
    assert oximetry(RED * jolt, IR * jolt, 100).ratio == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize("seconds", [2.6, 4])
@pytest.mark.parametrize("phase", np.arange(0, 1, 0.2))
def test_a_short_clip_with_the_leds_starting(seconds, phase):
    wave = ppg.steady(64, 64, seconds, phase)
    red, ir = ppg.light(wave, 0.5), ppg.light(wave, 1)
    red[:3] *= (0, 0.6, 0.92)
    ir[:1] *= 0.7
    assert oximetry(red, ir, 64).ratio == pytest.approx(0.5, abs=0.01)


def test_a_gap_in_one_colour():
    red = RED.copy()
    red[300:400] = np.nan
    assert oximetry(red, IR, 100).ratio == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize(
    "red",
    [
        np.zeros(800),
        np.full(800, 262_143),
        np.full(800, np.nan),
        60_000 + 200 * ppg.noise(np.random.default_rng(3), 800),
        np.minimum(RED, np.percentile(RED, 70)),
        RED - RED.mean(),
        120_000 - RED,
    ],
    ids=["dark", "saturated", "missing", "noise", "clipped", "no level", "upside down"],
)
def test_bad_red_light_costs_only_the_ratio(red):
    result = oximetry(red, IR, 100)
    assert result.ratio is None
    assert result.verdict.adequate
    assert result.perfusion_index > 1


def test_infrared_that_saturates_between_beats_is_clipping():
    result = oximetry(RED, np.minimum(IR, np.percentile(IR, 80)), 100)
    assert (result.verdict.reason, result.ratio, result.perfusion_index) == ("clipping", None, None)


def test_colours_of_different_lengths():
    with pytest.raises(ValueError, match="799 red samples do not pair with 800"):
        oximetry(RED[1:], IR, 100)


LINE, ARCH, BOWL = (110, -25), (94.845, 30.354, -45.06), (122.7, -65.9, 19.4)


@pytest.mark.parametrize(
    ("ratio", "curve", "expected"),
    [
        (1.0, LINE, 85),
        (1.8, LINE, 65),
        (0.3, LINE, 100),
        (0.1, LINE, None),
        (4.5, LINE, None),
        (0.5, ARCH, 98.757),
        (0.3, ARCH, 99.8958),
        (2.5, BOWL, None),  # it would read 79 for a patient far below the 67 of its lowest point
        (0.0, ARCH, None),
        (np.nan, LINE, None),
        (np.inf, LINE, None),
        (None, LINE, None),
        (0.5, None, None),
        (0.5, (), None),
    ],
)
def test_spo2(ratio, curve, expected):
    assert spo2(ratio, curve) == pytest.approx(expected)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_fit_agrees_with_numpy_and_with_leaving_each_point_out(degree):
    ratios = np.linspace(0.5, 1.4, 20)
    references = 108 - 20 * ratios - 5 * ratios**2 + np.random.default_rng(4).normal(size=20)
    fit, expected = fit_curve(ratios, references, degree), np.polyfit(ratios, references, degree)
    left_out = [
        np.polyval(np.polyfit(np.delete(ratios, at), np.delete(references, at), degree), ratio)
        for at, ratio in enumerate(ratios)
    ]
    assert fit.coefficients == pytest.approx(expected[::-1])
    assert fit.arms**2 == pytest.approx(np.mean((np.polyval(expected, ratios) - references) ** 2))
    assert fit.leave_one_out_arms**2 == pytest.approx(np.mean((left_out - references) ** 2))
    assert (fit.count, fit.ratio_range) == (20, (0.5, 1.4))


def test_a_curve_may_level_off_at_its_top():
    ratios = np.linspace(0.3, 1.1, 9)
    fit = fit_curve(ratios, np.polyval(ARCH[::-1], ratios), 2)
    assert fit.coefficients == pytest.approx(ARCH)


@pytest.mark.parametrize(
    ("ratios", "references", "degree", "message"),
    [
        ([], [], 1, "too few points"),
        ([0.5, 1.0, 1.0], [97, 85, 84], 1, "needs 3 different ratios, and there are 2"),
        ([0.5, 0.55, 0.6], [98, 97, 96], 1, "too narrow"),
        ([0.5, 0.8, 1.1], [80, 90, 97], 1, "not falling.*swapped"),
        ([0.5, 0.8, 1.1], [97, 97, 97], 1, "not falling"),
        ([0.5, 0.8, 1.1, 1.4], [98, 80, 75, 82], 2, "not falling.*lower degree"),
        ([0.5, 0.8, 1.1], [0.97, 0.9, 0.8], 1, "percentage"),
        ([0.5, np.nan, 1.1], [97, 90, 80], 1, "every ratio"),
        ([0.5, 0.8, 1.1], [97, 90], 1, "3 ratios do not pair with 2"),
        ([0.5, 0.8, 1.1], [97, 90, 80], 0, "degree must be 1 to 3"),
    ],
)
def test_a_fit_that_cannot_be_trusted_is_refused(ratios, references, degree, message):
    with pytest.raises(ValueError, match=message):
        fit_curve(ratios, references, degree)


@pytest.mark.parametrize(
    ("averaging_s", "expected"),
    [
        (4, [0.5, 0.7, 1.2, None, 0.8]),
        (16, [0.5, 0.6, 0.95, None, 0.8]),
        (24, [0.5, 0.6, 0.8, None, 1]),
    ],
)
def test_averaging_forgets_old_windows_and_holds_nothing(averaging_s, expected):
    averager = Averager(averaging_s)
    windows = [(8, 0.5), (16, 0.7), (23.9, 1.2), (32, None), (40, 0.8)]
    assert [averager.add(*each) for each in windows] == pytest.approx(expected)


def test_averaging_starts_again_when_time_does():
    averager = Averager(16)
    averager.add(800, 1.0)
    assert averager.add(8, 0.5) == 0.5


def test_an_averaging_time_must_be_positive():
    with pytest.raises(ValueError, match="above 0 s"):
        Averager(0)


def test_real_finger_clips_on_a_curve_fitted_to_the_others():
    errors = ppg.finger_errors()
    assert len(errors) == len(ppg.finger_clips())
    assert np.sqrt(np.mean(errors**2)) <= 3.5


def test_a_long_real_recording_on_its_makers_curve():
    lights, errors = ppg.columns("red_ir/emotibit_airway"), []
    for row in ppg.rows("red_ir/emotibit_airway_ref")[::4]:
        end = int(row["sample"])
        ratio = oximetry(*lights[:, end - 200 : end], 25).ratio
        errors.append(spo2(ratio, (112.69, -34.66, 1.596)) - float(row["ref_spo2"]))
    assert np.sqrt(np.mean(np.square(errors))) < 1


def test_a_real_detached_sensor_gives_nothing():
    result = oximetry(*ppg.columns("no_pulse/ear_sensor_unattached")[:2], 24.995)
    assert (result.verdict.reason, result.ratio, result.perfusion_index) == ("no_pulse", None, None)
