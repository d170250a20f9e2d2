"""Plain text in columns, which stays whole in a pipe."""

from collections.abc import Sequence

from gateway.model._printable import printable


def plain(text: object) -> str:
    return "-" if text is None else printable(str(text))


def print_columns(rows: Sequence[Sequence[object]]) -> None:
    cells = [[*map(plain, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(c.ljust(width) for c, width in zip(row, widths, strict=True)).rstrip())
