"""Rows of cells, before anything is known of what they mean."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from gateway.tables._layout import Cell

MAX_BYTES = 128 * 2**20  # of a file, and of a workbook once unpacked
MAX_ROWS = 5_000_000

Row = tuple[int, Sequence[Cell]]  # its number, as an editor or a spreadsheet shows it


class Grid(Protocol):
    title: str | None  # a sheet's name
    length: int
    separators: Sequence[str | None]  # the ways to split a row, the likeliest first
    positional: bool  # cells have addresses, so that a missing one cannot shift the others
    guessed_encoding: str | None

    def heading_at(self, number: int, separator: str | None) -> Sequence[Cell]:
        """The cells of a row, if it were the header."""

    def rows_below(self, number: int, separator: str | None) -> Iterator[Row]: ...
