"""The arguments of `vitalgate study nibp`. Nothing heavy is imported here."""

import re
from argparse import ArgumentParser, ArgumentTypeError

_POPULATIONS = ("adult", "adult-child", "infant", "neonate-infant", "neonate")


def _cuff_range(text: str) -> tuple[float, float]:
    found = re.fullmatch(r" *(\d{1,2}(?:\.\d+)?) *[-,] *(\d{1,2}(?:\.\d+)?) *", text)
    if not found or float(found[1]) >= float(found[2]):
        raise ArgumentTypeError("must be the smallest and largest arm in cm, like 22-42")
    return float(found[1]), float(found[2])


def _names(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split(","))))


def add_study_nibp(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    add("--population", choices=_POPULATIONS, default="adult", help="default: adult")
    add("--reference", choices=("auscultatory", "invasive"), help="default: auscultatory")
    add("--unit", type=str.lower, choices=("mmhg", "kpa"), help="of pressures that name none")
    add("--ambulatory", action="store_true", help="judge each of the three postures apart")
    add("--cuff-range", type=_cuff_range, metavar="CM-CM", help="of a device with one cuff")
    add("--cuffs", type=_names, default=(), metavar="A,B", help="the sizes that must all be used")
    add("--special-population", metavar="TEXT", help="waives the spread of pressures and arms")
    add = parser.add_argument_group("for the report").add_argument
    add("--device", metavar="TEXT", help="the model and serial number")
    add("--selection", metavar="TEXT", help="how subjects were chosen")
    add("--korotkoff", type=str.upper, choices=("K4", "K5"), help="the sound taken as diastolic")
    add("--artery", metavar="TEXT", help="of an invasive reference")
