"""Pulse rate and signal quality from one window of a pleth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import Signal, slope, without_wander
from gateway.signals._pleth_beats import find_beats, median
from gateway.signals._pleth_damage import Span, bridge_gaps, find_damage, step_of
from gateway.signals._pleth_rhythm import Rhythm, likeness, rhythm_of

WINDOW_S = 8
METHOD = "pleth-upstroke/1"
PARAMETERS = {"window_s": WINDOW_S}

SMOOTHING_S = (0.03, 0.06)
WANDER_S = 2.0
ADEQUATE = 0.5
K = dict(base=0.02, skew=0.08, steady=0.14, sc=0.25, n=10, amp=0.1, second=0.6)


@dataclass(frozen=True, slots=True)
class PlethVerdict:
    pulse_rate: float | None
    quality: float
    adequate: bool
    reason: str | None
    irregular: bool = False
    beats_s: tuple[float, ...] = ()


def attempt(wave, rate_hz, raw, sm, blind, strict):
    rise, hz = slope(wave, rate_hz, sm)
    rise = without_wander(rise, hz, WANDER_S)
    power = rise @ rise / len(rise)
    if not power > 0:
        return 0, None, []
    skew = float((rise * rise) @ rise / len(rise) / power**1.5)
    if raw or skew < 0:
        rise, skew = -rise, -skew
    beats = find_beats(rise, hz)
    times = [each.time_s for each in beats]
    if len(times) < 3:
        return 0, None, times
    alike = likeness(rise, hz, times)
    rh = rhythm_of(times, alike, blind, len(wave) / rate_hz)
    if not rh or not 23.5 < rh.per_minute < 265:
        return 0, None, times
    A = [b.steepness for b in beats]
    n = len(A)
    var = n * sum([a * a for a in A]) / sum(A) ** 2 - 1
    mis = max(0, 1 - sum(alike) / n) + K["amp"] * var
    allowed = K["base"] + K["skew"] * min(1, max(0, skew - 0.3) / 0.7) + K["steady"] * max(0, 1 - rh.scatter / K["sc"]) * min(1, (n - 2) / K["n"])
    allowed *= strict
    return allowed / (allowed + mis) * (1 - rh.lost_s * rate_hz / len(wave)), rh, times


def analyse(samples: ArrayLike, rate_hz: float, *, raw: bool = False) -> PlethVerdict:
    wave = np.asarray(samples, dtype=np.float64)
    if len(wave) < 2 * rate_hz:
        return PlethVerdict(None, 0.0, False, "too_short")
    wave, gaps = bridge_gaps(wave, rate_hz)
    damage = find_damage(wave, rate_hz)
    q, rh, times = attempt(wave, rate_hz, raw, SMOOTHING_S[0], gaps + damage.blind, 1)
    if q < 0.5 and K["second"]:
        again = attempt(wave, rate_hz, raw, SMOOTHING_S[1], gaps + damage.blind, K["second"])
        if again[0] >= 0.5:
            q, rh, times = again
    q *= 1 - damage.clipped
    if damage.clipped > 0.25:
        return PlethVerdict(None, min(q, 0.49), False, "clipping", False, tuple(times))
    if q < 0.5:
        return PlethVerdict(None, q, False, "motion", False, tuple(times))
    return PlethVerdict(rh.per_minute, q, True, None, rh.irregular, tuple(times))
