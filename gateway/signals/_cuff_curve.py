"""A cuff curve, checked and brought to one sample rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gateway.signals._cuff_reasons import NO_SIGNAL, TOO_COARSE, NoReading
from gateway.signals._filters import Signal

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

HZ = 100
LOWEST_HZ = 24.5  # 25 Hz by a slow clock
COARSE_MMHG = 0.45
RANGE_MMHG = (-50, 400)  # anything else is a sentinel or a fault
SHORTEST_S = 2
LONGEST_S = 1800
BRIDGED_S = 0.085  # a straight line over this much hides no beat


def prepare(samples: Signal, rate_hz: float) -> tuple[Signal, Mask, float]:
    """The curve at HZ, where it was lost, and the time of its first value."""
    if not rate_hz >= LOWEST_HZ:
        raise NoReading(TOO_COARSE)
    known = np.flatnonzero((samples > RANGE_MMHG[0]) & (samples < RANGE_MMHG[1]))
    if not len(known):
        raise NoReading(NO_SIGNAL)
    known = known[known >= known[-1] - LONGEST_S * rate_hz]
    values = samples[known]
    if _is_for_display(values, rate_hz):
        raise NoReading(TOO_COARSE)
    if len(known) < SHORTEST_S * rate_hz:
        raise NoReading(NO_SIGNAL)
    start_s = float(known[0] / rate_hz)
    known -= known[0]
    filled = np.interp(np.arange(known[-1] + 1), known, values)
    if rate_hz > HZ:
        filled = smooth(filled, 0.7 * rate_hz / HZ)
    places = np.arange(0, known[-1], rate_hz / HZ)
    missing_s = (np.diff(known) - 1) / rate_hz
    lost = missing_s[np.searchsorted(known, places, "right") - 1] > BRIDGED_S
    return np.interp(places, np.arange(len(filled)), filled), lost, start_s


def _is_for_display(values: Signal, rate_hz: float) -> bool:
    """Whether the values move in large steps, or are a slow stream with each one repeated."""
    levels = np.unique(values)
    if len(levels) < 5:
        return False
    held = np.diff(np.flatnonzero(np.diff(values)))
    return bool(
        np.quantile(np.diff(levels), 0.1) > COARSE_MMHG
        or np.quantile(held, 0.1) > max(1, rate_hz / LOWEST_HZ)
    )


def smooth(signal: Signal, sd: float) -> Signal:
    """Under a Gaussian of `sd` samples. The ends are mirrored, so that they keep their level."""
    half = int(3 * sd) + 1
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sd) ** 2)
    return np.convolve(np.pad(signal, half, "reflect"), kernel / kernel.sum(), "valid")


def highest_near(signal: Signal, reach: int) -> Signal:
    """The running maximum over `reach` samples to each side."""
    highest, width = np.pad(signal, reach, "edge"), 1
    while width <= 2 * reach:
        shift = min(width, 2 * reach + 1 - width)
        highest, width = np.maximum(highest[:-shift], highest[shift:]), width + shift
    return highest


def widened(mask: Mask, reach: int) -> Mask:
    return highest_near(mask.astype(np.float64), reach) > 0


def runs(mask: Mask) -> Indices:
    """A row of start and stop for each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def running_median(values: Signal, reach: int) -> Signal:
    windows = sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)
    return np.asarray(np.median(windows, axis=1))
