"""Pulse rate and signal quality from one window of a pleth."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import slope, without_wander
from gateway.signals._pleth_beats import find_beats, median

WINDOW_S = 8
METHOD = "pleth-upstroke/1"
PARAMETERS = {"window_s": WINDOW_S}


@dataclass(frozen=True, slots=True)
class PlethVerdict:
    pulse_rate: float | None
    quality: float
    adequate: bool
    reason: str | None
    irregular: bool = False
    beats_s: tuple[float, ...] = ()


def analyse(samples: ArrayLike, rate_hz: float, *, raw: bool = False) -> PlethVerdict:
    wave = np.asarray(samples, dtype=np.float64)
    if len(wave) < 2 * rate_hz:
        return PlethVerdict(None, 0.0, False, "too_short")
    if not np.isfinite(wave).all():
        return PlethVerdict(None, 0.0, False, "gap")
    rise, hz = slope(wave, rate_hz, 0.03)
    rise = without_wander(rise, hz, 2)
    if raw or (rise * rise) @ rise < 0:
        rise = -rise
    times = [each.time_s for each in find_beats(rise, hz)]
    if len(times) < 3:
        return PlethVerdict(None, 0.0, False, "no_pulse")
    intervals = [b - a for a, b in pairwise(times)]
    usual = median(intervals)
    at = (np.array(times) * hz).round().astype(int)
    shapes = rise.take(
        at[:, None] + np.arange(-int(0.3 * usual * hz), int(0.6 * usual * hz)), mode="clip"
    )
    shapes /= np.linalg.norm(shapes, axis=1)[:, None]
    quality = float((shapes.mean(0) ** 2).sum())
    if quality < 0.8:
        return PlethVerdict(None, quality, False, "motion", False, tuple(times))
    irregular = max(intervals) > 1.4 * min(intervals)
    return PlethVerdict(
        60 * len(intervals) / sum(intervals), quality, True, None, irregular, tuple(times)
    )
