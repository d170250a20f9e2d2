"""Finding the header among titles, comments and export details."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from gateway.tables._grid import Grid
from gateway.tables._layout import Cell, Column, Layout, Options, Unreadable, as_text, quoted
from gateway.tables._units import contradicts, split_heading, wanted_unit

SEARCHED_ROWS = 200
_LOOK_AHEAD = 30  # rows in which a better header may yet follow
_LONGEST_HEADING = 200
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")

_split = lru_cache(maxsize=1024)(split_heading)


@dataclass(frozen=True, slots=True)
class Field:
    """A wanted column, as this table has it."""

    name: str
    column: Column
    index: int
    unit: str


@dataclass(frozen=True, slots=True)
class Header:
    row: int
    separator: str | None
    headings: list[str]
    fields: list[Field]

    def has_number(self, cells: Sequence[Cell]) -> bool:
        """Whether a row has one in a wanted column."""
        wanted = (cells[each.index] for each in self.fields if each.index < len(cells))
        return any(map(starts_as_number, wanted))

    def check(self) -> None:
        seen: dict[str, int] = {}
        for each in self.fields:
            heading = quoted(self.headings[each.index])
            if (first := seen.setdefault(each.name, each.index)) != each.index:
                raise Unreadable(
                    f"row {self.row}: columns {first + 1} and {each.index + 1} are both"
                    f" {each.name}; rename one, or choose with --column {each.name}={first + 1}"
                )
            if contradicts(each.unit, each.column):
                raise wrong_unit(self.row, heading, each)


def wrong_unit(row: int, shown: str, field: Field) -> Unreadable:
    return Unreadable(
        f"row {row}: {shown} has the wrong unit for {field.name}, which takes"
        f" {wanted_unit(field.column)}; convert the values, or correct the unit"
    )


def starts_as_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_STARTS_AS_NUMBER.match(cell.strip()))


def has_numbers(grid: Grid, header: Header) -> bool:
    return any(
        header.has_number(cells) for _, cells in grid.rows_below(header.row, header.separator)
    )


class HeaderFinder:
    def __init__(self, layout: Layout, options: Options) -> None:
        self._layout = layout
        self._row = options.header_row
        self._chosen: dict[str, tuple[Column, str]] = {}
        for name, heading in options.columns.items():
            if not (found := self._named(_split(name)[0])):
                raise Unreadable(f"--column: {name!r} is not read; the table needs {layout.needs}")
            self._chosen[found[0]] = (found[1], heading)

    def find(self, grid: Grid) -> Header | None:
        """A title may hold the wanted words too, but no data follows it."""
        best = None
        for number in self._numbers(grid):
            if best and number > best.row + _LOOK_AHEAD:
                break
            fitting = [
                header
                for header in self._readings(grid, number)
                if (names := {each.name for each in header.fields}) >= self._chosen.keys()
                and self._layout.suffices(names)
            ]
            if fitting:
                found = max(fitting, key=lambda header: len(header.fields))
                best = found if not best or _is_title(grid, best, found) else best
        return best

    def complaint(self, grids: Sequence[Grid]) -> str:
        """Why there is no header, with the row that comes nearest."""
        rows = (
            (grid, header)
            for grid in grids
            for number in self._numbers(grid)
            for header in self._readings(grid, number)
            if any(header.headings)
        )
        _, nearest = max(rows, key=lambda each: _likeness(*each), default=(None, None))
        if not nearest:
            return f"row {self._row} is empty" if self._row else "is empty"
        named = [quoted(each) for each in nearest.headings if each]
        shown = ", ".join(named[:12]) + (", ..." if len(named) > 12 else "")
        asked = "".join(f" and {quoted(heading)}" for _, heading in self._chosen.values())
        return (
            f"no header with {self._layout.needs}{asked}; row {nearest.row} has {shown}."
            " Add or rename the headings, or name yours with --column NAME=HEADING"
        )

    def _numbers(self, grid: Grid) -> range:
        return range(self._row or 1, min(self._row or SEARCHED_ROWS, grid.length) + 1)

    def _readings(self, grid: Grid, number: int) -> Iterator[Header]:
        for separator in grid.separators:
            headings = [as_text(each) for each in grid.heading_at(number, separator)]
            if separator is None or len(headings) > 1:
                yield Header(number, separator, headings, self._fields(headings))

    def _fields(self, headings: list[str]) -> list[Field]:
        parts = {
            index: _split(heading)
            for index, heading in enumerate(headings)
            if 0 < len(heading) <= _LONGEST_HEADING
        }
        fields = [
            Field(name, column, index, parts.get(index, ("", ""))[1])
            for name, (column, heading) in self._chosen.items()
            for index in _places(heading, parts, len(headings))
        ]
        taken = {each.index for each in fields}
        for index, (words, unit) in parts.items():
            # "Cuff (mmHg)" is cuff_mmhg.
            found = self._named(words) or (self._named(f"{words}_{unit}") if unit else None)
            if found and found[0] not in self._chosen and index not in taken:
                fields.append(Field(*found, index, unit))
        return fields

    def _named(self, words: str) -> tuple[str, Column] | None:
        for column in self._layout.columns:
            if words == column.name or (column.pattern and re.fullmatch(column.pattern, words)):
                return column.name or words, column
        return None


def _places(chosen: str, parts: dict[int, tuple[str, str]], width: int) -> list[int]:
    if chosen.isdecimal() and len(chosen) < 3:
        # A position fits any row, and so only a row of words may be the header.
        is_header = parts and not any(starts_as_number(words) for words, _ in parts.values())
        return [int(chosen) - 1] if is_header and 0 < int(chosen) <= width else []
    words, unit = _split(chosen)
    return [index for index, each in parts.items() if each[0] == words and unit in ("", each[1])]


def _is_title(grid: Grid, earlier: Header, later: Header) -> bool:
    is_data = []
    for number in range(earlier.row + 1, later.row):
        cells = grid.heading_at(number, earlier.separator)
        if any(map(as_text, cells)):
            is_data.append(earlier.has_number(cells))
    if earlier.headings == later.headings:
        return not any(is_data)
    return sum(is_data) <= len(is_data) / 2


def _likeness(grid: Grid, header: Header) -> tuple[int, bool, int]:
    words = sum(bool(each) and not starts_as_number(each) for each in header.headings)
    words = 0 if header.separator == " " else words  # any title would win
    below = grid.heading_at(header.row + 1, header.separator) if header.row < grid.length else ()
    return len(header.fields), words > 0 and any(map(starts_as_number, below)), words
