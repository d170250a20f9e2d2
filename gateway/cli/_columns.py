"""Plain text in columns, which stays whole in a pipe."""

from collections.abc import Sequence


def print_columns(rows: Sequence[Sequence[object]]) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(f"{c!s:{width}}" for c, width in zip(row, widths, strict=True)).rstrip())
