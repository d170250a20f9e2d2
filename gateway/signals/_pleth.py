"""Pulse rate and signal quality from one window of a pleth, with no state between windows."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import Signal, slope
from gateway.signals._pleth_beats import median
from gateway.signals._pleth_damage import bridge_gaps, find_damage, settled, step_of
from gateway.signals._pleth_quality import ADEQUATE, SHARP, SMOOTH, Pulse, read_pulse

WINDOW_S = 8
SHORTEST_S = 2
LOWEST_HZ = 20
LOW_PERFUSION = 0.05  # % of the light
FEWEST_STEPS = 3  # from the bottom of a coarse wave to its top
MOST_CLIPPED = 0.25  # of the time
MOST_CLIPPED_LIGHT = 0.05  # less, because the height of the pulse gives the ratio

METHOD = "pleth-upstroke/1"
PARAMETERS = {
    "window_s": WINDOW_S,
    "smoothing_s": SHARP.smoothing_s,
    "adequate_quality": ADEQUATE,
}


@dataclass(frozen=True, slots=True)
class PlethVerdict:
    """`reason` is no_pulse, motion, clipping, low_perfusion, gap or too_short."""

    pulse_rate: float | None
    quality: float
    adequate: bool
    reason: str | None
    irregular: bool = False
    beats_s: tuple[float, ...] = ()  # the steepest point of each upstroke, from the first sample
    perfusion_index: float | None = None  # in %, of raw light in which a pulse was found


def analyse(samples: ArrayLike, rate_hz: float, *, raw: bool = False) -> PlethVerdict:
    """Judges a window or a shorter clip. NaN marks a missing sample; `raw` means light counts."""
    wave = as_signal(samples, rate_hz)
    if len(wave) < int(SHORTEST_S * rate_hz):
        return _refused("too_short")
    wave, gaps = bridge_gaps(wave, rate_hz)
    missing = sum([end - start for start, end in gaps]) * rate_hz / len(wave)
    if missing > 1 - ADEQUATE:
        return _refused("gap")
    if raw:
        wave = settled(wave, rate_hz)
    damage = find_damage(wave, rate_hz, raw=raw)

    pulse = read_pulse(wave, rate_hz, SHARP, gaps + damage.blind, raw=raw)
    contrast = _contrast(wave, rate_hz, pulse)
    if contrast < 0.1:  # all that passed the filter is a trace of something faster, such as hum
        return _refused("no_pulse")
    if pulse.quality < ADEQUATE:
        again = read_pulse(wave, rate_hz, SMOOTH, gaps + damage.blind, raw=raw)
        pulse = again if again.quality >= ADEQUATE else pulse

    quality = pulse.quality * (1 - damage.clipped)
    if damage.coarse and np.ptp(wave) < (FEWEST_STEPS - 0.5) * step_of(wave):
        return _refused("low_perfusion" if quality >= ADEQUATE else "no_pulse", quality)
    if damage.clipped > (MOST_CLIPPED_LIGHT if raw else MOST_CLIPPED):
        return _refused("clipping", quality, pulse.beats_s)
    if quality < ADEQUATE or pulse.rhythm is None:
        if contrast < 2:  # hardly more than white noise would show
            return _refused("no_pulse", quality)
        cause = "gap" if gaps else "no_pulse" if pulse.absent else "motion"
        return _refused(cause, quality, pulse.beats_s)
    index = _perfusion_index(wave, rate_hz, pulse.beats_s) if raw else None
    if index is not None and index < LOW_PERFUSION:
        return _refused("low_perfusion", quality, pulse.beats_s, index)
    rhythm = pulse.rhythm
    return PlethVerdict(
        rhythm.per_minute, quality, True, None, rhythm.irregular, pulse.beats_s, index
    )


def as_signal(samples: ArrayLike, rate_hz: float) -> Signal:
    if not LOWEST_HZ <= rate_hz < float("inf"):
        raise ValueError(f"a pleth needs a sample rate of at least {LOWEST_HZ} Hz, not {rate_hz:g}")
    wave = np.asarray(samples, dtype=np.float64)
    if wave.ndim != 1:
        raise ValueError(f"a pleth is one column of samples, not an array of shape {wave.shape}")
    return wave


def _refused(
    reason: str, quality: float = 0.0, beats_s: tuple[float, ...] = (), index: float | None = None
) -> PlethVerdict:
    """Scales a quality that would pass, so that the number and the verdict never disagree."""
    quality = quality if quality < ADEQUATE else 0.9 * ADEQUATE * quality
    return PlethVerdict(None, quality, False, reason, False, beats_s, index)


def _contrast(wave: Signal, rate_hz: float, pulse: Pulse) -> float:
    """The power of the slope, against that of white noise which is as rough as this wave."""
    steps = wave[1:] - wave[:-1]
    variance = float(steps @ steps) / len(steps) / 2
    white = variance / (4 * sqrt(pi) * rate_hz * SHARP.smoothing_s**3)
    return pulse.power / white if white else 0.0


def _perfusion_index(light: Signal, rate_hz: float, beats_s: tuple[float, ...]) -> float | None:
    """The median beat's height over the level. A line from beat to beat takes out the drift."""
    if light.min() <= 0:
        return None
    change, hz = slope(np.log(light), rate_hz, 0.015)
    level = change.cumsum() / hz
    at = np.multiply(beats_s, hz)
    samples = np.arange(len(level))
    level -= np.interp(samples, at, np.interp(at, samples, level))
    starts = at.astype(int)
    heights = np.maximum.reduceat(level, starts) - np.minimum.reduceat(level, starts)
    return 100 * median(heights[:-1].tolist())
