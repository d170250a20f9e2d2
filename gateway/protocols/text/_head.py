"""What stands above the rows of a table: preamble, legend and heading."""

import re
from dataclasses import dataclass

from gateway.protocols.text._cells import (
    PADDING,
    SEPARATORS,
    UNSPLIT,
    is_number,
    likely_separator,
    matches,
    plain,
    split,
)
from gateway.protocols.text._fields import Grid
from gateway.protocols.text._layout import Column, Layout, Refused, Role

RATES_HZ = (0.001, 10_000)

_MAX_LEGEND = 999
_MAX_NAME = 60
_RATE = re.compile(r"([0-9]{1,5}(?:[.,][0-9]+)?) *(?:hz)?", re.IGNORECASE)
_KEY_AND_VALUE = re.compile(r"([^:=]*)[:=](.*)")
_ORDINAL = re.compile(r"([0-9]{1,3})(?:[.,]0+)?")


@dataclass(frozen=True, slots=True)
class Heading:
    grid: Grid
    separator: str


class Head:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._named = {each: plain(each.name) for each in layout.columns if each.name}
        self._keys = {plain(each.preamble).rstrip(":"): each for each in layout.preamble_facts}
        self._rate_key = plain(layout.rate_key).rstrip(":")
        self._legend: dict[int, str] | None = None
        self._closest = 0  # how many columns the best of the failed headings had
        self.rate_hz = layout.rate_hz
        self.facts: dict[Column, str] = {}
        self.complaint = ""  # why no heading has been accepted
        self.spoilt = False  # another table has begun, so the last heading no longer holds

    def absence(self) -> str:
        if self.complaint:
            return self.complaint
        if self._layout.legend:
            return f'found no line "{self._layout.legend}" with a list and a row 1, 2, 3 below it'
        return f"found no heading with {self._wanted({})}"

    def read(self, line: str, number: int) -> Heading | bool:
        """For a line that is no row. True if it was understood all the same."""
        try:
            cells = split(line, self._layout.separator or likely_separator(line))
        except Refused:
            return False
        if self._preamble(line, cells):
            return True
        if self._layout.legend:
            return self._legend_line(line, cells, number)
        for separator in self._separators(line):
            names = [plain(cell).lstrip("#") for cell in split(line, separator)]
            if heading := self._heading(names, separator, number):
                return heading
        return False

    def _separators(self, line: str) -> list[str]:
        stated = [self._layout.separator] if self._layout.separator else []
        present = [each for each in (*stated, *SEPARATORS) if each in line.strip(" ")]
        return [UNSPLIT, *present] if present in ([], [" "]) else present

    def _preamble(self, line: str, cells: list[str]) -> bool:
        if not (self._keys or self._rate_key):
            return False
        entries = [(cells[0], cells[1:])] if cells[1:] and cells[1] else []
        for text in (line, *cells[:1]):
            if found := _KEY_AND_VALUE.match(text):
                entries.append((found[1], [found[2].strip(PADDING + ',;|"')]))
        for key, values in entries:
            key = plain(key).strip('#:"')
            if key in self._keys:
                self.facts[self._keys[key]] = values[0]
                return True
            if key and key == self._rate_key:
                self.rate_hz = _rate(values)
                return True
        return False

    def _legend_line(self, line: str, cells: list[str], number: int) -> Heading | bool:
        filled = [cell for cell in cells if cell]
        if [plain(cell).rstrip(":") for cell in filled] == [plain(self._layout.legend)]:
            self._legend, self.spoilt = {}, True
            return True
        ordinals = [int(found[1]) if (found := _ORDINAL.fullmatch(c)) else 0 for c in filled]
        if self._legend is None or len(filled) < 2 or not 0 < ordinals[0] <= _MAX_LEGEND:
            return False
        if ordinals != list(range(1, len(filled) + 1)):
            if not is_number(filled[1]):
                self._legend[ordinals[0]] = plain("".join(filled[1:]))[:_MAX_NAME]
            return True
        legend, self._legend = self._legend, None
        names = [legend.get(ordinals.pop(0), "?") if cell else "" for cell in cells]
        separator = self._layout.separator or likely_separator(line)
        return self._heading(names, separator, number) or False

    def _heading(self, names: list[str], separator: str, number: int) -> Heading | None:
        found = {
            column: hits
            for column, pattern in self._named.items()
            if (hits := [at for at, name in enumerate(names) if name and matches(pattern, name)])
        }
        if not self._layout.legend and not any(column.measures for column in found):
            return None
        places = {column: hits[0] for column, hits in found.items()}
        for column in self._layout.columns:
            if not column.name and column.index is not None and column.index < len(names):
                places[column] = column.index
        if problem := self._problem(found, places):
            # Not for a banner like "red LED on".
            self.spoilt |= separator != " " or separator == self._layout.separator
            if len(found) >= self._closest:
                self._closest = len(found)
                self.complaint = f"line {number}: the heading {problem}"
            return None
        remarks = {at for each, at in places.items() if each.role is Role.EXTRA}
        remarks -= {at for each, at in places.items() if each.role is not Role.EXTRA}
        body = 1 + max(
            at
            for at, name in enumerate(names)
            if (name or at in places.values()) and at not in remarks
        )
        self._closest, self.complaint, self.spoilt = 0, "", False
        ordered = {column: places[column] for column in self._layout.columns if column in places}
        return Heading(Grid(ordered, len(names), body, bool(self._layout.legend)), separator)

    def _problem(self, found: dict[Column, list[int]], places: dict[Column, int]) -> str:
        if repeated := [column.label for column, hits in found.items() if len(hits) > 1]:
            return f"has more than one column {repeated[0]}"
        if lacking := self._wanted(places):
            return f"lacks {lacking}"
        names = {(at, self._named.get(each)) for each, at in places.items() if each.name}
        if len(names) > len({at for at, _ in names}):
            return "has a column that fits two of the profile's names"
        if self._rate_key and not self.rate_hz:
            return f'has no line "{self._layout.rate_key}" with a rate in Hz above it'
        return ""

    def _wanted(self, places: dict[Column, int]) -> str:
        absent = [column for column in self._layout.columns if column not in places]
        if needed := [column.label for column in absent if not column.optional]:
            return ", ".join(needed)
        if any(column.measures for column in places):
            return ""
        return "any of " + ", ".join(column.label for column in absent if column.measures)


def _rate(values: list[str]) -> float | None:
    found = _RATE.fullmatch(values[0])
    # More digits are the rest of a decimal comma, and any other word may be another unit.
    if not found or any(plain(text) not in ("", "hz") for text in values[1:2]):
        return None
    rate_hz = float(found[1].replace(",", "."))
    return rate_hz if RATES_HZ[0] <= rate_hz <= RATES_HZ[1] else None
