"""vitalgate recompute curve"""

import json
from argparse import Namespace

import numpy as np

from gateway.cli._recompute_io import note, open_table, rounded
from gateway.model._errors import UserError
from gateway.signals._oximetry import Fit, fit_curve
from gateway.tables._layout import Column, Layout
from gateway.tables._table import Numbers, Table

_REFERENCES = ("reference", "sao2", "spo2")  # the best first
_LAYOUT = Layout(
    (
        Column("ratio", "r", wrong_units=("%",)),
        *(Column(name, units=("%", "percent", "pct")) for name in _REFERENCES),
    ),
    lambda names: "ratio" in names and len(names) > 1,
    "ratio (or r), and reference, sao2 or spo2",
)


def recompute(arguments: Namespace) -> None:
    table = open_table(arguments, _LAYOUT)
    ratios, references = _pairs(table)
    try:
        fit = fit_curve(ratios, references, arguments.degree)
    except ValueError as error:
        raise UserError(f"{table.source}: {error}") from None
    if arguments.plot:
        from gateway.cli._recompute_plot_curve import draw

        draw(arguments.plot, table.source, ratios, references, fit)
    curve = [float(f"{each:.8g}") for each in fit.coefficients]
    print(_as_json(curve, fit) if arguments.json else _as_toml(curve, fit))


def _pairs(table: Table) -> tuple[Numbers, Numbers]:
    name, *unused = (each for each in _REFERENCES if each in table.names)
    if unused:
        note(f"{name} is the reference, and {' and '.join(unused)} is not used")
    ratios, references = table.numbers("ratio"), table.numbers(name)
    for index in np.flatnonzero(ratios <= 0).tolist():
        raise table.error(index, "ratio", f"{ratios[index]:g} is not above 0")
    for index in np.flatnonzero((references <= 1) | (references > 100)).tolist():
        complaint = f"{references[index]:g} is not a percentage above 1 and up to 100"
        raise table.error(index, name, complaint)
    whole = np.isfinite(ratios + references)
    if left_out := [str(table.rows[index]) for index in np.flatnonzero(~whole).tolist()]:
        note(f"{table.source}: left out for a missing value: row {', '.join(left_out)}")
    return ratios[whole], references[whole]


def _as_json(curve: list[float], fit: Fit) -> str:
    figures = {
        "curve": curve,
        "pairs": fit.count,
        "ratio_range": fit.ratio_range,
        "arms": rounded(fit.arms, 3),
        "leave_one_out_arms": rounded(fit.leave_one_out_arms, 3),
    }
    return json.dumps(figures, allow_nan=False)


def _as_toml(curve: list[float], fit: Fit) -> str:
    lowest, highest = fit.ratio_range
    return (
        "[recompute]\n"
        f"# SpO2 = c0 + c1 R + ..., from {fit.count} pairs with R from {lowest:.3f} to"
        f" {highest:.3f}.\n"
        f"# Arms {fit.arms:.2f} on these pairs, and {fit.leave_one_out_arms:.2f} with each left"
        " out of the fit in turn.\n"
        f"curve = {curve}"
    )
