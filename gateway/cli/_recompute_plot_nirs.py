"""NIRS light, and the traces that come from it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from gateway.cli import _recompute_plot as plot
from gateway.tables._table import Numbers

_CHANGES = {
    "delta_hbo2": ("\u0394HbO\u2082", plot.RED),
    "delta_hb": ("\u0394Hb", plot.BLUE),
    "delta_thb": ("\u0394tHb", plot.GREEN),
}


def draw(
    path: Path,
    source: str,
    times_s: Numbers | None,
    lights: Mapping[str, Numbers],
    values: Mapping[str, Numbers],
    methods: Sequence[tuple[str, Mapping[str, float | str]]],
) -> None:
    (length,) = set(map(len, lights.values()))
    times = np.arange(length, dtype=float) if times_s is None else times_s
    parameters = {key: value for _, each in methods for key, value in each.items()}
    heights = [2.0] + [2.2] * ("delta_hb" in values) + [2.0, 1.4] * ("rso2" in values)
    with plot.page(path, source, "Near-infrared spectroscopy", heights, methods) as panels:
        for name, light in lights.items():
            panels[0].plot(*plot.thinned(times, np.where(light > 0, light, np.nan)), label=name)
        panels[0].set(title="Light", ylabel="Intensity")
        if "rso2" in values and any((each > 0).any() for each in lights.values()):
            panels[0].set_yscale("log")
            panels[0].yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            panels[0].yaxis.set_major_formatter("{x:g}")
            panels[0].yaxis.set_minor_formatter("")
        if "delta_hb" in values:
            for metric, (label, colour) in _CHANGES.items():
                panels[1].plot(*plot.thinned(times, values[metric]), color=colour, label=label)
            panels[1].set(title="Haemoglobin changes", ylabel="\u00b5mol/L")
        if "rso2" in values:
            _saturation(panels[-2], times, values, parameters)
            panels[-1].plot(*plot.thinned(times, values["thi"]), color=plot.GREEN)
            scale = "THI" if "thi_constant" in parameters else "THI / baseline"
            panels[-1].set(title="Tissue haemoglobin index", ylabel=scale)
            plot.at_least(panels[-1], 0.1)
        for axes in panels:
            axes.margins(x=0)
            if axes is not panels[0]:
                axes.sharex(panels[0])
            axes.tick_params(labelbottom=axes is panels[-1])
            plot.legend(axes)
        panels[-1].set_xlabel("Sample" if times_s is None else "Time (s)")
        panels[0].figure.align_ylabels()


def _saturation(
    axes: Axes, times: Numbers, values: Mapping[str, Numbers], parameters: Mapping[str, float | str]
) -> None:
    times, rso2 = plot.thinned(times, values["rso2"])
    axes.plot(times, rso2, color=plot.BLUE)
    if baseline := float(parameters.get("rso2_baseline", 0)):
        axes.axhline(baseline, color=plot.GREY, linestyle="--", label="baseline")
    if limit := float(parameters.get("rso2_limit", 0)):
        axes.axhline(limit, color=plot.RED, linestyle="--", label="limit")
        area = f"area {values['rso2_area'][-1]:.1f} %\u00b7min"
        below = np.minimum(rso2, limit)
        axes.fill_between(times, below, limit, color=plot.RED, alpha=0.25, lw=0, label=area)
    axes.set(title="Tissue saturation", ylabel="rSO\u2082 (%)")
    plot.at_least(axes, 10)
