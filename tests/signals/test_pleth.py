"""The pleth's rate and verdict, on synthetic waves whose truth is known."""

import numpy as np
import pytest

from gateway.signals._pleth import ADEQUATE, analyse
from tests.support import ppg

SAMPLE_RATES = (25, 31.25, 62.5, 75, 117.3, 250, 500)
PULSE_RATES = (25, 33, 48, 72, 110, 165, 210, 250)
TIMES = np.arange(600) / 75

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def random():
    return np.random.default_rng(1)


def assert_refused(verdict, reason):
    assert (verdict.pulse_rate, verdict.adequate, verdict.reason) == (None, False, reason)
    assert 0 <= verdict.quality < ADEQUATE


@pytest.mark.parametrize("rate_hz", SAMPLE_RATES)
@pytest.mark.parametrize("sign", [1, -1])
def test_every_pulse_rate_at_every_sample_rate_either_way_up(rate_hz, sign):
    for per_minute in PULSE_RATES:
        for phase in np.arange(0, 1, 0.125):
            verdict = analyse(sign * ppg.steady(per_minute, rate_hz, phase=phase), rate_hz)
            assert verdict.pulse_rate == pytest.approx(per_minute, abs=0.5)
            assert (verdict.adequate, verdict.reason, verdict.irregular) == (True, None, False)
            assert 0.8 < verdict.quality <= 1


@pytest.mark.parametrize("rate_hz", SAMPLE_RATES)
def test_beats_are_timed_at_their_upstrokes(rate_hz):
    beats_s = np.arange(-1.5, 9, 1.0)
    found = analyse(ppg.pleth(beats_s, rate_hz), rate_hz).beats_s
    assert found == pytest.approx(np.arange(0.5, 8), abs=0.012)


DISTURBANCES = {
    "breathing": lambda wave, _: wave * (1 + 0.25 * np.sin(1.5 * TIMES)) + np.cos(1.5 * TIMES),
    "drift": lambda wave, _: wave + 3 * TIMES,
    "white noise": lambda wave, random: wave + 0.08 * ppg.noise(random, 600),
    "pink noise": lambda wave, random: wave + 0.06 * ppg.noise(random, 600, 1),
    "coarse steps": lambda wave, _: np.round(20 * wave).astype(np.uint8),
    "a change of gain": lambda wave, _: np.round(wave * np.where(TIMES < 3.3, 100, 55)),
    "tiny units": lambda wave, _: wave * 1e-9,
    "a high level": lambda wave, _: wave + 1e9,
    "lost samples": lambda wave, random: np.where(random.random(600) < 0.05, np.nan, wave),
    "a gap": lambda wave, _: np.where(abs(TIMES - 4) < 0.5, np.nan, wave),
    "a held value": lambda wave, _: np.where(abs(TIMES - 4) < 0.5, 0.8, wave),
}


@pytest.mark.parametrize("name", DISTURBANCES)
@pytest.mark.parametrize("per_minute", [45, 72, 130, 220])
def test_the_rate_survives(name, per_minute, random):
    wave = DISTURBANCES[name](ppg.steady(per_minute, 75), random)
    assert analyse(wave, 75).pulse_rate == pytest.approx(per_minute, abs=1.5)


@pytest.mark.parametrize("per_minute", PULSE_RATES)
def test_a_tall_dicrotic_wave_is_no_beat(per_minute):
    verdict = analyse(ppg.steady(per_minute, 75, dicrotic=0.45), 75)
    assert verdict.pulse_rate == pytest.approx(per_minute, abs=0.5)


@pytest.mark.parametrize("per_minute", [36, 48, 72, 165])
def test_a_rounded_wave_and_one_that_rests_on_its_floor(per_minute):
    sine = np.sin(2 * np.pi * per_minute / 60 * TIMES + 1)
    for wave in (sine, np.maximum(0, sine) ** 2):
        assert analyse(wave, 75).pulse_rate == pytest.approx(per_minute, abs=1)


