"""Reading the columns that describe a pair. A fault in one of them never costs the pair."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.lab._sheet import Mask, Sheet
from gateway.lab.report._words import Phrase, Text, joined
from gateway.tables._layout import quoted
from gateway.tables._table import Numbers
from gateway.tables._units import plain

BLANK = -1

Codes = NDArray[np.intp]

_NOTHING = {"", "-", "--", "\u2014", "/", "na", "n/a", "#n/a", "nan", "null"}
_NO = {"no", "n", "0", "false", "off", "none", "normal", "still", "rest"} | {
    *("no motion", "at rest", "resting", "static", "stationary", "no alarm", "inactive"),
    *("nein", "non", "falsch", "faux", "absent", "不是", "没有"),
    *("include", "included", "keep", "ok", "valid"),
    *("否", "无", "正常", "静止", "静息", "关", "静止状态", "无运动", "无报警", "未报警", "保留"),
}
_YES = {"yes", "y", "1", "true", "on", "x", "low", "motion", "是", "有", "运动", "开"}
# Not for a reason to exclude a row, which may well be "no signal".
_DENIED = re.compile(r"(no|not|non|without)[ _-].*|[无未不非没].*")
_SHOWN = 8

_UNREAD = Phrase(
    "{name} is not a number in these rows, whose pairs are kept: {rows}.",
    "以下各行的 {name} 不是数值，其数据对仍予保留：{rows}。",
)
_TAKEN_AS_YES = Phrase("{name}: {words} counted as yes.", "{name}：{words} 按“是”处理。")
_MORE = Phrase("{first} and {count} more", "{first} 及其他 {count} 项")


@dataclass(frozen=True, slots=True)
class Labels:
    codes: Codes  # for each row, a place in `names`, or BLANK
    names: list[str]  # as first written; case, width and a full stop make no difference

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Labels":
        places = dict.fromkeys(_NOTHING, BLANK)
        names: list[str] = []
        codes = {}
        for text in dict.fromkeys(texts):
            codes[text] = places.setdefault(_word(text), len(names))
            if codes[text] == len(names):
                names.append(text)
        return cls(np.array([codes[each] for each in texts], dtype=np.intp), names)

    def __getitem__(self, rows: Mask) -> "Labels":
        return Labels(self.codes[rows], self.names)

    def where(self, chosen: Sequence[bool]) -> Mask:
        """The rows whose name is chosen."""
        return np.array([*chosen, False])[self.codes]

    def carried_down(self) -> "Labels":
        """A name stands for the rows below it, up to the next."""
        rows = np.where(self.codes == BLANK, 0, np.arange(len(self.codes)))
        return Labels(self.codes[np.maximum.accumulate(rows)], self.names)

    def filled(self, subjects: Codes) -> "Labels":
        """A subject's only value stands for all of that subject's rows, as in a merged cell."""
        given = (self.codes != BLANK) & (subjects != BLANK)
        least = np.full(subjects.max() + 2, len(self.names))
        most = np.full(subjects.max() + 2, BLANK)
        np.minimum.at(least, subjects[given], self.codes[given])
        np.maximum.at(most, subjects[given], self.codes[given])
        only = np.where(least == most, most, BLANK)
        return Labels(np.where(self.codes == BLANK, only[subjects], self.codes), self.names)


def labels(sheet: Sheet, name: str) -> Labels:
    blank = [""] * len(sheet.kept)
    return Labels.of(sheet.texts(name, required=False) if name in sheet else blank)


def affirmed(cells: Labels) -> Mask:
    """Anything but a blank or a word for no."""
    return cells.where([_word(each) not in _NO for each in cells.names])


def yes_or_no(sheet: Sheet, name: str) -> Mask:
    cells = labels(sheet, name)
    words = {each: _word(each) for each in cells.names}
    yes = {each for each, word in words.items() if word not in _NO and not _DENIED.fullmatch(word)}
    if unusual := [quoted(each) for each in words if each in yes and words[each] not in _YES]:
        sheet.notes.append(_TAKEN_AS_YES.format(name=name, words=some(unusual)))
    return cells.where([each in yes for each in cells.names])


def _word(text: str) -> str:
    """Without a full stop, or the decimals of 0.00."""
    return re.sub(r"[.,。]0{0,2}$", "", plain(text))


def recorded(sheet: Sheet, name: str) -> Numbers:
    """NaN where there is no number."""
    if name not in sheet:
        return np.full(len(sheet.kept), np.nan)
    values, faults = sheet.table.numbers_and_faults(name)
    if rows := [str(sheet.table.rows[index]) for index in faults if sheet.kept[index]]:
        sheet.notes.append(_UNREAD.format(name=name, rows=some(rows)))
    return values


def some(texts: Sequence[Text]) -> Phrase:
    first = joined(texts[:_SHOWN])
    return _MORE.format(first=first, count=len(texts) - _SHOWN) if texts[_SHOWN:] else first
