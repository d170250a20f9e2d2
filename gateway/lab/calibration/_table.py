"""A table with a row for each point: the quantity, the set value, then the readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import filterfalse, islice, pairwise, takewhile, zip_longest
from statistics import fmean, median

import numpy as np

from gateway.lab._sheet import MISSING, Sheet
from gateway.lab.calibration._columns import NAME_THEM, Columns, Line, find_columns
from gateway.lab.calibration._headings import numbered, words_of
from gateway.lab.calibration._lists import split_readings
from gateway.lab.calibration._points import Measured
from gateway.lab.calibration._quantities import QUANTITIES, SPO2, Quantity, named
from gateway.lab.report._words import Phrase, Text, spoken
from gateway.model._errors import UserError
from gateway.tables._layout import Cell, Column, Layout, Unreadable, as_text, quoted

LAYOUT = Layout(
    [
        Column("quantity", "parameter|measurand|metric|校准项目|项目|参数|测量参数|被测量"),
        Column(
            "set",
            r"(simulator_)?set(ting|_?point|_?value)?|(nominal|reference|target|standard)_value"
            "|nominal|target|simulator|(模拟仪)?(设定|设置|标准|参考)值",
        ),
    ],
    suffices=lambda names: len(names) == 2,
    needs="quantity and set, then the readings",
    uneven=True,
)
HEADINGS = ("quantity", "set", *(f"r{n}" for n in range(1, SPO2.readings + 1)))

_FAR = 0.25  # of the median of its row
_LISTED_ROWS = 20

_HEADINGS = Phrase("more headings, not a point", "表头行，不是测量点")
_UNKNOWN = Phrase(
    "quantity: {cell} is neither spo2 nor pulse_rate",
    "quantity：{cell} 既不是 spo2 也不是 pulse_rate",
)
_FAULTY = Phrase("{name}: {fault}", "{name}：无法读取 {cell}")
_IMPOSSIBLE = Phrase(
    "{name}: {cell} is outside the possible {span}", "{name}：{cell} 超出可能范围{span}"
)
_READING = Phrase("a reading", "测得值")
_NO_READINGS = Phrase("it has no readings", "没有测得值")
_INFERRED = Phrase(
    "Columns taken as readings by their numbers: {names}.", "按其数值视为测得值的列：{names}。"
)
_UNREAD = Phrase("Columns that were not read: {names}.", "未读取的列：{names}。")
_CARRIED = Phrase(
    "The quantity is that of the row above in rows: {rows}.",
    "以下各行沿用上一行的测量参数：{rows}。",
)
_GAPS = Phrase(
    "A reading is missing, and the others are used, in rows: {rows}.",
    "以下各行有测得值空缺，按其余测得值计算：{rows}。",
)
_OUTLYING = Phrase(
    "A reading is far from the others, and is used all the same, in rows: {rows}.",
    "以下各行有测得值明显偏离其余值，仍参与计算：{rows}。",
)
_GATHERED = Phrase(
    "Each row has one reading, so the rows with the same set value make one point.",
    "每行只有一个测得值，设定值相同的各行合并为一个测量点。",
)


@dataclass(slots=True)
class _Row:
    number: int
    cells: Sequence[Cell]
    quantity: Quantity | None = None
    set: float = math.nan
    readings: list[float] = field(default_factory=list)
    fault: Text | None = None


def read_points(sheet: Sheet, chosen: Sequence[str], decimal: str | None) -> list[Measured]:
    """A row with a bad reading is excluded whole. Raises UserError."""
    return _Reader(sheet, decimal).read(chosen)


class _Reader:
    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self._sheet = sheet
        self._table = table = sheet.table
        self._decimal = decimal
        self._rows = [*map(_Row, table.rows, table.whole_rows)]
        self._at = {each.name: each.index for each in table.header.fields}

    def read(self, chosen: Sequence[str]) -> list[Measured]:
        headings = self._headings()
        self._read_quantities()
        self._read_sets()
        self._exclude()
        lines = [Line(row.number, row.cells, row.set) for row in self._usable()]
        columns = find_columns(self._table, headings, lines, chosen)
        if columns.inferred:
            self._sheet.notes.append(_INFERRED.format(names=_listed(columns.inferred)))
        if columns.unread:
            self._sheet.notes.append(_UNREAD.format(names=_listed(columns.unread)))
        self._read_readings(columns)
        self._exclude()
        rows = self._usable()
        self._note(_OUTLYING, [row.number for row in rows if _outlier(row.readings) is not None])
        points = [Measured(r.quantity, r.set, r.readings) for r in rows if r.quantity]
        return self._gathered(points)

    def _headings(self) -> list[str]:
        """As in Annex A, the row below a merged heading may count the readings."""
        headings, first = self._table.header.headings, self._rows[0]
        below = [*map(as_text, first.cells)]
        counts = [each.number for each in map(numbered, below) if each]
        if not below[self._at["set"]] and counts[:2] == [1, 2]:
            first.fault = _HEADINGS
            headings = [
                lower if numbered(lower) else upper or lower
                for upper, lower in zip_longest(headings, below, fillvalue="")
            ]
        own = [words_of(each) for each in self._table.header.headings if each]
        expected = {index: words_of(headings[index]) for index in self._at.values()}
        for row in self._rows:
            if all(words_of(as_text(row.cells[i])) == words for i, words in expected.items()):
                row.fault = _HEADINGS
                if [words_of(text) for text in map(as_text, row.cells) if text] != own:
                    raise self._error(
                        row, "starts a table with other headings; put all points under one header"
                    )
        return headings

    def _read_quantities(self) -> None:
        rows = self._usable()
        texts = [as_text(row.cells[self._at["quantity"]]) for row in rows]
        # Merged cells name a quantity once. Where it is repeated, an empty cell is a slip.
        merged = all(a != b for a, b in pairwise(filter(None, texts)))
        above, carried = None, []
        for row, text in zip(rows, texts, strict=True):
            if text:
                row.quantity = above = named(text)
            elif merged and above and as_text(row.cells[self._at["set"]]):
                row.quantity = above
                carried.append(row.number)
            if not row.quantity:
                unknown = _UNKNOWN.format(cell=quoted(text))
                row.fault = unknown if text else MISSING.format(name="quantity")
        self._note(_CARRIED, carried)

    def _read_sets(self) -> None:
        for quantity in QUANTITIES:
            rows = self._usable(quantity)
            cells = [row.cells[self._at["set"]] for row in rows]
            for row, value in zip(rows, self._numbers(quantity, "set", rows, cells), strict=True):
                row.set = value
                if math.isnan(value):
                    row.fault = row.fault or MISSING.format(name="set")

    def _read_readings(self, columns: Columns) -> None:
        gaps = set()
        for quantity in QUANTITIES:
            rows = self._usable(quantity)
            found = [self._cells(row, columns) for row in rows]
            owners = [row for row, (own, _) in zip(rows, found, strict=True) for _ in own]
            cells = [cell for own, _ in found for cell in own]
            values = iter(self._numbers(quantity, _READING, owners, cells))
            for row, (own, sure) in zip(rows, found, strict=True):
                row.readings = [*filterfalse(math.isnan, islice(values, len(own)))]
                if len(row.readings) < len(own):
                    gaps.add(row.number)
                if not row.readings:
                    row.fault = row.fault or _NO_READINGS
                elif not sure and (odd := _no_reading(row.readings)) is not None:
                    raise self._error(
                        row,
                        f"has {odd:g} among its readings, which may be a mean, an error or half of"
                        " a number with a decimal comma; head the readings r1, r2, ... and nothing"
                        f" else, or {NAME_THEM}",
                    )
        self._note(_GAPS, [row.number for row in self._usable() if row.number in gaps])

    def _cells(self, row: _Row, columns: Columns) -> tuple[list[Cell], bool]:
        """Up to the last that is filled, and whether each is known to be a reading."""
        width = len(row.cells)
        indexes = [index for index in columns.indexes if index < width]
        # A slash is how a Chinese form says that there is nothing to enter.
        while indexes and as_text(row.cells[indexes[-1]]) in ("", "/"):
            indexes.pop()
        cells = [row.cells[index] for index in indexes]
        if len(cells) == 1 and isinstance(cells[0], str):
            try:
                cells = [*split_readings(cells[0], self._decimal)]
            except Unreadable as doubt:
                raise self._error(row, f"is in doubt: {doubt}") from None
        return cells, columns.sure.issuperset(indexes)

    def _numbers(
        self, quantity: Quantity, name: Text, owners: Sequence[_Row], cells: list[Cell]
    ) -> list[float]:
        """NaN for a gap, and for a bad cell, which becomes the fault of its row."""
        if not cells:
            return []
        column = Column(spoken(name, "en"), units=quantity.unit_spellings)
        values, faults = self._table.loose_numbers(column, cells, [row.number for row in owners])
        for index, fault in faults.items():
            row, cell = owners[index], cells[index]
            row.fault = row.fault or _FAULTY.format(name=name, fault=fault, cell=quoted(cell))
        low, high = quantity.possible
        span = quantity.span(quantity.possible)
        for index in np.flatnonzero((values < low) | (values > high)).tolist():
            row, cell = owners[index], f"{values[index]:g}"
            row.fault = row.fault or _IMPOSSIBLE.format(name=name, cell=cell, span=span)
            values[index] = np.nan
        return list(values.tolist())

    def _gathered(self, points: list[Measured]) -> list[Measured]:
        if any(len(each.readings) > 1 for each in points):
            return points
        readings: dict[tuple[Quantity, float], list[float]] = {}
        for each in points:
            readings.setdefault((each.quantity, each.set), []).extend(each.readings)
        if len(readings) < len(points):
            self._sheet.notes.append(_GATHERED)
        return [Measured(*point, values) for point, values in readings.items()]

    def _usable(self, quantity: Quantity | None = None) -> list[_Row]:
        return [r for r in self._rows if not r.fault and quantity in (None, r.quantity)]

    def _exclude(self) -> None:
        faulty = np.array([row.fault is not None for row in self._rows])
        self._sheet.exclude(faulty, lambda index: self._rows[index].fault or "")
        self._sheet.require()

    def _note(self, note: Phrase, rows: Sequence[int]) -> None:
        if rows:
            self._sheet.notes.append(note.format(rows=_listed(rows)))

    def _error(self, row: _Row, complaint: str) -> UserError:
        return UserError(f"{self._table.source}: row {row.number} {complaint}")


def _listed(items: Sequence[object]) -> str:
    more = f", ... ({len(items)})" if len(items) > _LISTED_ROWS else ""
    return ", ".join(map(str, items[:_LISTED_ROWS])) + more


def _outlier(readings: Sequence[float]) -> float | None:
    if max(readings) - min(readings) <= _FAR * min(readings):  # nearly every row
        return None
    middle = median(readings)
    return next((each for each in readings if abs(each - middle) > _FAR * middle), None)


def _no_reading(values: Sequence[float]) -> float | None:
    """One that is far from the rest, or has decimals and is the mean of whole numbers before it."""
    whole = [*takewhile(float.is_integer, values)]
    if 1 < len(whole) < len(values) and abs(values[len(whole)] - fmean(whole)) < 0.051:
        return values[len(whole)]
    return _outlier(values)
