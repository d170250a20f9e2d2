"""A smooth envelope through the heights of the beats, which a few wrong ones do not bend."""

import numpy as np

from gateway.signals._cuff_curve import Mask, running_median
from gateway.signals._cuff_reasons import NO_PULSE, TOO_FEW_BEATS, NoReading
from gateway.signals._filters import Signal

FEWEST_BEATS = 8
GRID_MMHG = 0.5
SMOOTHING = 0.15  # SD of the kernel, as a part of the envelope's width at half height
OUTLIER = 0.3  # of the maximum


def fit_envelope(pressures: Signal, heights: Signal) -> tuple[Signal, Signal, Signal]:
    """From beats in rising pressure: a grid, the envelope on it, and each beat's distance from it.

    Both are parts of the maximum. A beat farther than OUTLIER has had little or no say.
    """
    if len(pressures) < FEWEST_BEATS:
        raise NoReading(TOO_FEW_BEATS)
    rough = running_median(heights, 2)
    largest = float(rough.max())
    if largest <= 0 or pressures[-1] - pressures[0] < 4 * GRID_MMHG:
        raise NoReading(NO_PULSE)
    heights, rough = np.minimum(heights, 10 * largest) / largest, rough / largest
    grid = np.arange(pressures[0], pressures[-1] + GRID_MMHG / 2, GRID_MMHG)
    low, high = main_hump(np.interp(grid, pressures, rough))
    gaps = np.diff(pressures[(pressures >= grid[low]) & (pressures <= grid[high - 1])])
    spacing = float(np.quantile(gaps, 0.8)) if len(gaps) else 0
    sd = max(SMOOTHING * (high - low) * GRID_MMHG, 0.7 * spacing, 2 * GRID_MMHG)
    kept: Mask = np.abs(heights - rough) < 1.5 * OUTLIER
    for _ in range(2):
        if kept.sum() < FEWEST_BEATS:
            raise NoReading(TOO_FEW_BEATS)
        envelope = _local_parabolas(grid, pressures[kept], heights[kept], sd)
        top = envelope[slice(*main_hump(envelope))].max()
        distances = np.abs(heights - np.interp(pressures, grid, envelope)) / top
        kept = distances < OUTLIER
    return grid, envelope / top, distances


def main_hump(envelope: Signal) -> tuple[int, int]:
    """The start and stop of the stretch with the most area above half the maximum."""
    total = np.concatenate([[0], np.cumsum(envelope - envelope.max() / 2)])
    stop = max(1, int((total - np.minimum.accumulate(total)).argmax()))
    return int(total[:stop].argmin()), stop


def _local_parabolas(grid: Signal, pressures: Signal, heights: Signal, sd: float) -> Signal:
    """Least squares around each grid point. Unlike an average, it keeps a peak's height."""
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
