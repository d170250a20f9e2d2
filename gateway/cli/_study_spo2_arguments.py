"""The arguments of the three studies of a pulse oximeter. Nothing heavy is imported here."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from gateway.cli._table_arguments import number_above

_NUMBER = r" *(\d{1,3}(?:\.\d{1,3})?) *"
_POINTS = number_above(0, 100, " %")


def _range(highest: float, example: str) -> Callable[[str], tuple[float, float]]:
    def parse(text: str) -> tuple[float, float]:
        found = re.fullmatch(f"{_NUMBER}[-,~\u2013]{_NUMBER}%?", text)
        if not found or not float(found[1]) < float(found[2]) <= highest:
            raise ArgumentTypeError(f"must be two numbers up to {highest:g}, like {example}")
        return float(found[1]), float(found[2])

    return parse


def _add_groups_and_device(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("for the report").add_argument
    add(
        "--group",
        action="append",
        default=[],
        metavar="HEADING",
        help="compare this column's values too, besides skin_tone, sex, probe, group, condition",
    )
    add("--device", metavar="TEXT", help="the monitor and the probe")


def add_study_spo2(parser: ArgumentParser) -> None:
    parser.description = f"{parser.description}. Columns: subject, sao2 and spo2."
    add = parser.add_argument_group("the maker's claims").add_argument
    add("--range", type=_range(100, "70-100"), metavar="LOW-HIGH", help="of SaO2; default: 70-100")
    add("--claim", type=_POINTS, metavar="ARMS", help="judged besides the standard's 4 %%")
    add("--claim-motion", type=_POINTS, metavar="ARMS", help="for rows marked in motion")
    add("--claim-low-perfusion", type=_POINTS, metavar="ARMS", help="for those in low_perfusion")
    add = parser.add_argument_group("the study").add_argument
    add("--reference", choices=("blood", "oximeter", "simulator"), help="what gave sao2")
    add("--reference-arms", type=_POINTS, metavar="ARMS", help="of a reference oximeter")
    add("--ceiling", type=_POINTS, default=100.0, metavar="SPO2", help="of the display (100)")
    add("--justification", metavar="TEXT", help="for departing from the guidance of Annex EE")
    _add_groups_and_device(parser)


def add_study_pulse(parser: ArgumentParser) -> None:
    parser.description = f"{parser.description}. Columns: reference, pulse_rate; subject if any."
    add = parser.add_argument_group("the study").add_argument
    add("--range", type=_range(400, "30-250"), metavar="LOW-HIGH", help="as the maker claims it")
    add(
        "--claim",
        type=number_above(0, 100, " /min"),
        metavar="ARMS",
        help="the maker's; no default",
    )
    add("--reference", choices=("ecg", "simulator", "palpation", "auscultation", "oximeter"))
    _add_groups_and_device(parser)


def add_study_response(parser: ArgumentParser) -> None:
    parser.description = f"{parser.description}. Columns: t_s, sao2, spo2; alarm and run if any."
    add = parser.add_argument_group("the test").add_argument
    add("--limit", type=_POINTS, default=85.0, metavar="SPO2", help="the low alarm limit (85)")
    add(
        "--claim",
        type=number_above(0, 3600, " s"),
        metavar="S",
        help="the maker's longest delay from SaO2 passing the limit to the alarm; no default",
    )
    add("--rate", type=number_above(0.001, 1e6), metavar="HZ", help="of rows without times")
    add("--device", metavar="TEXT", help="the monitor, the probe and the settings")
