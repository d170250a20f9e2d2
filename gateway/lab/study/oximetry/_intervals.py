"""95 % confidence intervals in which the subject, not the pair, is what was sampled."""

import math
from functools import lru_cache

import numpy as np

from gateway.tables._table import Numbers

Interval = tuple[float, float]

RESAMPLES = 2000
# Fewer subjects have too few resamples that differ; with more, Student's t is as good.
RESAMPLED_SUBJECTS = range(8, 501)

_TAIL = 0.025
_SEED = 9706
_STEPS = 20_000


@lru_cache(maxsize=256)
def student_t(degrees: int) -> float:
    """The 97.5th percentile. With t = sqrt(df) tan(a), the density is as cos(a)^(df - 1)."""
    angles = np.linspace(0, min(math.pi / 2, 10 / math.sqrt(degrees)), _STEPS)
    density = np.cos(angles) ** (degrees - 1)
    area = np.cumsum(density) - (density + density[0]) / 2  # by trapezoids
    return math.sqrt(degrees) * math.tan(np.interp((1 - 2 * _TAIL) * area[-1], area, angles))


def around(value: float, standard_error: float, degrees: int) -> Interval:
    half = student_t(degrees) * standard_error if degrees > 0 else math.nan
    return value - half, value + half


def root_mean_square_interval(squares: Numbers, counts: Numbers) -> Interval:
    """From each subject's sum of squares and count: a studentised bootstrap of the logarithm."""
    if len(counts) < 2:
        return math.nan, math.nan
    if not squares.any():
        return 0.0, 0.0
    centre, error = map(float, _log_mean_square(squares, counts))
    low, high = around(centre, error, len(counts) - 1)
    if len(counts) in RESAMPLED_SUBJECTS:
        below, above = _resampled_t(squares, counts, centre)
        # Subjects who are nearly all alike leave the resampled t without bounds.
        if max(-below, above) * error < math.log(1e4):
            low, high = centre - above * error, centre - below * error
    return math.exp(low / 2), math.exp(high / 2)


def _resampled_t(squares: Numbers, counts: Numbers, centre: float) -> Interval:
    # Sorted, so that neither names nor the order of rows matter. RandomState's stream is frozen.
    order = np.lexsort((counts, squares.round(6)))
    drawn = order[np.random.RandomState(_SEED).randint(len(order), size=(RESAMPLES, len(order)))]
    with np.errstate(divide="ignore", invalid="ignore"):
        centres, errors = _log_mean_square(squares[drawn], counts[drawn])
        t = np.sort(np.nan_to_num((centres - centre) / errors, posinf=1e100, neginf=-1e100))
    outside = int(_TAIL * RESAMPLES)
    return float(t[outside - 1]), float(t[-outside])


def _log_mean_square(squares: Numbers, counts: Numbers) -> tuple[Numbers, Numbers]:
    """Over the last axis, with its standard error as a ratio estimator."""
    people, total = squares.shape[-1], squares.sum(-1)
    mean_square = total / counts.sum(-1)
    residuals = squares - np.expand_dims(mean_square, -1) * counts
    error = np.sqrt((residuals**2).sum(-1) * people / (people - 1)) / total
    return np.log(mean_square), error
