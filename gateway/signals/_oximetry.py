"""The ratio of ratios and the perfusion index from red and infrared light."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import slope, without_wander
from gateway.signals._oximetry_curve import Fit, fit_curve, spo2
from gateway.signals._pleth import PlethVerdict, analyse

__all__ = ["Averager", "Fit", "Oximetry", "fit_curve", "oximetry", "spo2"]


@dataclass(frozen=True, slots=True)
class Oximetry:
    verdict: PlethVerdict
    ratio: float | None
    perfusion_index: float | None


def oximetry(red: ArrayLike, ir: ArrayLike, rate_hz: float) -> Oximetry:
    lights = [np.asarray(each, dtype=np.float64)[4:] for each in (red, ir)]
    verdict = analyse(lights[1], rate_hz, raw=True)
    if not verdict.adequate:
        return Oximetry(verdict, None, None)
    a, b = (without_wander(*slope(each / each.mean(), rate_hz, 0.04), 2) for each in lights)
    pulse = without_wander(lights[1], rate_hz, 2)
    return Oximetry(verdict, float(a @ b / (b @ b)), float(100 * np.ptp(pulse) / lights[1].mean()))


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
        if ratio is None or not np.isfinite(ratio):
            return None
        self._ratios.append((time_s, ratio))
        return sum(each for _, each in self._ratios) / len(self._ratios)
