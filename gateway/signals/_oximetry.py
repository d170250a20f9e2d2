"""The ratio of ratios and the perfusion index from red and infrared light."""

from collections import deque
from dataclasses import dataclass
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import Signal, slope, without_wander
from gateway.signals._oximetry_curve import Fit, fit_curve, spo2
from gateway.signals._pleth import MOST_CLIPPED_LIGHT, PlethVerdict, analyse, as_signal
from gateway.signals._pleth_beats import median
from gateway.signals._pleth_damage import bridge_gaps, find_damage, settled
from gateway.signals._pleth_quality import BLURRED_S, beat_shapes

__all__ = ["Averager", "Fit", "Oximetry", "fit_curve", "oximetry", "spo2"]

SMOOTHING_S = 0.06
WANDER_S = 2.0
SAME_PULSE = 0.8  # correlation of the mean red beat with the mean infrared one
UNCERTAIN = 0.1  # standard error of the ratio, about 3 points of SpO2; relative above R = 1


@dataclass(frozen=True, slots=True)
class Oximetry:
    verdict: PlethVerdict  # of the infrared
    ratio: float | None
    perfusion_index: float | None  # of the infrared, in %


def oximetry(red: ArrayLike, ir: ArrayLike, rate_hz: float) -> Oximetry:
    """Takes light counts: a window, or a clip of 2 s or more that holds at least two beats."""
    red, ir = as_signal(red, rate_hz), as_signal(ir, rate_hz)
    if len(red) != len(ir):
        raise ValueError(f"{len(red)} red samples do not pair with {len(ir)} infrared ones")
    verdict = analyse(ir, rate_hz, raw=True)
    ratio = _ratio(red, ir, rate_hz, verdict.beats_s) if verdict.adequate else None
    return Oximetry(verdict, ratio, verdict.perfusion_index)


def _ratio(red: Signal, ir: Signal, rate_hz: float, beats_s: tuple[float, ...]) -> float | None:
    """R beat by beat, as the change in log red over the change in log infrared."""
    missing = ~(np.isfinite(red) & np.isfinite(ir))
    shapes = []
    for samples in (red, ir):
        # Both are bridged in the same places, so that a gap takes as much from each.
        light, gaps = bridge_gaps(np.where(missing, np.nan, samples), rate_hz)
        light = settled(light, rate_hz)
        if light.min() <= 0 or find_damage(light, rate_hz, raw=True).clipped > MOST_CLIPPED_LIGHT:
            return None
        for start, end in gaps:
            beats_s = tuple(at for at in beats_s if not start - BLURRED_S < at < end + BLURRED_S)
        if len(beats_s) < 2:
            return None
        change, hz = slope(np.log(light), rate_hz, SMOOTHING_S)
        shapes.append(beat_shapes(without_wander(change, hz, WANDER_S), hz, beats_s))
    reds, irs = shapes
    red_sum, ir_sum = reds.sum(axis=0), irs.sum(axis=0)
    if red_sum @ ir_sum <= SAME_PULSE * np.sqrt((red_sum @ red_sum) * (ir_sum @ ir_sum)):
        return None
    # Each beat is measured along the shape of the others. Its own noise then has no part in the
    # yardstick, and cannot pull R towards 1 as it does in a ratio of spreads or of peaks.
    others = ir_sum - irs
    pairs = zip(
        (reds * others).sum(axis=1).tolist(), (irs * others).sum(axis=1).tolist(), strict=True
    )
    ratios = sorted([in_red / in_ir for in_red, in_ir in pairs if in_ir > 0])
    if len(ratios) < 2:
        return None
    middle = ratios[len(ratios) // 4 : len(ratios) - len(ratios) // 4]
    ratio: float = sum(middle) / len(middle)
    error = 1.5 * median([abs(each - ratio) for each in ratios]) / len(ratios) ** 0.5
    return ratio if ratio > 0 and error < UNCERTAIN * max(1.0, ratio) else None


class Averager:
    """The mean ratio over the last `averaging_s` seconds."""

    def __init__(self, averaging_s: float) -> None:
        if not 0 < averaging_s < float("inf"):
            raise ValueError(f"the averaging time must be above 0 s, not {averaging_s:g}")
        self.averaging_s = averaging_s
        self._ratios: deque[tuple[float, float]] = deque()

    def add(self, time_s: float, ratio: float | None) -> float | None:
        """Takes the ratio of the window that ends at `time_s`.

        A window without a ratio gets no average: older ratios alone would be a held value.
        """
        if self._ratios and time_s <= self._ratios[-1][0]:
            self._ratios.clear()
        # The allowance keeps out a window that only jitter in its time would let in.
        while self._ratios and time_s - self._ratios[0][0] > 0.98 * self.averaging_s:
            self._ratios.popleft()
        if ratio is None or not isfinite(ratio):
            return None
        self._ratios.append((time_s, ratio))
        return sum(each for _, each in self._ratios) / len(self._ratios)