@pytest.mark.parametrize("per_minute", [100, 150, 190])
def test_a_newborns_breathing_is_not_taken_for_the_pulse(per_minute):
    wave = ppg.steady(per_minute, 75) + 3 * np.sin(2 * np.pi * 40 / 60 * TIMES)
    assert analyse(wave, 75).pulse_rate == pytest.approx(per_minute, abs=1.5)


@pytest.mark.parametrize("rate_hz", [75, 125, 256, 333.3, 500])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_is_no_pulse_and_hides_none(rate_hz, mains_hz):
    wave = ppg.steady(72, rate_hz)
    hum = 0.5 * np.sin(2 * np.pi * mains_hz * np.arange(len(wave)) / rate_hz + 1)
    assert analyse(wave + hum, rate_hz).pulse_rate == pytest.approx(72, abs=0.5)
    assert_refused(analyse(hum, rate_hz), "no_pulse")


@pytest.mark.parametrize("per_minute", [50, 80, 110, 150])
def test_fibrillation_is_irregular_and_adequate(per_minute, random):
    right = irregular = 0
    for _ in range(50):
        wave, beats_s = ppg.fibrillation(random, per_minute, 75)
        verdict = analyse(wave + 0.02 * ppg.noise(random, 600), 75)
        right += verdict.pulse_rate == pytest.approx(ppg.true_rate(beats_s), rel=0.04)
        irregular += verdict.irregular
    assert right >= 47
    assert irregular >= 47


@pytest.mark.parametrize(("per_minute", "height"), [(50, 0.45), (70, 0.45), (100, 0.7)])
def test_bigeminy_counts_both_beats(per_minute, height):
    beats_s = ppg.beat_times([42 / per_minute, 78 / per_minute])
    verdict = analyse(ppg.pleth(beats_s, 75, heights=[height, 1], dicrotic=0.15), 75)
    assert verdict.pulse_rate == pytest.approx(ppg.true_rate(beats_s), abs=1)
    assert verdict.irregular


def test_a_rate_that_swings_with_breathing_is_regular():
    beats_s = ppg.beat_times(0.8 + 0.08 * np.sin(np.arange(6) * np.pi / 3))
    verdict = analyse(ppg.pleth(beats_s, 75), 75)
    assert verdict.pulse_rate == pytest.approx(ppg.true_rate(beats_s), abs=0.5)
    assert not verdict.irregular


@pytest.mark.parametrize(
    ("interval_s", "dropped", "per_minute"),
    [(0.75, [6], 80), (1.2, [4], 50 * 5 / 6), (0.75, [1, 4, 7, 10], 80 * 7 / 10)],
    ids=["one short pause is left out", "a long pause counts", "repeated pauses count"],
)
def test_dropped_beats(interval_s, dropped, per_minute):
    beats_s = np.delete(np.arange(-1, 14) * interval_s + 0.25, dropped)
    verdict = analyse(ppg.pleth(beats_s, 75), 75)
    assert verdict.pulse_rate == pytest.approx(per_minute, abs=4.5 if len(dropped) > 1 else 0.5)
    assert verdict.irregular


@pytest.mark.parametrize("silence_s", [(3, 9), (0, 5), (2.2, 5.8)])
def test_a_pulse_that_stops_gives_no_rate(silence_s, random):
    beats_s = ppg.beat_times([0.6])
    beats_s = beats_s[(beats_s < silence_s[0]) | (beats_s > silence_s[1])]
    assert_refused(analyse(ppg.pleth(beats_s, 75) + 0.003 * ppg.noise(random, 600), 75), "no_pulse")


@pytest.mark.parametrize("exponent", [0, 1, 2, 4])
@pytest.mark.parametrize("seconds", [3, 8])
def test_noise_gives_no_rate(exponent, seconds, random):
    verdicts = [
        analyse(ppg.noise(random, round(seconds * rate_hz), exponent), rate_hz)
        for rate_hz in SAMPLE_RATES * 30
    ]
    assert np.mean([each.adequate for each in verdicts]) <= 0.01
    if not exponent:
        assert np.mean([each.reason == "no_pulse" for each in verdicts]) > 0.95


