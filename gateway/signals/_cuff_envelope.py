"""Pressures from the heights of the pulses, by fixed ratios of the envelope's maximum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.signals._cuff_curve import Mask, running_median
from gateway.signals._cuff_reasons import (
    IMPLAUSIBLE,
    MOTION,
    NO_DIASTOLIC_SIDE,
    NO_PULSE,
    NO_SYSTOLIC_SIDE,
    TOO_FEW_BEATS,
    NoReading,
)
from gateway.signals._filters import Signal

# As in BioMed Research International 2017, article 5201069, figure 2.
SYSTOLIC_RATIO = 0.5
DIASTOLIC_RATIO = 0.7
MEAN_RATIO = 0.9  # the mean is the centre of what lies above this: a flat top has no one maximum

FEWEST_BEATS = 8
FEWEST_WITHIN = 4  # between systolic and diastolic
FEWEST_BEYOND = 2  # one small beat does not show that the pulses have faded
SMOOTHING = 0.15  # SD of the kernel, as a part of the envelope's width
OUTLIER = 0.3  # heights from here on are parts of the maximum
SCATTER = 0.2
RIVAL = 0.3  # the area of a second hump, against the first
GAP_MMHG = 13  # or GAP of the pulse pressure, if that is more
GAP = 0.35
GRID_MMHG = 0.5


@dataclass(frozen=True, slots=True)
class Pressures:
    systolic: float
    mean: float
    diastolic: float


def read_envelope(pressures: Signal, heights: Signal, missing: Mapping[str, Signal]) -> Pressures:
    """`missing` has the pressures at which beats could not be measured, by the reason."""
    if len(pressures) < FEWEST_BEATS:
        raise NoReading(TOO_FEW_BEATS)
    order = pressures.argsort()
    pressures, heights = pressures[order], heights[order]
    rough = running_median(heights, 2)
    if rough.max() <= 0 or np.ptp(pressures) < 4 * GRID_MMHG:
        raise NoReading(NO_PULSE)
    heights, rough = np.minimum(heights / rough.max(), 10), rough / rough.max()
    grid = np.arange(pressures[0], pressures[-1] + GRID_MMHG / 2, GRID_MMHG)
    envelope, kept = _fit(grid, pressures, heights, rough)
    scatter = np.abs(heights - np.interp(pressures, grid, envelope))
    low, high = _hump(envelope - SYSTOLIC_RATIO * envelope.max())
    top = low + int(envelope[low:high].argmax())
    envelope, scatter = envelope / envelope[top], scatter / envelope[top]
    crown = np.maximum(envelope[low:high] - MEAN_RATIO, 0)
    found = Pressures(
        _crossing(grid[top:], envelope[top:], SYSTOLIC_RATIO),
        float(np.average(grid[low:high], weights=crown)),
        _crossing(grid[top::-1], envelope[top::-1], DIASTOLIC_RATIO),
    )
    _check_cover(found, pressures[kept], {**missing, "": pressures[~kept]})
    within = (pressures >= found.diastolic) & (pressures <= found.systolic)
    excess = np.maximum(envelope - DIASTOLIC_RATIO, 0)
    rival = excess[(grid < found.diastolic) | (grid > found.systolic)].sum()
    if np.quantile(scatter[within], 0.68) > SCATTER or rival > RIVAL * (excess.sum() - rival):
        raise NoReading(MOTION)
    if not _is_plausible(found):
        raise NoReading(IMPLAUSIBLE)
    return found


def _fit(grid: Signal, pressures: Signal, heights: Signal, rough: Signal) -> tuple[Signal, Mask]:
    """The envelope on the grid, and the beats that were not outliers."""
    low, high = _hump(np.interp(grid, pressures, rough) - SYSTOLIC_RATIO)
    width = max((high - low) * GRID_MMHG, 5)
    gaps = np.diff(pressures[(pressures >= grid[low]) & (pressures <= grid[high - 1])])
    spacing = float(np.quantile(gaps, 0.8)) if len(gaps) else 0
    sd = max(SMOOTHING * width, 0.7 * spacing)
    kept = np.abs(heights - rough) < 1.5 * OUTLIER
    envelope = _local_parabolas(grid, pressures[kept], heights[kept], sd)
    kept = np.abs(heights - np.interp(pressures, grid, envelope)) < OUTLIER * envelope.max()
    if kept.sum() < FEWEST_BEATS:
        raise NoReading(TOO_FEW_BEATS)
    return _local_parabolas(grid, pressures[kept], heights[kept], sd), kept


def _local_parabolas(grid: Signal, pressures: Signal, heights: Signal, sd: float) -> Signal:
    """Weighted least squares around each grid point. Unlike an average, it keeps a peak's height."""
    away = (pressures - grid[:, None]) / sd
    squared = away * away
    weights = np.exp(-0.5 * np.minimum(squared - squared.min(axis=1, keepdims=True), 200))
    terms = [weights]
    for _ in range(4):
        terms.append(terms[-1] * away)
    moments = np.array([term.sum(axis=1) for term in terms]).T
    # A little stiffness keeps the parabola from swinging where it has beats on one side only.
    normal = moments[:, [[0, 1, 2], [1, 2, 3], [2, 3, 4]]] + np.diag([0, 0.1, 0.3])
    sums = np.array([term @ heights for term in terms[:3]]).T
    fitted = np.linalg.solve(normal, sums[:, :, None])[:, 0, 0]
    return np.asarray(fitted.clip(1e-6, heights.max(initial=1e-6)))


