"""A user's table, with an account of every row that is not used."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from gateway.lab._inputs import identify
from gateway.lab.report._parts import Exclusion
from gateway.lab.report._words import Phrase, Text
from gateway.model._errors import UserError
from gateway.tables._layout import Layout, Options, quoted
from gateway.tables._reader import parse_table
from gateway.tables._table import Numbers

Mask = NDArray[np.bool_]

MISSING = Phrase("{name} is missing", "缺少 {name}")
SUMMARY = Phrase("a total or a remark, not a measurement", "汇总或备注行，不是测量值")
_OUTSIDE = Phrase(
    "{name} is {value:g}, outside the possible {low:g} to {high:g}",
    "{name} 为 {value:g}，超出可能范围 {low:g} 至 {high:g}",
)
_SET_ASIDE = {
    "comment": Phrase("a comment", "注释行"),
    "summary": SUMMARY,
    "headings": Phrase("the headings again", "重复的表头行"),
    "ragged": Phrase("its cells do not line up with the header", "单元格与表头不对应"),
}
_CUT = Phrase("Rows below row {row} were not read.", "第 {row} 行以下的内容未读取。")
_GUESSED = Phrase(
    "Text was read as {encoding}; if it looks wrong, give --encoding.",
    "文本按 {encoding} 编码读取；如显示有误，请使用 --encoding。",
)
_BLANK = Phrase("Blank rows between the data were skipped: {count}.", "已跳过空行：{count} 行。")


class Sheet:
    """Columns keep their full length: read them all, exclude, then index each with `kept`."""

    def __init__(self, data: bytes, source: str, layout: Layout, options: Options) -> None:
        self.input = identify(source, data)
        self.table = parse_table(data, source, layout, options, lenient=True)
        self.kept: Mask = np.ones(len(self.table.rows), dtype=np.bool_)
        self.notes: list[Text] = []
        if self.table.blank_rows:
            self.notes.append(_BLANK.format(count=len(self.table.blank_rows)))
        if options.last_row:
            self.notes.append(_CUT.format(row=options.last_row))
        self._reasons: dict[int, Text] = {
            row: _SET_ASIDE[why] for row, why in self.table.set_aside.items()
        }

    def __contains__(self, name: str) -> bool:
        """Whether the table has the column with something in it; a template's may be left blank."""
        return name in self.table.names and not self.table.is_blank(name)

    def texts(self, name: str, *, required: bool = True) -> list[str]:
        texts = self.table.texts(name)
        if (encoding := self.table.guessed_encoding) and not all(map(str.isascii, texts)):
            self._note(_GUESSED.format(encoding=encoding))
        if required:
            self.exclude(np.array([not each for each in texts]), MISSING.format(name=name))
        return texts

    def numbers(
        self, name: str, low: float = -math.inf, high: float = math.inf, *, required: bool = True
    ) -> Numbers:
        """Excludes a row whose cell is no number or is impossible, or is empty though required."""
        values, faults = self.table.numbers_and_faults(name)
        if faults:
            cells = self.table.texts(name)
            self._exclude_each(
                faults,
                lambda index: Phrase(
                    f"{name}: {faults[index]}", f"{name}：无法读取 {quoted(cells[index])}"
                ),
            )
        outside = (values < low) | (values > high)
        self.exclude(
            outside,
            lambda index: _OUTSIDE.format(name=name, value=values[index], low=low, high=high),
        )
        values[outside] = np.nan
        if required:
            self.exclude(np.isnan(values), MISSING.format(name=name))
        return values

    def exclude(self, which: Mask, reason: Text | Callable[[int], Text]) -> None:
        """A row keeps the first reason that it is given."""
        indexes = np.flatnonzero(which).tolist()
        self._exclude_each(indexes, reason if callable(reason) else lambda _: reason)

    def require(self, rows: int = 1) -> None:
        """Raises UserError if fewer rows than this are left."""
        if (left := int(self.kept.sum())) >= rows:
            return
        causes = "".join(
            f"; row {each.row}: {each.reason if isinstance(each.reason, str) else each.reason.en}"
            for each in self.excluded[:3]
        )
        raise UserError(f"{self.table.source}: {left} usable rows, and it takes {rows}{causes}")

    @property
    def excluded(self) -> list[Exclusion]:
        return [Exclusion(row, self._reasons[row]) for row in sorted(self._reasons)]

    def _exclude_each(self, indexes: Iterable[int], reason: Callable[[int], Text]) -> None:
        for index in indexes:
            if self.kept[index]:
                self.kept[index] = False
                self._reasons[self.table.rows[index]] = reason(index)

    def _note(self, note: Text) -> None:
        if note not in self.notes:
            self.notes.append(note)
