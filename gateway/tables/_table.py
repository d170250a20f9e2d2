"""A table's wanted columns, as text or as numbers."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import NDArray

from gateway.model._errors import UserError
from gateway.tables._body import Body
from gateway.tables._header import Header
from gateway.tables._layout import Cell, Column, as_text, quoted
from gateway.tables._numbers import MARKS, NumberColumn

Numbers = NDArray[np.float64]


class Table:
    def __init__(
        self, source: str, header: Header, body: Body, decimal: str | None, guess: str | None
    ) -> None:
        self.source = source  # the file and its sheet, for messages
        self.names = tuple(body.cells)
        self.rows: Sequence[int] = body.rows  # as an editor or a spreadsheet numbers them
        self.notes = body.notes  # what was skipped or assumed, for the user to see
        self.blank_rows = body.blank_inside
        self.set_aside = body.set_aside  # the rows that are neither data nor blank, with why
        self.guessed_encoding = guess
        self.header = header
        self.whole_rows = body.whole_rows  # for an uneven layout
        self.positional = body.positional  # a cell that is left out cannot shift the others
        self._cells = body.cells
        self._sample = body.sample
        self._columns = {each.name: each.column for each in header.fields}
        self._units = {each.name: each.unit for each in header.fields} | body.units
        self._decimal = decimal
        self._parsed: dict[str, NumberColumn] = {}

    def unit(self, name: str) -> str:
        """As the heading or a row of units gives it, in lower case; empty if neither does."""
        return self._units[name]

    def heading(self, name: str) -> str:
        fields = self.header.fields
        return next(self.header.headings[each.index] for each in fields if each.name == name)

    def is_blank(self, name: str) -> bool:
        return not any(map(as_text, self._cells[name]))

    def texts(self, name: str) -> list[str]:
        texts = list(map(as_text, self._cells[name]))
        if self.guessed_encoding and not all(map(str.isascii, texts)):
            self.notes.append(
                f"{name} is read as {self.guessed_encoding}; if it looks wrong, give --encoding"
            )
        return texts

    def numbers(self, name: str) -> Numbers:
        """A gap is NaN. Anything else that is not a number is an error."""
        values, faults = self.numbers_and_faults(name)
        for index, fault in faults.items():
            more = f" (and {len(faults) - 1} more)" if len(faults) > 1 else ""
            raise self.error(
                index,
                name,
                f"{fault}{more}; correct it, write NA for a gap, or give"
                f" --last-row {self.rows[index] - 1} if the data ends above it",
            )
        return values

    def numbers_and_faults(self, name: str) -> tuple[Numbers, dict[int, str]]:
        """For a caller that lists bad rows and goes on: they are NaN, with a reason by index."""
        return self._column(name).read(self._decimal or self._mark(name))

    def loose_numbers(
        self, column: Column, cells: list[Cell], rows: Sequence[int]
    ) -> tuple[Numbers, dict[int, str]]:
        """As `numbers_and_faults`, for cells that the caller took from `whole_rows`."""
        name = str(column.name)
        loose = copy(self)
        loose.names, loose.rows = (name,), rows
        loose._cells, loose._columns, loose._parsed = {name: cells}, {name: column}, {}
        return loose.numbers_and_faults(name)

    def error(self, index: int, name: str, complaint: str) -> UserError:
        return UserError(f"{self.source}: row {self.rows[index]}, {name}: {complaint}")

    def _column(self, name: str) -> NumberColumn:
        if name not in self._parsed:
            self._parsed[name] = NumberColumn(self._cells[name], self._columns[name])
        return self._parsed[name]

    def _mark(self, name: str) -> str:
        column, cells = self._column(name), self._cells[name]
        if len(column.evidence) > 1:
            (mark, first), (other, second) = column.evidence.items()
            raise self.error(
                second,
                name,
                f"{quoted(cells[second])} needs a decimal {MARKS[other]}, but"
                f" {quoted(cells[first])} in row {self.rows[first]} a decimal {MARKS[mark]};"
                " write them alike",
            )
        if column.evidence:
            (mark,) = column.evidence
            doubtful = column.stray(mark)
        else:
            # A file is written one way, so the other columns may tell, even those not wanted.
            others = [*map(self._column, self.names), NumberColumn(self._sample, Column(None))]
            elsewhere = {mark for each in others for mark in each.evidence}
            mark, doubtful = column.mark_without_evidence(), column.doubt(elsewhere)
        if doubtful is not None:
            raise self.error(
                doubtful,
                name,
                f"{quoted(cells[doubtful])} could have decimals or thousands;"
                " give --decimal comma or --decimal point",
            )
        return mark
