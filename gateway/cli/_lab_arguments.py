"""The arguments that the lab's commands share. Nothing heavy is imported here."""

from argparse import ArgumentParser
from pathlib import Path

from gateway.cli._table_arguments import add_table_arguments


def add_report_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="instead of the summary")
    add("--report", type=Path, metavar="FILE.html", help="write a report to print and file")
    add("--lang", choices=("en", "zh"), default="en", help="of the summary and the report")
    parser.epilog = "Exit status: 0 done or passed, 1 failed, 2 the command could not run."


def add_lab_table_arguments(parser: ArgumentParser) -> None:
    add_table_arguments(parser, optional=True)
    parser.add_argument(
        "--template",
        action="store_true",
        help="write a blank table to a new FILE (csv or xlsx), or to standard output",
    )
    add_report_arguments(parser)
