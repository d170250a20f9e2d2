"""A calibration curve through its pairs, and its errors."""

from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

from gateway.cli import _recompute_plot as plot
from gateway.signals._oximetry import Fit
from gateway.tables._table import Numbers

_POWERS = ("", " R", " R\u00b2", " R\u00b3")


def draw(path: Path, source: str, ratios: Numbers, references: Numbers, fit: Fit) -> None:
    terms = [f"{each:+.5g}{power}" for each, power in zip(fit.coefficients, _POWERS, strict=False)]
    formula = " ".join(f"{each[0]} {each[1:]}" for each in terms).removeprefix("+ ")
    title = "Calibration: SpO\u2082 = " + formula.replace("- ", "\u2212 ")
    curve, grid = Polynomial(fit.coefficients), np.linspace(*fit.ratio_range, 200)
    with plot.page(path, source, title, [3.2, 1.8], []) as (pairs, errors):
        pairs.plot(ratios, references, "o", color=plot.BLUE, alpha=0.7, label=f"{fit.count} pairs")
        pairs.plot(grid, curve(grid), color=plot.RED, linewidth=1.4, label="least squares")
        pairs.set(title="Fit", ylabel="Reference (%)")
        errors.axhspan(-fit.arms, fit.arms, color=plot.GREY, alpha=0.12, lw=0, label="\u00b1 Arms")
        errors.axhline(0, color=plot.RED)
        errors.plot(ratios, curve(ratios) - references, "o", color=plot.BLUE, alpha=0.7)
        errors.set_title(f"Arms {fit.arms:.2f}; each pair left out: {fit.leave_one_out_arms:.2f}")
        errors.set(xlabel="Ratio R", ylabel="Curve \u2212 reference")
        errors.sharex(pairs)
        plot.at_least(errors, 2)
        for axes in (pairs, errors):
            plot.legend(axes)
        pairs.figure.align_ylabels()
