"""Reads the pulse through one filter, and weighs the evidence that it is a pulse.

The doubt is how much the beats differ from each other. Two things that noise and movement seldom
have each excuse some of it: a steady rhythm, and a rise that is faster than the fall. Neither is
required, so clean fibrillation passes, and so does a rounded but steady wave.
"""

from itertools import pairwise
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal, slope, without_wander
from gateway.signals._pleth_beats import Upstroke, find_beats, median
from gateway.signals._pleth_damage import Span
from gateway.signals._pleth_rhythm import Rhythm, rhythm_of

ADEQUATE = 0.5  # the quality at which the doubt equals what is excused
RATES = (23.5, 265)  # 25 to 250 /min, and the error of measuring them

EXCUSED = 0.02
EXCUSED_BY_SHAPE = 0.06
EXCUSED_BY_RHYTHM = 0.14
UNEVEN_HEIGHTS = 0.1  # the weight of their variance: breathing and early beats change them too
CHANCE_SKEW = 0.3  # a window of noise is seldom more lopsided; a finger's pulse is near 1
NO_RHYTHM = 0.25  # the scatter of the intervals between the peaks of noise
BLURRED_S = 0.1  # beside a blind stretch, its edge may pass for a beat


class Filter(NamedTuple):
    smoothing_s: float
    wander_s: float
    leniency: float


SHARP = Filter(0.03, 2.0, 1.0)
SMOOTH = Filter(0.07, 3.0, 0.7)  # for slow or noisy pulses; it makes any two waves more alike
QUICK = Filter(0.03, 0.4, 1.0)  # for a pulse that rides on deep, fast breathing


class Pulse(NamedTuple):
    power: float  # of the slope
    beats_s: tuple[float, ...] = ()
    rhythm: Rhythm | None = None
    quality: float = 0.0
    absent: bool = True  # beats are lacking, rather than unlike each other
    rounded: bool = True  # it rises no faster than it falls


def read_pulse(
    wave: Signal, rate_hz: float, using: Filter, blind: list[Span], *, raw: bool
) -> Pulse:
    change, hz = slope(wave, rate_hz, using.smoothing_s)
    change = without_wander(change, hz, using.wander_s)
    squares = change * change
    power = float(squares.sum()) / len(change)
    if not 1e-100 < power < 1e100:
        return Pulse(0.0)
    skew = float(squares @ change) / len(change) / power**1.5
    # The steep edge is the upstroke. Where neither is steeper, light falls and a display rises.
    if skew < (CHANCE_SKEW if raw else -CHANCE_SKEW):
        change, skew = -change, -skew

    beats = find_beats(change, hz)
    for start, end in blind:
        beats = [each for each in beats if not start - BLURRED_S < each.time_s < end + BLURRED_S]
    beats_s, duration_s = tuple([each.time_s for each in beats]), len(wave) / rate_hz
    if len(beats) < (3 if duration_s > 4 else 2):
        return Pulse(power, beats_s)
    alike = _likeness(beat_shapes(change, hz, beats_s))
    rhythm = rhythm_of(beats_s, alike, blind, duration_s)
    if rhythm is None or not RATES[0] < rhythm.per_minute < RATES[1]:
        return Pulse(power, beats_s)

    # With few samples to a beat, a real upstroke fits into one as well.
    sporadic = rhythm.scatter > 0.1 and 60 * rate_hz / rhythm.per_minute > 15
    if sporadic and _are_knocks(wave, rate_hz, beats, using.smoothing_s):
        return Pulse(power, beats_s, absent=False)

    doubt = max(0.0, 1 - sum(alike) / len(alike)) + UNEVEN_HEIGHTS * _unevenness(beats)
    steadiness = max(0.0, 1 - rhythm.scatter / NO_RHYTHM)
    by_shape = EXCUSED + EXCUSED_BY_SHAPE * _share(skew - CHANCE_SKEW, 1 - CHANCE_SKEW)
    # A few beats may be alike, or evenly spaced, by chance.
    excused = using.leniency * (
        by_shape * _share(len(beats) - 1, 2)
        + EXCUSED_BY_RHYTHM * steadiness * _share(len(beats) - 2, 10)
    )
    seen = max(0.0, 1 - rhythm.lost_s / duration_s)
    quality = seen * excused / (excused + doubt)
    return Pulse(power, beats_s, rhythm, quality, doubt < excused, skew < 2 * CHANCE_SKEW)


def beat_shapes(change: Signal, rate_hz: float, beats_s: tuple[float, ...]) -> Signal:
    """A row for each beat, aligned on its upstroke, with 0 beyond the window's ends.

    They are cut to fit the short intervals, so that an early beat does not spoil the one before.
    """
    intervals = sorted([b - a for a, b in pairwise(beats_s)])
    short = intervals[len(intervals) // 4] * rate_hz
    at = np.multiply(beats_s, rate_hz)[:, None] + np.arange(-int(0.3 * short), 0.6 * short)
    return np.asarray(np.interp(at, np.arange(len(change)), change, left=0, right=0))


def _likeness(shapes: Signal) -> list[float]:
    """Each beat's correlation with the sum of the others, whatever its height."""
    shapes = shapes / np.sqrt((shapes * shapes).sum(axis=1, keepdims=True) + 1e-200)
    others = (shapes.sum(axis=0) - shapes) * (shapes != 0)
    sizes = np.sqrt((others * others).sum(axis=1) + 1e-200)
    alike: list[float] = ((shapes * others).sum(axis=1) / sizes).tolist()
    return alike


def _unevenness(beats: list[Upstroke]) -> float:
    """The squared coefficient of variation of the upstrokes' steepness."""
    heights = [max(each.steepness, each.lift / 2) for each in beats]
    return max(0.0, len(heights) * sum([each * each for each in heights]) / sum(heights) ** 2 - 1)


def _are_knocks(wave: Signal, rate_hz: float, beats: list[Upstroke], smoothing_s: float) -> bool:
    """Steps and spikes are alike and lopsided too, but no artery fills within one sample."""
    steps = np.abs(wave[1:] - wave[:-1])
    reach = max(1, round(2 * smoothing_s * rate_hz))
    at = np.array([int(each.time_s * rate_hz) for each in beats])
    jumps = steps.take(at[:, None] + np.arange(-reach, reach + 1), mode="clip").max(axis=1)
    height = median([each.steepness for each in beats]) * smoothing_s * sqrt(2 * pi)
    return median(jumps.tolist()) > 0.95 * height


def _share(part: float, whole: float) -> float:
    return min(1.0, max(0.0, part / whole))
