"""A table in text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from gateway.tables._encoding import decode
from gateway.tables._grid import MAX_ROWS, Row
from gateway.tables._layout import Unreadable

if TYPE_CHECKING:
    from _csv import Reader

MAX_LINE = 65_536

# None takes the line whole: in a table of one column, a comma is a decimal comma.
_SEPARATORS = (None, "\t", ";", ",", "\uff0c", "|", " ")
_NO_SEPARATOR = "\0"
_EMPTY = [""]  # from a line of spaces, and from "", which is a cell
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_LIKE_DATA = re.compile(r'[\s"]*[-+.,]*\d[-+.,\deE%\s"]*')
_SPACED_HEADING = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^()\[\]]*[)\]])?)')


class Delimited:
    title: str | None = None
    positional = False

    def __init__(self, data: bytes, encoding: str | None) -> None:
        text, self.guessed_encoding = decode(data, encoding)
        if text.count("\n") > MAX_ROWS:
            raise Unreadable(f"has more than the limit of {MAX_ROWS:,} rows; split it")
        self._lines = io.StringIO(text).readlines()
        self.length = len(self._lines)
        if max(map(len, self._lines), default=0) > MAX_LINE:
            row = next(n for n, line in enumerate(self._lines, 1) if len(line) > MAX_LINE)
            raise Unreadable(
                f"row {row} is longer than the limit of {MAX_LINE:,} characters;"
                " a table has its values one below the other"
            )
        declared = _DECLARATION.match(text)
        self.separators: Sequence[str | None] = _SEPARATORS
        if declared and declared[1] != '"':
            self.separators = (None, declared[1])

    def heading_at(self, number: int, separator: str | None) -> Sequence[str]:
        # NumPy, among others, writes the header as a comment.
        line = re.sub(r"^[#%] *(?=\w)", "", self._lines[number - 1])
        if separator == " ":
            return [inside or bare for inside, bare in _SPACED_HEADING.findall(line)]
        try:
            return next(_split([line, *self._lines[number : number + 10]], separator))
        except csv.Error:
            return []

    def rows_below(self, number: int, separator: str | None) -> Iterator[Row]:
        lines: Iterable[str] = islice(self._lines, number - 1, None)
        if separator == " ":
            lines = map(" ".join, map(str.split, lines))
        reader = _split(lines, separator)
        above, row = number - 1, number
        try:
            width = len(next(reader))
            row = above + reader.line_num + 1
            for cells in reader:
                last = above + reader.line_num
                if last > row:
                    self._check_quotes(row, last, separator, width)
                yield row, [] if cells == _EMPTY and self._lines[row - 1].isspace() else cells
                row = last + 1
        except csv.Error:
            raise _open_quote(row) from None

    def _check_quotes(self, first: int, last: int, separator: str | None, width: int) -> None:
        """A cell may have several lines, but a stray quote must not swallow whole rows."""
        for line in self._lines[first:last]:
            cells = line.split(separator or _NO_SEPARATOR)
            if len(cells) >= width and any(_LIKE_DATA.fullmatch(each) for each in cells):
                raise _open_quote(first)


def _open_quote(row: int) -> Unreadable:
    return Unreadable(f"row {row} opens a quote that takes in the rows below; close or remove it")


def _split(lines: Iterable[str], separator: str | None) -> "Reader":
    return csv.reader(lines, delimiter=separator or _NO_SEPARATOR, skipinitialspace=True)
