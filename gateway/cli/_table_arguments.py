"""The arguments of every command that reads a table. Nothing heavy is imported here."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from gateway.tables._layout import Options


def number_above(above: float, up_to: float, unit: str = "") -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ArgumentTypeError(f"{text!r} is not a number; use a decimal point") from None
        if not (above < value <= up_to and math.isfinite(value)):
            limit = f" and up to {up_to:g}{unit}" if up_to < math.inf else ""
            raise ArgumentTypeError(f"must be above {above:g}{limit}, not {text}")
        return value

    return parse


def _row(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10 and int(text)):
        raise ArgumentTypeError("must be a row's number, from 1")
    return int(text)


def _column(text: str) -> tuple[str, str]:
    name, _, heading = text.partition("=")
    if not (name.strip() and heading.strip()):
        raise ArgumentTypeError("must be NAME=HEADING")
    return name.strip(), heading.strip()


def add_table_arguments(parser: ArgumentParser, *, optional: bool = False) -> None:
    parser.add_argument(
        "file",
        nargs="?" if optional else None,
        metavar="FILE",
        help="CSV or other text, xlsx, or - for stdin",
    )
    add = parser.add_argument_group("where the table leaves a doubt").add_argument
    add(
        "--column",
        type=_column,
        action="append",
        metavar="NAME=HEADING",
        help="read NAME from the column with your heading, or at a position from 1",
    )
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--encoding", metavar="NAME", help="like cp1251")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--header-row", type=_row, metavar="N", help="where the headings are")
    add("--last-row", type=_row, metavar="N", help="where the data ends")


def table_options(arguments: Namespace) -> Options:
    return Options(
        decimal={"point": ".", "comma": ","}.get(arguments.decimal),
        encoding=arguments.encoding,
        sheet=arguments.sheet,
        header_row=arguments.header_row,
        last_row=arguments.last_row,
        columns=dict(arguments.column or ()),
    )
