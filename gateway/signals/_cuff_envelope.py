"""Pressures from the heights of the pulses, by fixed ratios of the envelope's maximum."""

import numpy as np

from gateway.signals._cuff_reasons import (
    NO_DIASTOLIC_SIDE,
    NO_PULSE,
    NO_SYSTOLIC_SIDE,
    TOO_FEW_BEATS,
    NoReading,
)
from gateway.signals._filters import Signal

SYSTOLIC_RATIO = 0.5
DIASTOLIC_RATIO = 0.7


def read_envelope(pressures: Signal, heights: Signal) -> tuple[float, float, float]:
    if len(pressures) < 6:
        raise NoReading(TOO_FEW_BEATS)
    order = pressures.argsort()
    pressures, heights = pressures[order], heights[order]
    padded = np.pad(heights, 1, "edge")
    heights = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    heights = np.convolve(np.pad(heights, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    top = int(heights.argmax())
    if heights[top] <= 0:
        raise NoReading(NO_PULSE)
    heights = heights / heights[top]
    systolic = _crossing(pressures[top:], heights[top:], SYSTOLIC_RATIO, NO_SYSTOLIC_SIDE)
    diastolic = _crossing(pressures[top::-1], heights[top::-1], DIASTOLIC_RATIO, NO_DIASTOLIC_SIDE)
    return systolic, float(pressures[top]), diastolic


def _crossing(pressures: Signal, heights: Signal, ratio: float, reason: str) -> float:
    below = np.flatnonzero(heights < ratio)
    if not len(below):
        raise NoReading(reason)
    pair = [below[0], below[0] - 1]
    return float(np.interp(ratio, heights[pair], pressures[pair]))
