"""The arguments of `vitalgate check`. Nothing heavy is imported here."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from gateway.cli._lab_arguments import add_report_arguments

STEPS = ("sensor-off", "motion", "limit", "unplug", "pause", "cable", "power-cut")

_SECONDS = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"


def _step(text: str) -> tuple[str, tuple[float, float] | None]:
    name, equals, span = text.partition("=")
    if name not in STEPS:
        raise ArgumentTypeError(f"the steps are {', '.join(STEPS)}")
    if not equals:
        return name, None
    found = re.fullmatch(f"{_SECONDS}-{_SECONDS}", span)
    if not found or float(found[1]) >= float(found[2]):
        raise ArgumentTypeError(f"write seconds from the start, like {name}=15-60")
    return name, (float(found[1]), float(found[2]))


def _seconds(text: str) -> float:
    if re.fullmatch(_SECONDS, text) and float(text):
        return float(text)
    raise ArgumentTypeError("must be a number of seconds above 0")


def _count(text: str) -> int:
    if re.fullmatch("[1-9][0-9]{0,8}", text):
        return int(text)
    raise ArgumentTypeError("must be a whole number above 0")


def add_check(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="files of HL7 v2 or FHIR (- is standard input); with --profile, a capture or a link",
    )
    add("--profile", help="see `vitalgate profiles` (default: a recording's own)")
    add("--profiles", type=Path, metavar="FOLDER", help="the site's own profiles")
    add = parser.add_argument_group("live").add_argument
    add(
        "--listen",
        metavar="[HOST:]PORT",
        help="receive MLLP and FHIR over HTTP (on 127.0.0.1 unless HOST is given; 0: a free port)",
    )
    add("--count", type=_count, metavar="N", help="stop listening after this many messages")
    add(
        "--duration",
        type=_seconds,
        metavar="SECONDS",
        help="stop after this (default: 60 on a link, Ctrl-C on a port)",
    )
    add("--guided", action="store_true", help="lead an operator through the steps")
    add = parser.add_argument_group("what the data cannot show").add_argument
    add(
        "--step",
        type=_step,
        action="append",
        default=[],
        metavar="NAME[=FROM-TO]",
        help=f"when a step was done, in seconds; with --guided, one to do ({', '.join(STEPS)})",
    )
    add("--alarms", choices=("yes", "no"), help="whether the device has physiological alarms")
    add("--at-defaults", action="store_true", help="it starts at the maker's alarm defaults")
    add_report_arguments(parser)
    parser.add_argument("--junit", type=Path, metavar="FILE.xml", help="write JUnit XML, for CI")
