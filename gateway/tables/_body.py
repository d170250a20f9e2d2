"""The rows below the header: which are data, and whether their cells line up."""

import re
from array import array
from collections import deque
from collections.abc import Sequence
from itertools import compress, islice, takewhile
from typing import Literal

from gateway.tables._grid import Grid, Row
from gateway.tables._header import Header, starts_as_number, wrong_unit
from gateway.tables._layout import Cell, Unreadable, as_text, quoted
from gateway.tables._totals import could_be_a_name, names_a_total
from gateway.tables._units import contradicts, is_unit, spelling, split_heading

Aside = Literal["comment", "summary", "ragged", "headings"]

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|#)|```)")  # but not a spreadsheet's errors
_WORD = re.compile(r"[^\W\d_]{2}")
_FOOTER_ROWS = 8
_SAMPLED_ROWS = 200
_NUMBER_STARTS = frozenset("0123456789-")


class Body:
    def __init__(
        self, grid: Grid, header: Header, last_row: int | None, lenient: bool, uneven: bool
    ) -> None:
        self.rows = array("q")
        self.cells: dict[str, list[Cell]] = {each.name: [] for each in header.fields}
        self.whole_rows: list[Sequence[Cell]] = []  # kept only where they may be uneven
        self.positional = grid.positional
        self.notes: list[str] = []
        self.units: dict[str, str] = {}
        self.set_aside: dict[int, Aside] = {}
        self._lenient = lenient
        self._first_ragged: Unreadable | None = None
        self._header = header
        self._uneven = uneven
        self._named = max(index for index, each in enumerate(header.headings, 1) if each)
        self._read_columns = {each.index for each in header.fields}
        self._wanted = max(self._read_columns) + 1
        self._blank: list[int] = []
        self._comments: list[int] = []
        self._first: Sequence[Cell] = ()
        self._margins: list[int] = []  # columns that are not read, where a total has its label
        self._tail: deque[Row] = deque(maxlen=_FOOTER_ROWS)
        self._short: list[tuple[int, int]] = []  # rows that leave columns out, with their lengths
        self._width_with_numbers = 0
        self._read(grid, last_row)
        for number, length in self._short:
            if length < self._width_with_numbers:
                self._reject_ragged(number, length)
        if not last_row:
            self._reject_footer()
        self._drop_rejected()
        if not self.rows:
            raise self._first_ragged or Unreadable(
                f"has no data below the header in row {header.row}"
            )
        first = grid.rows_below(header.row, header.separator)
        self.sample = [
            cell
            for _, cells in islice(first, min(_SAMPLED_ROWS, len(self.rows)))
            for cell in cells[: self._named]
        ]
        self.blank_inside = [each for each in self._blank if self.rows[0] < each < self.rows[-1]]
        self.notes += _skipped("blank", self.blank_inside) + _skipped("comment", self._comments)
        self.set_aside |= dict.fromkeys(self._comments, "comment")

    def _read(self, grid: Grid, last_row: int | None) -> None:
        rows = grid.rows_below(self._header.row, self._header.separator)
        if last_row:
            rows = takewhile(lambda row: row[0] <= last_row, rows)
        columns = [(each.index, self.cells[each.name].append) for each in self._header.fields]
        # Nearly every row is whole and starts with a number, and needs no closer look.
        usual, named = -1, self._named
        for row in rows:
            number, cells = row
            if (
                len(cells) != usual
                or str(cells[0])[:1] not in _NUMBER_STARTS
                or (usual > named and any(cells[named:]))
            ):
                if not self._is_data(number, cells):
                    continue
                usual = self._line_up(number, cells)
                cells = [*cells, *[""] * (self._wanted - len(cells))]
            for index in self._margins:
                label = str(cells[index])
                if label and label[0] not in _NUMBER_STARTS and names_a_total(label):
                    self.set_aside[number] = "summary"
            self.rows.append(number)
            self._tail.append(row)
            if self._uneven:
                self.whole_rows.append(cells)
            for index, append in columns:
                append(cells[index])

    def _is_data(self, number: int, cells: Sequence[Cell]) -> bool:
        # A lone "" is how CSV writes an empty cell in a table of one column.
        empty_cell = not self.positional and len(cells) == len(self._header.headings) == 1
        if not any(map(as_text, cells)) and not empty_cell:
            self._blank.append(number)
            return False
        # A subject may be called "#3".
        is_whole = len(cells) >= self._named and self._header.has_number(cells)
        if not is_whole and _COMMENT.match(str(cells[0])):
            self._comments.append(number)
            return False
        if not self.rows and self._is_units(number, cells):
            self.notes.append(f"row {number} is taken as units, not as data")
            return False
        if self._lenient and not self._uneven and not is_whole and self._is_header(number, cells):
            self.set_aside[number] = "headings"
            return False
        if not self._first:
            self._first = cells
            if self._lenient:
                read = self._read_columns
                before = enumerate(map(as_text, cells[: self._wanted]))
                self._margins = [i for i, t in before if i not in read and not _WORD.search(t)]
        return True

    def _is_header(self, number: int, cells: Sequence[Cell]) -> bool:
        """Raises Unreadable if it moves a column or changes a unit, as a pasted table may."""
        own = {i: split_heading(self._header.headings[i]) for i in self._read_columns}
        found = dict(enumerate(map(split_heading, map(as_text, cells))))
        shared = {words for words, _ in own.values()} & {words for words, _ in found.values()}
        if len(shared - {""}) < 2:
            return False
        if not own.items() <= found.items():
            raise Unreadable(
                f"row {number} starts a table with other headings than row {self._header.row};"
                f" put all rows under one header, or give --last-row {number - 1}"
            )
        return True

    def _is_units(self, number: int, cells: Sequence[Cell]) -> bool:
        fields = [each for each in self._header.fields if each.index < len(cells)]
        units = [(each, text) for each in fields if (text := as_text(cells[each.index]))]
        if not units or any(map(starts_as_number, (each for each in cells if each != "1/min"))):
            return False
        for field, text in units:
            bracketed = text[0] in "([" and not starts_as_number(text[1:])
            if not (text == "-" or bracketed or is_unit(text, field.column)):
                return False
        for field, text in units:
            if contradicts(text, field.column):
                raise wrong_unit(number, quoted(text), field)
            if text != "-":
                self.units[field.name] = spelling(text)
        return True

    def _line_up(self, number: int, cells: Sequence[Cell]) -> int:
        """Rejects a row if a cell may have shifted. Returns the length that shows that none has."""
        if self.positional:
            return len(cells) if len(cells) >= self._wanted else -1
        width = len(self._header.headings)
        if len(cells) < self._wanted:
            self._reject_ragged(number, len(cells))
            return -1
        if self._uneven:
            return -1
        for index, cell in enumerate(cells[self._named :], self._named):
            text = as_text(cell)
            split_number = self._header.separator == "," and text.isdigit()
            if text and (index >= width or split_number):
                self._reject_ragged(number, len(cells))
                return -1
        # Remarks at the end of a row may be left out. A number may not: any could be the one lost.
        if len(cells) < self._named:
            self._short.append((number, len(cells)))
        for index in range(max(self._wanted, self._width_with_numbers), len(cells)):
            if index < self._named and starts_as_number(cells[index]):
                self._width_with_numbers = index + 1
        return len(cells) if len(cells) >= self._named else -1

    def _reject_ragged(self, number: int, length: int) -> None:
        self.set_aside[number] = "ragged"
        self._first_ragged = self._first_ragged or self._ragged(number, length)
        # Long rows may be those with a decimal comma, and leaving them out would bias the rest.
        if not self._lenient or (length >= self._named and self._header.separator == ","):
            raise self._ragged(number, length)

    def _drop_rejected(self) -> None:
        if not self.set_aside:
            return
        kept = [row not in self.set_aside for row in self.rows]
        self.rows = array("q", compress(self.rows, kept))
        self.whole_rows = list(compress(self.whole_rows, kept))
        self.cells = {name: list(compress(cells, kept)) for name, cells in self.cells.items()}

    def _ragged(self, number: int, length: int) -> Unreadable:
        if length < self._named:
            fix = f"complete it or, if it is a footer or was cut off, give --last-row {number - 1}"
        elif self._header.separator == ",":
            fix = "if a number has a comma in it, put it in quotes or separate with semicolons"
        else:
            fix = f"remove the extra cell or, if it is a footer, give --last-row {number - 1}"
        return Unreadable(
            f"row {number} has {length} cell{'s' * (length != 1)} and the header in row"
            f" {self._header.row} has {self._named}; {fix}"
        )

    def _reject_footer(self) -> None:
        """A total would pass for a sample, and a closing remark for a gap."""
        for number, cells in self._tail:
            filled = [(index, text) for index, each in enumerate(cells) if (text := as_text(each))]
            if not filled or filled[0][0] >= len(self._first):
                continue
            index, label = filled[0]
            usual = as_text(self._first[index])
            is_total = names_a_total(label) and not names_a_total(usual)
            if is_total and self._lenient and could_be_a_name(label):
                beside = (row for other, row in self._tail if abs(other - number) == 1)
                is_total = not any(cells[index] in row[index : index + 1] for row in beside)
            is_remark = len(filled) == 1 and _WORD.search(label) and not _WORD.search(usual)
            is_unread = index not in self._read_columns
            if is_total or (is_remark and is_unread and index == 0 and number == self.rows[-1]):
                self.set_aside[number] = "summary"
                if self._lenient:
                    continue
                raise Unreadable(
                    f"row {number} starts with {quoted(label)} and looks like a footer; remove it"
                    f" or give --last-row {number - 1}, or --last-row {self.rows[-1]} if it is data"
                )


def _skipped(kind: str, rows: Sequence[int]) -> list[str]:
    if len(rows) < 2:
        return [f"{kind} row {each} is skipped" for each in rows]
    shown = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
    return [f"{len(rows)} {kind} rows are skipped: {shown}"]
