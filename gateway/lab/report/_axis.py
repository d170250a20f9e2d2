"""From values to places on a plot."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Numbers = NDArray[np.float64]

_ABOUT_TICKS = 8
_MARGIN = 0.03  # of the span, so that no mark sits on the frame


class Axis:
    def __init__(self, values: Iterable[ArrayLike], start_px: float, end_px: float) -> None:
        every = np.concatenate([np.zeros(0), *(np.ravel(each) for each in values)]).astype(float)
        finite = every[np.isfinite(every)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        is_flat = high - low <= 1e-9 * max(1.0, abs(low))
        margin = max(1.0, abs(low) * _MARGIN) if is_flat else (high - low) * _MARGIN
        self._low, self._high = low - margin, high + margin
        self._start_px, self._end_px = start_px, end_px

    def places(self, values: ArrayLike) -> Numbers:
        share = (np.asarray(values, dtype=np.float64) - self._low) / (self._high - self._low)
        return self._start_px + share * (self._end_px - self._start_px)

    def place(self, value: float) -> float:
        return round(float(self.places(value)), 1)

    def ticks(self) -> list[tuple[float, str]]:
        """The place and the label of each round value."""
        rough = (self._high - self._low) / _ABOUT_TICKS
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        counts = range(math.ceil(self._low / step), math.floor(self._high / step) + 1)
        return [(self.place(each * step), f"{each * step:.10g}") for each in counts]
