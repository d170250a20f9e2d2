"""The beats in a deflation, each measured on its upstroke.

An upstroke is short, so a valve's step or a change of speed elsewhere in the beat leaves it alone.
"""

from dataclasses import dataclass

import numpy as np

from gateway.signals._cuff_curve import HZ, Indices, Mask, highest_near, smooth
from gateway.signals._cuff_reasons import NO_PULSE, NoReading
from gateway.signals._filters import Signal

PERIOD_S = (0.24, 2.0)  # 250 to 30 /min
FEWEST = 5
COUNTED = 0.5  # beats this tall, against those of the reading, count towards the pulse rate
MOST_BROKEN = 0.25  # of an irregular rhythm's intervals, if its rate is to be known
ALL_BROKEN = 0.75  # one uneven wave to each step may be slow wander, cut up by the steps
REGULAR = 0.1  # of the period
NEIGHBOURS = 4  # to each side, for the shape that a beat should have


@dataclass(frozen=True, slots=True)
class Beats:
    upstrokes: Indices
    pressures: Signal
    heights: Signal
    likeness: Signal  # correlation with the beats around it
    skew: Signal  # of the slope: a pulse rises faster than it falls, and noise does not
    period: float  # in samples


def find_beats(curve: Signal, hidden: Mask) -> Beats:
    """Every upstroke that is clear of the hidden samples. Where there is no pulse, it is noise."""
    rise = _without_drift(np.gradient(curve), hidden, 0.7 * HZ)
    period = _period(rise, hidden)
    slope = smooth(rise, min(0.04 * period, 0.03 * HZ))
    wave = np.cumsum(slope)
    before, after = round(min(0.25 * period, 0.2 * HZ)), round(min(0.35 * period, 0.25 * HZ))
    upstrokes = _peaks(smooth(rise, min(0.06 * period, 0.05 * HZ)), round(0.55 * period))
    upstrokes = upstrokes[(upstrokes > before) & (upstrokes < len(curve) - after - 1)]
    feet = upstrokes - wave[upstrokes[:, None] - np.arange(before)].argmin(axis=1)
    tops = upstrokes + wave[upstrokes[:, None] + np.arange(after)].argmax(axis=1)
    hidden_so_far = np.cumsum(hidden)
    clear = hidden_so_far[tops + 2] == hidden_so_far[feet - 2]
    feet, tops, upstrokes = feet[clear], tops[clear], upstrokes[clear]
    if len(upstrokes) < FEWEST:
        raise NoReading(NO_PULSE)
    level = smooth(curve, 0.03 * HZ)
    around = upstrokes[:, None] + np.arange(-round(0.35 * period), round(0.6 * period))
    around = around.clip(0, len(curve) - 1)
    likeness, skew = _shapes(slope[around], ~hidden[around])
    pressures = (level[feet] + level[tops]) / 2
    return Beats(upstrokes, pressures, wave[tops] - wave[feet], likeness, skew, period)


def pulse_rate(beats: Beats, within: Mask, usable: Mask, hidden: Mask) -> float | None:
    """Beats over time. Only a steady rhythm tells how many beats the hidden samples held."""
    tall = usable & (beats.heights > COUNTED * np.median(beats.heights[within]))
    periods = np.diff(beats.upstrokes) / beats.period
    used = tall[1:] & tall[:-1] & (periods < 3.5)
    if used.sum() < 2:
        return None
    periods, broken = periods[used], np.diff(np.cumsum(hidden)[beats.upstrokes])[used] > 0
    counts = np.round(periods).clip(1)
    if np.quantile(np.abs(periods - counts), 0.75) > 1.5 * REGULAR:
        if broken.mean() > ALL_BROKEN:
            raise NoReading(NO_PULSE)
        if broken.mean() > MOST_BROKEN:
            return None
        counts = np.where(broken, counts, 1)
    return float(60 * HZ * counts.sum() / (periods.sum() * beats.period))


def is_regular(periods: Signal) -> bool:
    """Whether intervals, given in periods, are mostly one period or, past a lost beat, two."""
    return bool(np.median(np.abs(periods - np.round(periods).clip(1, 2))) < REGULAR)


def _without_drift(slope: Signal, hidden: Mask, sd: float) -> Signal:
    seen = (~hidden).astype(np.float64)
    drift = smooth(slope * seen, sd) / np.maximum(smooth(seen, sd), 1e-3)
    return (slope - drift) * seen


def _peaks(signal: Signal, reach: int) -> Indices:
    return np.flatnonzero((signal == highest_near(signal, reach)) & (signal > 1e-5))


def _period(rise: Signal, hidden: Mask) -> float:
    """The median interval between steep upstrokes. Autocorrelation would need a regular rhythm."""
    slope = smooth(rise, 0.045 * HZ)
    peaks = _peaks(slope, round(0.18 * HZ))
    peaks = peaks[slope[peaks] > 0.55 * highest_near(slope, HZ)[peaks]]
    if len(peaks) < FEWEST:
        raise NoReading(NO_PULSE)
    weights = np.minimum(slope[peaks[1:]], slope[peaks[:-1]])
    weights = np.minimum(weights, np.quantile(weights, 0.8)) ** 2  # movement must not outvote
    weights[np.diff(np.cumsum(hidden)[peaks]) > 0] *= 0.1  # a step may hide a beat
    intervals = np.diff(peaks)
    order = intervals.argsort()
    total = np.cumsum(weights[order])
    median = intervals[order][np.searchsorted(total, total[-1] / 2)]
    return float(np.clip(median, PERIOD_S[0] * HZ, PERIOD_S[1] * HZ))


def _shapes(slopes: Signal, seen: Mask) -> tuple[Signal, Signal]:
    """The likeness and the skew of each row."""
    units = _unit(slopes * seen)
    totals = np.cumsum(np.pad(units, ((NEIGHBOURS + 1, NEIGHBOURS), (0, 0))), axis=0)
    others = totals[2 * NEIGHBOURS + 1 :] - totals[: len(units)] - units
    likeness = (units * _unit(others * seen)).sum(axis=1)
    return likeness, (units**3).sum(axis=1) * np.sqrt(seen.sum(axis=1))


def _unit(rows: Signal) -> Signal:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12))
