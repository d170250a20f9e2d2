"""Pulse rate and signal quality from one window of a pleth, with no state between windows."""

from dataclasses import dataclass
from functools import partial
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import Signal, slope
from gateway.signals._pleth_beats import median
from gateway.signals._pleth_damage import bridge_gaps, find_damage, settled, step_of
from gateway.signals._pleth_quality import ADEQUATE, QUICK, SHARP, SMOOTH, Pulse, read_pulse

WINDOW_S = 8
SHORTEST_S = 2
LOWEST_HZ = 20
CLEAN = 0.8  # a quality that needs no second look
FASTEST_BREATHING = 65  # /min, a newborn's: a rounded wave below it may be no pulse
LOW_PERFUSION = 0.05  # % of the light
FEWEST_STEPS = 2  # of the resolution, in a beat's height
NOISE_CONTRAST = 2  # white noise has 1
HUM_CONTRAST = 0.1
MOST_CLIPPED = 0.25  # of the time
MOST_CLIPPED_LIGHT = 0.05  # less, because the height of the pulse gives the ratio

METHOD = "pleth-upstroke-1"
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

    read = partial(read_pulse, wave, rate_hz, blind=gaps + damage.blind, raw=raw)
    pulse = read(SHARP)
    contrast = _contrast(wave, rate_hz, pulse)
    if contrast < HUM_CONTRAST:  # all that passed the filter is a trace of something faster
        return _refused("no_pulse")
    if pulse.quality < CLEAN:
        pulse = _better(pulse, read(SMOOTH))
    if pulse.rounded and pulse.rhythm and pulse.rhythm.per_minute < FASTEST_BREATHING:
        beneath = read(QUICK)
        if beneath.quality >= ADEQUATE and not beneath.rounded:
            pulse = beneath

    quality, beats_s = pulse.quality * (1 - damage.clipped), pulse.beats_s
    if pulse.quality < ADEQUATE and contrast < NOISE_CONTRAST:
        return _refused("no_pulse", quality)
    if damage.clipped > (MOST_CLIPPED_LIGHT if raw else MOST_CLIPPED):
        return _refused("clipping", quality, beats_s)
    if quality < ADEQUATE or pulse.rhythm is None:
        return _refused(
            "gap" if gaps else "no_pulse" if pulse.absent else "motion", quality, beats_s
        )
    index = None
    if raw and wave.min() > 0:
        index = 100 * _height(np.log(wave), rate_hz, beats_s)
    faint = index is not None and index < LOW_PERFUSION
    if faint or (damage.coarse and _within_resolution(wave, rate_hz, pulse)):
        return _refused("low_perfusion", quality, beats_s, index)
    rate, irregular = pulse.rhythm.per_minute, pulse.rhythm.irregular
    return PlethVerdict(rate, quality, True, None, irregular, beats_s, index)


def as_signal(samples: ArrayLike, rate_hz: float) -> Signal:
    if not LOWEST_HZ <= rate_hz < float("inf"):
        raise ValueError(f"a pleth needs a sample rate of at least {LOWEST_HZ} Hz, not {rate_hz:g}")
    wave = np.asarray(samples, dtype=np.float64)
    if wave.ndim != 1:
        raise ValueError(f"a pleth is one column of samples, not an array of shape {wave.shape}")
    return wave


def _better(sharp: Pulse, smooth: Pulse) -> Pulse:
    """Smoothing may hide a weak beat, so it never overrules the beats of an adequate reading."""
    if smooth.quality <= sharp.quality:
        return sharp
    if sharp.quality < ADEQUATE:
        return smooth
    confirmed = abs(len(smooth.beats_s) - len(sharp.beats_s)) <= 1
    return sharp._replace(quality=smooth.quality) if confirmed else sharp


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


def _within_resolution(wave: Signal, rate_hz: float, pulse: Pulse) -> bool:
    """A drifting level also makes an even beat, one step at a time."""
    least = FEWEST_STEPS * step_of(wave)
    # No wave of that height is steeper than this, even at 250 /min; it saves measuring most.
    return sqrt(pulse.power) < 10 * least and _height(wave, rate_hz, pulse.beats_s) < least


def _height(wave: Signal, rate_hz: float, beats_s: tuple[float, ...]) -> float:
    """The median beat, from trough to peak. A line from beat to beat takes out the drift."""
    change, hz = slope(wave, rate_hz, 0.015)
    level = change.cumsum() / hz
    at = np.multiply(beats_s, hz)
    samples = np.arange(len(level))
    level -= np.interp(samples, at, np.interp(at, samples, level))
    starts = at.astype(int)
    heights = np.maximum.reduceat(level, starts) - np.minimum.reduceat(level, starts)
    return median(heights[:-1].tolist())
