"""Holding a figure to a limit, so that a float's last bit cannot fail one that is exactly at it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

ROUNDING = 1e-9


def at_most(value: float, limit: float) -> bool:
    return value <= limit + ROUNDING


def within(values: ArrayLike, limit: float) -> NDArray[np.bool_]:
    """Of either sign."""
    return np.asarray(np.abs(values) <= limit + ROUNDING)
