"""The arguments of `vitalgate bench`. Nothing heavy is imported here."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence

from gateway.cli._lab_arguments import add_lab_table_arguments
from gateway.cli._table_arguments import number_above

TESTS = {
    "nibp": (
        *("transducer", "dynamic", "repeatability"),
        *("leak", "valve-leak", "deflation", "release", "inflation", "cycle"),
    ),
    "nirs": ("simulator", "phantom", "occlusion"),
}

_any_number = number_above(-math.inf, math.inf)


def _tests(known: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if not set(names := text.split(",")) <= set(known):
            raise ArgumentTypeError(f"{text!r} is not among {', '.join(known)}")
        return names

    return parse


def _accuracy(text: str) -> tuple[str, str]:
    name, _, amount = text.rpartition("=")
    amount = amount.strip().removeprefix("±")
    number_above(0, 100)(amount.removesuffix("%"))
    return name.strip().lower() or "rso2", amount


def add_bench(parser: ArgumentParser) -> None:
    benches = parser.add_subparsers(dest="bench", metavar="MONITOR", required=True)

    def bench(name: str, summary: str, columns: str) -> ArgumentParser:
        added = benches.add_parser(
            name, help=summary, description=f"{summary}. Columns: {columns}.", allow_abbrev=False
        )
        add_lab_table_arguments(added)
        add = added.add_argument
        add(
            "more",
            nargs="*",
            metavar="TEST=FILE",
            help="more files for the same report; any file may name its test like this",
        )
        add(
            "--test",
            type=_tests(TESTS[name]),
            action="extend",
            metavar="NAME[,NAME]",
            help=f"{', '.join(TESTS[name])} (default: what the columns suggest)",
        )
        add("--rate", type=number_above(0.001, 1e6), metavar="HZ", help="of rows without times")
        add("--unit", type=str.lower, choices=("mmhg", "kpa"), help="of pressures that state none")
        add("--device", metavar="TEXT", help="its model and serial number, for the report")
        added.epilog = "Exit status: 0 done or passed, 1 failed or not covered, 2 could not run."
        return added

    _add_nibp(
        bench(
            "nibp",
            "a blood pressure monitor's transducer and pneumatics, to YY 0670",
            "t_s and cuff_mmhg; or reference and device; or start, end and duration_s",
        )
    )
    _add_nirs(
        bench(
            "nirs",
            "a tissue oximeter on a simulator, a phantom or a forearm, to T/ZMDS 10011",
            "quantity, set and reading; or reference, rso2 and thb; or t_s and rso2",
        )
    )


def _add_nibp(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the monitor").add_argument
    add("--neonate", action="store_true", help="in its neonatal mode")
    add("--supervised", action="store_true", help="for use by professionals; needs --upper-limit")
    add(
        "--upper-limit",
        type=number_above(50, 1000, " mmHg"),
        metavar="MMHG",
        help="the maker's, of the working pressure",
    )
    add("--valve", choices=("automatic", "self-bleeding"), help="valve-leak's default: automatic")
    add(
        "--settle",
        type=number_above(0, 600, " s"),
        metavar="S",
        help="leave out this much at the start of each hold, while the air cools",
    )


def _add_nirs(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the test").add_argument
    add(
        "--accuracy",
        type=_accuracy,
        action="append",
        metavar="[QUANTITY=]LIMIT",
        help="as the maker declares it, like rso2=3, hb=2 or thi=10%%; no default",
    )
    add("--inflate", type=_any_number, metavar="S", help="when the cuff went up (default: found)")
    add("--release", type=_any_number, metavar="S", help="when it came down")
    add("--room-temperature", type=_any_number, metavar="CELSIUS")
    add("--humidity", type=number_above(0, 100, " %"), metavar="PERCENT")
    add("--air-pressure", type=number_above(0, 200, " kPa"), metavar="KPA")
