"""Which columns of a table hold the readings. Where that is in doubt, the command stops."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from gateway.lab.calibration._headings import (
    Numbered,
    names_a_figure,
    names_readings,
    numbered,
    words_of,
)
from gateway.model._errors import UserError
from gateway.tables._header import starts_as_number
from gateway.tables._layout import Cell, as_text, quoted
from gateway.tables._table import Table
from gateway.tables._units import plain

NAME_THEM = "name the readings' columns, like --column readings=3-8"

_POSITIONS = re.compile(r"(\d{1,4})(-(\d{1,4})?)?")
_NUMBERS = re.compile(r"(\d++(\.\d++)?(e\+\d++)?)[\d.,;% ]*+(/min|bpm|次/min)?")
_ALIKE = 0.25  # a number within this share of the set value could be a reading


@dataclass(slots=True)
class Line:
    """A row that has a quantity and a set value."""

    row: int
    cells: Sequence[Cell]
    set: float


@dataclass(frozen=True, slots=True)
class Columns:
    indexes: Sequence[int]  # in the order of their count, if they have one
    sure: frozenset[int]  # those that a heading of their own, or the user, calls a reading
    inferred: Sequence[str]  # those that only their numbers show to be readings
    unread: Sequence[str]  # the other columns with something in them


def find_columns(
    table: Table, headings: Sequence[str], lines: Sequence[Line], chosen: Sequence[str]
) -> Columns:
    """`chosen` is what the user gave with --column. Raises UserError."""
    return _Finder(table, headings, lines).find(chosen)


def _starts_with_number(cell: Cell) -> bool:
    """Or with a list of them, in brackets."""
    return starts_as_number(as_text(cell).lstrip("[("))


class _Finder:
    def __init__(self, table: Table, headings: Sequence[str], lines: Sequence[Line]) -> None:
        self._table = table
        self._lines = lines
        self._filled: dict[int, list[Line]] = defaultdict(list)
        for line in lines:
            for index, cell in enumerate(line.cells):
                if not isinstance(cell, str) or cell.strip():
                    self._filled[index].append(line)
        width = max(self._filled, default=0) + 1
        self._headings = [*headings, *[""] * (width - len(headings))]
        fields = {each.name: each.index for each in table.header.fields}
        self._set = fields["set"]
        self._free = {i: each for i, each in enumerate(self._headings) if i not in fields.values()}

    def find(self, chosen: Sequence[str]) -> Columns:
        counted = []
        if chosen:
            indexes = sure = sorted({index for each in chosen for index in self._chosen(each)})
        else:
            sure = counted = self._counted()
            indexes = sorted(counted) or self._by_their_numbers()
        others = sorted(self._filled.keys() & self._free.keys() - set(indexes))
        inferred = []
        if not chosen:
            self._check_others(others, indexes)
            if not sure:
                inferred = [index for index in indexes if self._is_unknown(index)]
            if self._may_have_shifted(indexes):
                sure = []
        labels = ([*map(self._label, each)] for each in (inferred, others))
        return Columns(counted or indexes, frozenset(sure), *labels)

    def _chosen(self, text: str) -> list[int]:
        if found := _POSITIONS.fullmatch(text):
            last = int(found[3] or len(self._headings)) if found[2] else int(found[1])
            indexes = [index for index in self._free if int(found[1]) <= index + 1 <= last]
        else:
            words = words_of(text)
            indexes = self._with_blanks([i for i, h in self._free.items() if words_of(h) == words])
        if not indexes:
            raise self._error(f"--column: {quoted(text)} is no column that could hold readings")
        return indexes

    def _counted(self) -> list[int]:
        """Like r1, r2, r3. Unknown words will do if they count up over reading-like numbers."""
        families: dict[str, dict[int, Numbered]] = defaultdict(dict)
        for index, heading in self._free.items():
            if found := numbered(heading):
                families[found.stem][index] = found
        for stem, family in families.items():
            first = min(family)
            if not (family[first].is_reading or any(map(self._like_a_reading, family))):
                continue
            numbers = sorted(each.number for each in family.values())
            if 1 < len(set(numbers)) < len(numbers):
                raise self._error(f"the headings count the readings twice; {NAME_THEM}")
            if numbers[0] > 1 or numbers != [*range(numbers[0], numbers[-1] + 1)]:
                continue
            # A program that meets "reading" twice writes "reading, reading.1".
            if stem and words_of(self._free.get(first - 1, "")) == stem:
                return [first - 1, *family]
            if len(family) > 1:
                return sorted(family, key=lambda index: family[index].number)
        return []

    def _by_their_numbers(self) -> list[int]:
        """Under any other headings, and under one that is repeated, merged or left out."""
        headed = [
            index
            for index, heading in self._free.items()
            if heading and not names_a_figure(heading)
            if (index > self._set or names_readings(heading)) and self._has_numbers(index)
        ]
        likely = [i for i in headed if not self._is_unknown(i) or self._like_a_reading(i)]
        unheaded = self._blanks_after(self._set)
        if likely:
            headed = [i for i in headed if i in likely or self._set < likely[0] < i < likely[-1]]
        elif any(map(self._has_numbers, unheaded)):
            headed = []
        if indexes := sorted({*unheaded, *self._with_blanks(headed)}):
            return indexes
        raise self._error(f"no column after the set value holds readings; add them, or {NAME_THEM}")

    def _is_unknown(self, index: int) -> bool:
        heading = self._free[index]
        found = numbered(heading)
        return bool(heading) and not (names_readings(heading) or (found and found.is_reading))

    def _has_numbers(self, index: int) -> bool:
        return any(_starts_with_number(line.cells[index]) for line in self._filled.get(index, ()))

    def _with_blanks(self, indexes: Sequence[int]) -> list[int]:
        return [each for index in indexes for each in (index, *self._blanks_after(index))]

    def _blanks_after(self, index: int) -> list[int]:
        later = range(index + 1, len(self._headings))
        return list(takewhile(lambda each: self._free.get(each) == "", later))

    def _check_others(self, others: Sequence[int], readings: Sequence[int]) -> None:
        """A column that is left unread must not be one more reading."""
        for index in others:
            heading = self._headings[index]
            if names_a_figure(heading) or (index < min(self._set, readings[0] - 1)):
                continue
            if heading or index < self._set:
                line, fix = self._like_a_reading(index), "head it as one, like r7"
            else:
                numbers = (x for x in self._filled[index] if starts_as_number(x.cells[index]))
                line, fix = next(numbers, None), "give each column a heading"
            if line:
                raise self._error(
                    f"row {line.row}: {quoted(line.cells[index])} in column {self._label(index)}"
                    f" may or may not be a reading; {fix}, or {NAME_THEM}"
                )

    def _may_have_shifted(self, readings: Sequence[int]) -> bool:
        """In text, a row with fewer readings may have its mean where a reading should be."""
        later = [i for i, heading in self._free.items() if heading and i > readings[-1]]
        if self._table.positional or not later:
            return False
        with_numbers = [*filter(self._has_numbers, later)]
        for line in self._lines:
            if with_numbers and readings[0] + 1 < len(line.cells) <= with_numbers[-1]:
                raise self._error(
                    f"row {line.row} ends before column {self._label(with_numbers[-1])}, so its"
                    " last numbers may not be readings; add empty cells for those not taken,"
                    f" or {NAME_THEM}"
                )
        is_short = any(len(line.cells) <= later[-1] for line in self._lines)
        return is_short and any(names_a_figure(self._headings[index]) for index in later)

    def _like_a_reading(self, index: int) -> Line | None:
        for line in self._filled.get(index, ()):
            found = _NUMBERS.fullmatch(plain(as_text(line.cells[index])))
            if found and abs(float(found[1]) - line.set) <= _ALIKE * line.set:
                return line
        return None

    def _label(self, index: int) -> str:
        return quoted(self._headings[index]) if self._headings[index] else str(index + 1)

    def _error(self, complaint: str) -> UserError:
        return UserError(f"{self._table.source}: {complaint}")
