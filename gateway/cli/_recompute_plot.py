"""The look that the plots share."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gateway import __version__
from gateway.model._errors import UserError, describe
from gateway.tables._table import Numbers

# Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#555555"

_WIDTH_INCHES = 8.0
_MOST_POINTS = 4000
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.2,
    "text.parse_math": False,  # a file's name may hold dollar signs
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}


@contextmanager
def page(
    path: Path,
    source: str,
    title: str,
    heights: Sequence[float],
    methods: Iterable[tuple[str, Mapping[str, float | str]]],
) -> Iterator[list[Axes]]:
    """Gives a panel for each height in inches, and then saves them."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name may be in any script
        figure = Figure(figsize=(_WIDTH_INCHES, sum(heights) + 1), layout="constrained")
        figure.suptitle(textwrap.fill(title, 85), fontsize=11, fontweight="bold", x=0.01, ha="left")
        figure.supxlabel(_caption(source, methods), fontsize=7, color=GREY, x=0.01, ha="left")
        yield list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        try:
            figure.savefig(path)
        except OSError as error:
            raise UserError(f"{path}: {describe(error)}") from None
        except (ValueError, OverflowError):
            raise UserError(f"{path}: the table's numbers are too large to draw") from None


def _caption(source: str, methods: Iterable[tuple[str, Mapping[str, float | str]]]) -> str:
    parameters: dict[str, dict[str, float | str]] = {}
    for name, each in methods:
        parameters.setdefault(name, {}).update(each)
    used = [
        f"{name} ({', '.join(f'{key} {value}' for key, value in each.items())})"
        for name, each in parameters.items()
    ]
    file = re.split(r"[\\/]", source)[-1].encode(errors="replace").decode()
    return textwrap.fill(" \u00b7 ".join([file, f"Vitalgate {__version__}", *used]), 145)


def legend(axes: Axes) -> None:
    """Above the panel, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    if named := dict(zip(labels, handles, strict=True)):
        axes.legend(named.values(), named.keys(), loc="lower right", bbox_to_anchor=(1, 1), ncols=4)


def thinned(times: Numbers, values: Numbers) -> tuple[Numbers, Numbers]:
    """The extremes of each stretch: the same picture, in a file of modest size."""
    if len(values) <= 2 * _MOST_POINTS:
        return times, values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return times[starts].repeat(2), np.column_stack(extremes).ravel()


def at_least(axes: Axes, span: float) -> None:
    """Keeps a steady value from looking wild."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def say_none(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])
    axes.grid(False)
