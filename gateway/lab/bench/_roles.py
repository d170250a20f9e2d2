"""Columns by what they are for. Each keeps its own heading, which may end in a unit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.lab._sheet import Sheet
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError
from gateway.tables._layout import Column
from gateway.tables._table import Numbers

LARGEST = 1e9  # far beyond any reading, so that a wild one is judged and not left out

_NO_READING = Phrase("no reading", "无示值")


@dataclass(frozen=True, slots=True)
class Role:
    name: str
    aliases: str  # a regular expression, like `suffixes`
    suffixes: str = ""
    units: tuple[str, ...] | None = None
    numbered: bool = False  # whether reading_1, reading_2 and so on may stand side by side

    @property
    def column(self) -> Column:
        return Column(None, self._pattern(f"{self.name}|{self.aliases}"), self.units)

    def among(self, names: Iterable[str]) -> list[str]:
        return [each for each in names if re.fullmatch(self.column.pattern or "", each)]

    def filled(self, sheet: Sheet) -> list[str]:
        return [each for each in self.among(sheet.table.names) if each in sheet]

    def find(self, sheet: Sheet) -> str | None:
        """The role's own name, which is also what --column gives, goes before an alias."""
        names = self.filled(sheet)
        own = [each for each in names if re.fullmatch(self._pattern(self.name), each)]
        if len(names) > 1 and not own:
            raise UserError(
                f"{sheet.table.source}: {' and '.join(names[:2])} could each be {self.name};"
                f" choose with --column {self.name}=HEADING"
            )
        return next(iter(own or names), None)

    def need(self, sheet: Sheet) -> str:
        if name := self.find(sheet):
            return name
        raise self._missing(sheet)

    def need_all(self, sheet: Sheet) -> list[str]:
        """The numbered columns, or else the one column. A mean beside the former is not read."""
        numbered = [each for each in self.filled(sheet) if re.search(r"\d", each)]
        return numbered or [self.need(sheet)]

    def _missing(self, sheet: Sheet) -> UserError:
        return UserError(
            f"{sheet.table.source}: this test needs values in a column {self.name};"
            f" name yours with --column {self.name}=HEADING, or see --template"
        )

    def _pattern(self, words: str) -> str:
        number = r"(_?\d{1,3})?" * self.numbered
        return f"({words}){number}" + (f"(_?({self.suffixes}))?" if self.suffixes else "")


def side_by_side(sheet: Sheet, columns: Sequence[Numbers]) -> Numbers:
    """Readings with a row for each of the table's. A row that has none is excluded."""
    readings = np.column_stack(columns)
    sheet.exclude(np.asarray(np.isnan(readings).all(axis=1)), _NO_READING)
    return readings
