"""The table in, and JSON lines out."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping

from gateway.cli._table_arguments import table_options
from gateway.tables._layout import Layout
from gateway.tables._reader import read_table
from gateway.tables._table import Table

# The maths takes logarithms and ratios of light itself.
LOGARITHMIC = ("db", "dbm", "od", "absorbance", "log")


def open_table(arguments: Namespace, layout: Layout) -> Table:
    table = read_table(arguments.file, layout, table_options(arguments))
    for each in table.notes:
        note(f"{table.source}: {each}")
    return table


def note(text: str) -> None:
    print(f"vitalgate: {text}", file=sys.stderr)


def rounded(value: float | None, decimals: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), decimals) + 0.0  # never -0.0


def print_lines(
    lines: Iterable[Mapping[str, object]], methods: Iterable[tuple[str, Mapping[str, float | str]]]
) -> None:
    """Each line names the methods, and the first also gives their parameters."""
    used = list(methods)
    method = "+".join(dict.fromkeys(name for name, _ in used))
    first = {"parameters": {key: value for _, each in used for key, value in each.items()}}
    encode = json.JSONEncoder(allow_nan=False).encode
    for line in lines:
        print(encode({**line, "method": method, **first}))
        first = {}
