"""When the cuff went up and came down, where nobody says."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gateway.tables._table import Numbers

_OCCLUDING_MMHG = 100  # half of the standard's pressure
_MOST_POINTS = 4_000
_MEDIAN_POINTS = 5
_RISE_S = 30  # the recovery is the largest step between the means of two such times
_BEFORE_S = 1_200  # the furthest back that the inflation is looked for
_SHORTEST_S = 30  # of an occlusion
_LEAST_CHANGE, _LEAST_CHANGE_IN_NOISE = 3.0, 3.0
_CANDIDATES = 40


def from_pressure(times_s: Numbers, mmhg: Numbers) -> tuple[float, float] | None:
    """The longest time that the cuff is up, if it is seen to go up and to come down."""
    known = np.isfinite(mmhg)
    times_s, up = times_s[known], mmhg[known] >= _OCCLUDING_MMHG
    edges = np.flatnonzero(np.diff(up)) + 1
    edges_s = times_s[edges[int(up[:1].any()) :]].tolist()
    spells = zip(edges_s[::2], edges_s[1::2], strict=False)
    return max(spells, key=lambda each: each[1] - each[0], default=None)


def from_curve(times_s: Numbers, saturation: Numbers) -> tuple[float, float] | None:
    """The corners of a ramp fitted to the recovery, and of another fitted to the fall before it."""
    times_s, values = _despiked(times_s, saturation)
    sums = np.append(0.0, np.cumsum(values))
    now = np.arange(len(times_s))
    before, after = (times_s.searchsorted(times_s + each) for each in (-_RISE_S, _RISE_S))
    inner = (now - before > 1) & (after - now > 1)
    if not inner.any():
        return None
    before, now, after = before[inner], now[inner], after[inner]
    steps = (sums[after] - sums[now]) / (after - now) - (sums[now] - sums[before]) / (now - before)
    middle_s = times_s[now[steps.argmax()]]

    near = np.abs(times_s - middle_s) <= 1.5 * _RISE_S
    release_s, rise, _ = _ramp(times_s[near], values[near])
    earlier = (times_s <= release_s) & (times_s > release_s - _BEFORE_S)
    if earlier.sum() < _MEDIAN_POINTS:
        return None
    inflate_s, fall, noise = _ramp(times_s[earlier], values[earlier])
    least = max(_LEAST_CHANGE, _LEAST_CHANGE_IN_NOISE * noise)
    if min(rise, -fall) < least or release_s - inflate_s < _SHORTEST_S:
        return None
    return float(round(inflate_s)), float(round(release_s))


def _despiked(times_s: Numbers, values: Numbers) -> tuple[Numbers, Numbers]:
    """About a point a second at most. A median keeps corners where they are."""
    width_s = max(1.0, np.ptp(times_s) / _MOST_POINTS)
    _, bins, counts = np.unique(times_s // width_s, return_inverse=True, return_counts=True)
    times_s, values = np.bincount(bins, times_s) / counts, np.bincount(bins, values) / counts
    padded = np.pad(values, _MEDIAN_POINTS // 2, "reflect")
    return times_s, np.median(sliding_window_view(padded, _MEDIAN_POINTS), axis=1)


def _ramp(times_s: Numbers, values: Numbers) -> tuple[float, float, float]:
    """Level, then straight, then level, by least squares: its start, height and residual."""
    centred = values - values.mean()
    start_s = end_s = (times_s[0] + times_s[-1]) / 2
    reach_s, height, explained = np.ptp(times_s) / 2, 0.0, 0.0
    for _ in range(3):  # each search is around the best of the one before
        offsets_s = np.linspace(-reach_s, reach_s, _CANDIDATES)
        grid = np.meshgrid(start_s + offsets_s, end_s + offsets_s)
        starts_s, ends_s = np.clip(grid, times_s[0], times_s[-1]).reshape(2, -1)
        starts_s, ends_s = starts_s[starts_s < ends_s], ends_s[starts_s < ends_s]
        shapes = np.clip((times_s - starts_s[:, None]) / (ends_s - starts_s)[:, None], 0, 1)
        shapes -= shapes.mean(axis=1, keepdims=True)
        products, squares = shapes @ centred, np.sum(shapes**2, axis=1)
        best = int(np.argmax(products**2 / squares))
        start_s, end_s = starts_s[best], ends_s[best]
        height, explained = products[best] / squares[best], products[best] ** 2 / squares[best]
        reach_s /= 8
    return start_s, height, float(np.sqrt(max(centred @ centred - explained, 0) / len(values)))