@pytest.mark.parametrize(
    "wave",
    [np.zeros(600), np.full(600, 127), 0.1 * TIMES, 1.0 * (TIMES > 4), np.sin(12 * np.pi * TIMES)],
    ids=["zero", "flat", "ramp", "step", "tremor at 6 Hz"],
)
def test_no_pulse(wave):
    assert_refused(analyse(wave, 75), "no_pulse")


def test_knocks_and_steps_give_no_rate(random):
    knocks = [1.0 * (random.random(600) < 1 / 75) for _ in range(100)]
    waves = [each + 0.01 * ppg.noise(random, 600) for each in (*knocks, *np.cumsum(knocks, axis=1))]
    assert sum(analyse(each, 75).adequate for each in waves) <= 6


def test_a_level_that_drifts_step_by_step_gives_no_rate():
    assert not analyse(np.round(40 + 1.2 * TIMES), 75).adequate


def test_quality_falls_as_movement_grows(random):
    wave, movement = ppg.steady(72, 75), ppg.noise(random, 600, 2)
    verdicts = [analyse(wave + size * movement, 75) for size in (0, 0.2, 0.6, 3)]
    qualities = [each.quality for each in verdicts]
    assert qualities == sorted(qualities, reverse=True)
    assert_refused(verdicts[-1], "motion")


@pytest.mark.parametrize("per_minute", [50, 72, 130])
def test_clipping(per_minute):
    wave = ppg.steady(per_minute, 75)
    assert_refused(analyse(np.minimum(wave, np.percentile(wave, 55)), 75), "clipping")
    touched = analyse(np.minimum(wave, np.percentile(wave, 92)), 75)
    assert touched.pulse_rate == pytest.approx(per_minute, abs=0.5)


def test_low_perfusion():
    wave = ppg.steady(72, 75)
    faint = analyse(ppg.light(wave, 0.03), 75, raw=True)
    assert_refused(faint, "low_perfusion")
    assert faint.perfusion_index == pytest.approx(0.03 * np.ptp(wave), rel=0.05)
    assert analyse(ppg.light(wave, 0.1), 75, raw=True).adequate
    assert analyse(ppg.light(wave, 0.03), 75).adequate  # a display's level means nothing
    assert_refused(analyse(np.round(60.2 + wave), 75), "low_perfusion")


def test_too_little_signal():
    wave = ppg.steady(72, 75)
    assert_refused(analyse([], 75), "too_short")
    assert_refused(analyse(wave[:140], 75), "too_short")
    assert_refused(analyse(np.full(600, np.nan), 75), "gap")
    assert_refused(analyse(np.where(abs(TIMES - 4) < 1.9, np.nan, wave), 75), "gap")


@pytest.mark.parametrize("rate_hz", [0, -75, 10, np.nan, np.inf])
def test_an_impossible_sample_rate_is_named(rate_hz):
    with pytest.raises(ValueError, match="sample rate of at least 20 Hz"):
        analyse(np.zeros(600), rate_hz)


def test_a_table_is_not_a_wave():
    with pytest.raises(ValueError, match="one column"):
        analyse(np.zeros((600, 2)), 75)


def test_any_samples_get_a_consistent_verdict_and_are_left_unchanged(random):
    for _ in range(400):
        rate_hz = random.uniform(20, 500)
        wave = ppg.steady(random.uniform(15, 330), rate_hz, random.uniform(1.9, 8))
        for _ in range(random.integers(4)):
            start = random.integers(len(wave))
            stop = start + random.integers(len(wave) // 2)
            wave[start:stop] = random.choice([np.nan, np.inf, 0, 1, -5, 1e30, 1e308, -1e308])
        before = wave.copy()
        verdict = analyse(wave, rate_hz, raw=random.random() < 0.5)
        assert verdict.adequate == (verdict.pulse_rate is not None) == (verdict.reason is None)
        assert verdict.adequate == (verdict.quality >= ADEQUATE)
        assert 0 <= verdict.quality <= 1
        np.testing.assert_array_equal(wave, before)
