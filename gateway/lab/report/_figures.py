"""A plot as data. NaN is no point, and a gap in a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from gateway.lab.report._words import Text


@dataclass(frozen=True, slots=True)
class Series:
    x: ArrayLike
    y: ArrayLike
    label: Text | None = None  # in the legend
    style: Literal["points", "line", "bars"] = "points"


@dataclass(frozen=True, slots=True)
class Rule:
    """A line across the plot: level at `at`, or upright if `axis` is x."""

    at: float
    label: Text = ""
    axis: Literal["x", "y"] = "y"
    dashed: bool = True


@dataclass(frozen=True, slots=True)
class Band:
    """A shaded stretch of the x axis."""

    start: float
    end: float
    label: Text = ""


@dataclass(frozen=True, slots=True)
class Plot:
    caption: Text
    x_label: Text
    y_label: Text
    series: Sequence[Series]
    rules: Sequence[Rule] = ()
    bands: Sequence[Band] = ()
    x_shows: Sequence[float] = ()  # values that the axis must reach, besides the data
    y_shows: Sequence[float] = ()
