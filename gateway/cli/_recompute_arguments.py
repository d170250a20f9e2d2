"""The arguments of `vitalgate recompute`. Nothing heavy is imported here."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from gateway.cli._table_arguments import add_table_arguments, number_above

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def _curve(text: str) -> tuple[float, ...]:
    try:
        curve = tuple(map(float, text.strip("[] ").replace("\u2212", "-").split(",")))
    except ValueError:
        curve = ()
    if not (2 <= len(curve) <= 6 and all(map(math.isfinite, curve))):
        raise ArgumentTypeError("must be 2 to 6 numbers with the constant first, like 110,-25")
    return curve


def _averaging(text: str) -> float:
    if not 3 <= (seconds := number_above(-math.inf, math.inf)(text)) <= 30:
        raise ArgumentTypeError(f"must be 3 to 30 s, not {text}")
    return seconds


def _factors(text: str) -> tuple[float, ...]:
    return tuple(map(number_above(0, 100), text.split(",")))


def _plot(text: str) -> Path:
    if Path(text).suffix.lower() not in _PLOT_FORMATS:
        raise ArgumentTypeError(f"the name must end in one of {', '.join(_PLOT_FORMATS)}")
    return Path(text)


def add_recompute(parser: ArgumentParser) -> None:
    signals = parser.add_subparsers(dest="signal", metavar="WHAT", required=True)

    def signal(name: str, summary: str, columns: str) -> ArgumentParser:
        each = signals.add_parser(
            name, help=summary, description=f"{summary}. Columns: {columns}.", allow_abbrev=False
        )
        add_table_arguments(each)
        return each

    ppg = signal("ppg", "pulse rate, quality and SpO2 for each 8 s", "pleth, or red and ir, or ir")
    curve = signal("curve", "fit a calibration curve", "ratio, and reference, sao2 or spo2")
    cuff = signal("cuff", "blood pressure from a cuff's curve", "cuff_mmhg or cuff_kpa")
    nirs = signal(
        "nirs",
        "haemoglobin changes and tissue saturation for each row",
        "t_s, and i_<nm> or i<nm>_<mm>mm, with _a and _b on a symmetric probe",
    )
    positive, percent = number_above(0, math.inf), number_above(0, 100, " %")
    for each in (ppg, cuff):
        each.add_argument("--rate", type=positive, required=True, metavar="HZ", help="of the rows")

    ppg.add_argument(
        "--curve", type=_curve, metavar="C0,C1,...", help="SpO2 = C0 + C1 R + ...; no default"
    )
    # Otherwise argparse takes "-45,30" for an option.
    ppg._negative_number_matcher = re.compile(r"-\.?\d")
    ppg.add_argument("--averaging", type=_averaging, metavar="S", help="of R and SpO2 (default: 8)")

    curve.add_argument("--degree", type=int, default=1, metavar="N", help="default: 1")
    curve.add_argument("--json", action="store_true", help="instead of TOML for a profile")

    nirs.add_argument(
        "--distance-cm",
        type=number_above(0, 10, " cm"),
        metavar="D",
        help="from source to detector; with distances in the headings, the one for the Hb changes",
    )
    nirs.add_argument(
        "--dpf",
        type=_factors,
        metavar="X[,Y]",
        help="the differential pathlength factor, or one for each wavelength from the shortest",
    )
    nirs.add_argument(
        "--baseline",
        type=positive,
        metavar="S",
        help="refer to the mean of the first S seconds (default: to the first usable row)",
    )
    nirs.add_argument("--thi-constant", type=positive, metavar="K", help="for an absolute THI")
    nirs.add_argument("--rso2-baseline", type=percent, metavar="PERCENT", help="adds rso2_fall")
    nirs.add_argument("--rso2-limit", type=percent, metavar="PERCENT", help="adds rso2_area")

    for each in (ppg, curve, cuff, nirs):
        each.add_argument("--plot", type=_plot, metavar="FILE", help="draw to a png, svg or pdf")
