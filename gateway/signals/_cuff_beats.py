"""The beats in a deflation, each measured on its upstroke.

An upstroke is short, so a valve's step or a change of speed elsewhere in the beat leaves it alone.
"""

from dataclasses import dataclass

import numpy as np

from gateway.signals._cuff_curve import HZ, Indices, Mask, highest_near, smooth
from gateway.signals._cuff_reasons import NO_PULSE, NoReading
from gateway.signals._filters import Signal


@dataclass(frozen=True, slots=True)
class Beats:
    times_s: Signal
    pressures: Signal
    heights: Signal
    period_s: float


def find_beats(curve: Signal, hidden: Mask) -> Beats:
    slope = np.gradient(curve)
    seen = (~hidden).astype(np.float64)
    drift = smooth(slope * seen, 0.7 * HZ) / np.maximum(smooth(seen, 0.7 * HZ), 1e-3)
    rise = (slope - drift) * seen
    period = _period(rise)
    sharp = smooth(rise, min(0.06 * period, 0.05 * HZ))
    upstrokes = _peaks(sharp, round(0.55 * period))
    wave = np.cumsum(smooth(rise, min(0.04 * period, 0.03 * HZ)))
    before, after = round(min(0.25 * period, 0.2 * HZ)), round(min(0.35 * period, 0.3 * HZ))
    upstrokes = upstrokes[(upstrokes >= before) & (upstrokes < len(curve) - after)]
    feet = upstrokes - wave[upstrokes[:, None] - np.arange(before)].argmin(axis=1)
    tops = upstrokes + wave[upstrokes[:, None] + np.arange(after)].argmax(axis=1)
    count = np.cumsum(hidden)
    clear = count[np.minimum(tops + 2, len(curve) - 1)] == count[np.maximum(feet - 2, 0)]
    feet, tops, upstrokes = feet[clear], tops[clear], upstrokes[clear]
    level = smooth(curve, 0.03 * HZ)
    pressures = (level[feet] + level[tops]) / 2
    return Beats(tops / HZ, pressures, wave[tops] - wave[feet], period / HZ)


def _peaks(signal: Signal, reach: int) -> Indices:
    return np.flatnonzero((signal == highest_near(signal, reach)) & (signal > 1e-5))


def _period(rise: Signal) -> float:
    sharp = smooth(rise, 0.045 * HZ)
    peaks = _peaks(sharp, round(0.18 * HZ))
    near = highest_near(sharp, HZ)
    strong = peaks[(sharp[peaks] > 0.5 * near[peaks])]
    if len(strong) < 5:
        raise NoReading(NO_PULSE)
    weights = np.minimum(sharp[strong[1:]], sharp[strong[:-1]]) ** 2
    intervals = np.diff(strong)
    order = intervals.argsort()
    total = np.cumsum(weights[order])
    return float(np.clip(intervals[order][np.searchsorted(total, total[-1] / 2)], 24, 200))
