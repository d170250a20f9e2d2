"""Pressures from the heights of the pulses, by fixed ratios of the envelope's maximum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.signals._cuff_fit import OUTLIER, fit_envelope, main_hump
from gateway.signals._cuff_reasons import (
    IMPLAUSIBLE,
    MOTION,
    NO_DIASTOLIC_SIDE,
    NO_SYSTOLIC_SIDE,
    TOO_FEW_BEATS,
    NoReading,
)
from gateway.signals._filters import Signal

# As in BioMed Research International 2017, article 5201069, figure 2.
SYSTOLIC_RATIO = 0.5
DIASTOLIC_RATIO = 0.7
MEAN_RATIO = 0.9  # the mean is the centre of what lies above this: a flat top has no one maximum

FEWEST_WITHIN = 4  # beats between systolic and diastolic
GAP_MMHG = 17  # between beats: two steps of 8 mmHg
GAP = (0.25, 0.7)  # but within these parts of the pulse pressure
SCATTER = 0.2  # of the maximum, for two beats in three
VALLEY = 0.2  # of the maximum
RIVAL = 0.3  # the area of a second hump, against the first


@dataclass(frozen=True, slots=True)
class Pressures:
    systolic: float
    mean: float
    diastolic: float


def read_envelope(pressures: Signal, heights: Signal, missing: Mapping[str, Signal]) -> Pressures:
    """`missing` has the pressures at which beats could not be measured, by the reason."""
    order = pressures.argsort()
    pressures = pressures[order]
    grid, envelope, distances = fit_envelope(pressures, heights[order])
    low, high = main_hump(envelope)
    top = low + int(envelope[low:high].argmax())
    found = Pressures(
        _crossing(grid[top:], envelope[top:], SYSTOLIC_RATIO),
        float(np.average(grid[low:high], weights=np.maximum(envelope[low:high] - MEAN_RATIO, 0))),
        _crossing(grid[top::-1], envelope[top::-1], DIASTOLIC_RATIO),
    )
    kept = distances < OUTLIER
    moved = np.concatenate([missing.get(MOTION, []), pressures[~kept]])
    _check_cover(found, pressures[kept], {**missing, MOTION: moved})
    _check_one_hump(found, grid, envelope)
    within = (pressures >= found.diastolic) & (pressures <= found.systolic)
    if max(np.quantile(each, 0.68) for each in (distances, distances[within])) > SCATTER:
        raise NoReading(MOTION)
    if not _is_plausible(found):
        raise NoReading(IMPLAUSIBLE)
    return found


def _crossing(outward: Signal, envelope: Signal, ratio: float) -> float:
    """Where the envelope falls through the ratio and, on balance, stays under it."""
    last = int(np.cumsum(envelope - ratio).argmax())
    pair = [min(last + 1, len(envelope) - 1), last]
    return float(np.interp(ratio, envelope[pair], outward[pair]))


def _check_cover(found: Pressures, pressures: Signal, missing: Mapping[str, Signal]) -> None:
    """There must be beats all the way, and two beyond each end: one may be small by chance."""
    systolic, diastolic = found.systolic, found.diastolic
    least, most = (part * (systolic - diastolic) for part in GAP)
    widest = min(max(GAP_MMHG, least), most)
    first = int(np.searchsorted(pressures, diastolic))
    stop = int(np.searchsorted(pressures, systolic, "right"))
    if stop > len(pressures) - 2:
        raise NoReading(_cause(missing, systolic, systolic + widest, NO_SYSTOLIC_SIDE))
    if first < 2:
        raise NoReading(_cause(missing, diastolic - widest, diastolic, NO_DIASTOLIC_SIDE))
    needed = pressures[first - 2 : stop + 2]
    gaps = np.diff(needed)
    gaps[[0, -1]] *= 0.8  # these only confirm
    if gaps.max() > widest:
        low, high = needed[gaps.argmax() :][:2]
        raise NoReading(_cause(missing, low, high, TOO_FEW_BEATS))
    if stop - first < FEWEST_WITHIN:
        raise NoReading(TOO_FEW_BEATS)


def _cause(missing: Mapping[str, Signal], low: float, high: float, otherwise: str) -> str:
    for reason, pressures in missing.items():
        if ((pressures > low) & (pressures < high)).sum() >= 2:
            return reason
    return otherwise


def _check_one_hump(found: Pressures, grid: Signal, envelope: Signal) -> None:
    within = (grid >= found.diastolic) & (grid <= found.systolic)
    hump = np.where(within, envelope, 0)
    rim = np.minimum(np.maximum.accumulate(hump), np.maximum.accumulate(hump[::-1])[::-1])
    excess = np.maximum(envelope - DIASTOLIC_RATIO, 0)
    if (rim - hump).max() > VALLEY or excess[~within].sum() > RIVAL * excess[within].sum():
        raise NoReading(MOTION)


def _is_plausible(found: Pressures) -> bool:
    pulse_pressure = found.systolic - found.diastolic
    return 5 <= found.diastolic < found.mean < found.systolic <= 300 and pulse_pressure >= max(
        10, 0.1 * found.systolic
    )