def _hump(excess: Signal) -> tuple[int, int]:
    """The start and stop of the stretch with the largest sum."""
    total = np.concatenate([[0], np.cumsum(excess)])
    stop = max(1, int((total - np.minimum.accumulate(total)).argmax()))
    return int(total[:stop].argmin()), stop


def _crossing(outward: Signal, envelope: Signal, ratio: float) -> float:
    """Where the envelope falls through the ratio and, on balance, stays under it."""
    last = int(np.cumsum(envelope - ratio).argmax())
    pair = [min(last + 1, len(envelope) - 1), last]
    return float(np.interp(ratio, envelope[pair], outward[pair]))


def _check_cover(found: Pressures, pressures: Signal, missing: Mapping[str, Signal]) -> None:
    """There must be beats all the way from above systolic to below diastolic."""
    widest = max(GAP_MMHG, GAP * (found.systolic - found.diastolic))
    edges = np.concatenate([[-np.inf], pressures, [np.inf]])
    first = int(np.searchsorted(edges, found.diastolic)) - 1
    last = int(np.searchsorted(edges, found.systolic, "right"))
    if last > len(pressures) + 1 - FEWEST_BEYOND:
        raise NoReading(_cause(missing, found.systolic, found.systolic + widest, NO_SYSTOLIC_SIDE))
    if first < FEWEST_BEYOND:
        low = found.diastolic - widest
        raise NoReading(_cause(missing, low, found.diastolic, NO_DIASTOLIC_SIDE))
    gap = first + int(np.diff(edges[first : last + 1]).argmax())
    if edges[gap + 1] - edges[gap] > widest:
        raise NoReading(_cause(missing, edges[gap], edges[gap + 1], TOO_FEW_BEATS))
    if last - first - 1 < FEWEST_WITHIN:
        raise NoReading(TOO_FEW_BEATS)


def _cause(missing: Mapping[str, Signal], low: float, high: float, otherwise: str) -> str:
    for reason, pressures in missing.items():
        if ((pressures > low) & (pressures < high)).sum() >= 2:
            return reason or MOTION
    return otherwise


def _is_plausible(found: Pressures) -> bool:
    pulse_pressure = found.systolic - found.diastolic
    return 5 <= found.diastolic < found.mean < found.systolic <= 300 and pulse_pressure >= max(
        10, 0.1 * found.systolic
    )
