"""Short zero-phase filters for one window at a time, with no state between windows."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]

WORKING_HZ = 50  # signals are filtered at this rate or up to twice it


def slope(samples: Signal, rate_hz: float, smoothing_s: float) -> tuple[Signal, float]:
    """The change per second under a Gaussian of SD `smoothing_s`, and its own sample rate.

    Its first value belongs to the first sample. A Gaussian does not ring, so it adds no wave
    that could pass for a beat.
    """
    spread = 1
    if rate_hz >= 2 * WORKING_HZ:
        factor = int(rate_hz // WORKING_HZ)
        samples, rate_hz = _decimated(samples, factor), rate_hz / factor
    elif rate_hz < WORKING_HZ:
        spread = int(-(-WORKING_HZ // rate_hz))
        rate_hz *= spread
    kernel = _gaussian(smoothing_s * rate_hz)
    # Differences first: the level drops out exactly, and the ends are padded with no slope.
    steps = np.zeros((len(samples) - 1) * spread + len(kernel))
    first = len(kernel) // 2
    steps[first : first + (len(samples) - 1) * spread] = (samples[1:] - samples[:-1]).repeat(spread)
    return np.correlate(steps, kernel) * (rate_hz / spread), rate_hz


def without_wander(signal: Signal, rate_hz: float, span_s: float) -> Signal:
    """The signal less its running mean under a bell `span_s` wide."""
    kernel, inside = _bell(round(span_s * rate_hz / 2), len(signal))
    half = len(kernel) // 2
    return signal - np.correlate(signal, kernel, "full")[half : half + len(signal)] / inside


def _decimated(samples: Signal, factor: int) -> Signal:
    """Every `factor`th sample under a triangle, whose nulls lie on what would alias."""
    blocks = samples[: len(samples) // factor * factor].reshape(-1, factor)
    rising, falling = _ramps(factor) @ blocks.T
    falling[1:] += rising[:-1]
    falling[0] *= 2 * factor / (factor + 1)
    return np.asarray(falling)


@lru_cache(maxsize=32)
def _ramps(factor: int) -> Signal:
    rising = np.arange(factor)
    return np.array([rising, factor - rising]) / factor**2


@lru_cache(maxsize=128)
def _gaussian(sd: float) -> Signal:
    """An even number of taps, because a difference lies between two samples."""
    half = int(3.5 * sd) + 1
    kernel = np.exp(-0.5 * ((np.arange(-half, half) + 0.5) / sd) ** 2)
    return np.asarray(kernel / kernel.sum())


@lru_cache(maxsize=128)
def _bell(half: int, count: int) -> tuple[Signal, Signal]:
    """A kernel, and how much of it lies inside a signal of `count` samples at each of them."""
    kernel = np.hanning(2 * half + 1)
    return kernel, np.correlate(np.ones(count), kernel, "full")[half : half + count]
