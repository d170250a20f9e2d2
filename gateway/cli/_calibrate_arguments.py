"""The arguments of `vitalgate calibrate`. Nothing heavy is imported here."""

from argparse import ArgumentParser
from pathlib import Path

from gateway.cli._lab_arguments import add_lab_table_arguments
from gateway.cli._table_arguments import number_above

SETTLE_S = 20.0


def add_calibrate(parser: ArgumentParser) -> None:
    add_lab_table_arguments(parser)
    parser.description = (
        f"{parser.description}. FILE has a row for each point: quantity (spo2 or pulse_rate), set,"
        " then the readings."
    )
    parser.add_argument(
        "--settings",
        type=Path,
        metavar="FILE.toml",
        help="the simulator, laboratory and customer; `--template FILE.toml` writes a blank one",
    )
    add = parser.add_argument_group(
        "guided", "With --profile, FILE is the link of a live oximeter, like /dev/ttyUSB0."
    ).add_argument
    add("--profile", help="see `vitalgate profiles`")
    add("--profiles", type=Path, metavar="FOLDER", help="the site's own profiles")
    add(
        "--record",
        type=Path,
        metavar="FILE.csv",
        help="where each point is saved; an earlier run's is carried on (default: a new file)",
    )
    add(
        "--settle",
        type=number_above(0, 300, " s"),
        metavar="S",
        help=f"how long the oximeter takes to follow a step (default: {SETTLE_S:g})",
    )
    parser.epilog = "Exit status: 0 done, 1 a guided run was stopped early, 2 could not run."
