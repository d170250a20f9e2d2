"""Cells to numbers, whichever marks they are written with.

A column has millions of cells but few shapes, like "-99,9". Each shape is judged once.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gateway.tables._layout import Cell, Column, quoted
from gateway.tables._units import contradicts, is_unit, wanted_unit

NOT_CALCULATED = "=formula"
MARKS = {".": "point", ",": "comma"}

_GAPS = {"", "-", "--", "---", "\u2014", ".", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '"
)
_TO_SHAPE = str.maketrans("0123456789", "9" * 10)
_ZERO = "\1"  # a leading zero has a shape of its own, since "0,123" cannot be thousands
_DIGIT = f"[9{_ZERO}]"
_NUMBER = re.compile(
    rf"([-+]?([9{_ZERO}.,][9.,' ]*(?<![ '])))([eE][-+]?{_DIGIT}+)? *((?!{_DIGIT})\S.*)?"
)
_WRITTEN_WITH = {
    mark: re.compile(rf"(?=.*{_DIGIT})({_ZERO}?9*|9{{1,3}}([{other}' ]999)+)([{mark}]9*)?")
    for mark, other in ((".", ","), (",", "."))
}
_EXACT = "\2"  # stands for a workbook's number


@dataclass(frozen=True, slots=True)
class _Shape:
    marks: frozenset[str]  # the decimal marks with which it is a number
    length: int = 0  # without its unit
    digits: str = ""
    unit: str = ""


def _shape(text: str) -> _Shape:
    if not (found := _NUMBER.fullmatch(text)):
        return _Shape(frozenset())
    _, digits, exponent, unit = found.groups()
    marks = {mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(digits)}
    if exponent and len(marks) > 1:
        marks = marks & set(digits) or marks
    return _Shape(frozenset(marks), found.end(3 if exponent else 1), digits, unit or "")


class NumberColumn:
    def __init__(self, cells: Sequence[Cell], column: Column) -> None:
        self._cells = cells
        self._column = column
        joined = "\0".join([each.strip() if isinstance(each, str) else _EXACT for each in cells])
        if not joined.isascii():
            joined = joined.translate(_TO_ASCII)
        self._texts = joined.split("\0")
        marked = f"\0{joined}".replace(_ZERO, "?")
        for before in "\0-+":
            marked = marked.replace(f"{before}0", before + _ZERO)
        shared: dict[str, str] = {}
        keys = marked.translate(_TO_SHAPE).split("\0")[1:]
        self._keys = list(map(shared.setdefault, keys, keys))
        self._shapes = {key: _shape(key) for key in shared}

    @cached_property
    def evidence(self) -> dict[str, int]:
        """For each decimal mark, the first cell that is a number with no other."""
        found: dict[str, int] = {}
        for key, shape in self._shapes.items():
            if len(shape.marks) == 1 and not self._fault(shape, None):
                (mark,) = shape.marks
                if mark not in found:
                    found[mark] = self._keys.index(key)
        return found

    def stray(self, mark: str) -> int | None:
        """The first cell like 1,234 among 1.5, unless one like 1,234.5 shows what it means."""
        other = "," if mark == "." else "."
        grouped = {key: each for key, each in self._shapes.items() if other in each.digits}
        if any(each.marks == {mark} for each in grouped.values()):
            return None
        return next((self._keys.index(key) for key, each in grouped.items() if each.marks), None)

    def doubt(self, elsewhere: set[str]) -> int | None:
        """Where the column shows no mark itself: the first cell that could be read both ways."""
        numbers = {key: each.digits for key, each in self._shapes.items() if each.marks}
        # Three decimals are common, so a point needs a reason for doubt, like 998 beside 1.002.
        seen = set(numbers.values())
        leaps = not elsewhere and seen >= {"999", "9.999"} and "999.999" not in seen
        for key, digits in numbers.items():
            if ("," in digits and elsewhere != {","}) or (
                "." in digits and ("," in elsewhere or leaps)
            ):
                return self._keys.index(key)
        return None

    def mark_without_evidence(self) -> str:
        return "," if any("," in each.digits for each in self._shapes.values()) else "."

    def read(self, mark: str) -> tuple[NDArray[np.float64], dict[int, str]]:
        """NaN for a gap and for a faulty cell, and what is wrong with each of the latter."""
        readers: dict[str, Callable[[str], float]] = {}
        faults = {}
        for key, shape in self._shapes.items():
            if key == _EXACT or key.casefold() in _GAPS:
                readers[key] = _nothing
            elif fault := self._fault(shape, mark):
                readers[key], faults[key] = _nothing, fault
            else:
                readers[key] = _reader(shape, mark)
        pairs = zip(self._keys, self._texts, strict=True)
        values = np.array([readers[key](text) for key, text in pairs], dtype=np.float64)
        if _EXACT in self._shapes:
            exact = [index for index, each in enumerate(self._cells) if not isinstance(each, str)]
            values[exact] = [self._cells[index] for index in exact]
        found = dict.fromkeys(np.flatnonzero(np.isinf(values)).tolist(), "is too large")
        if faults:
            found |= {index: faults[key] for index, key in enumerate(self._keys) if key in faults}
        values[list(found)] = np.nan
        return values, {index: self._describe(index, found[index]) for index in sorted(found)}

    def _fault(self, shape: _Shape, mark: str | None) -> str | None:
        if not shape.marks or (shape.unit and not is_unit(shape.unit, self._column)):
            return "is not a number"
        if contradicts(shape.unit, self._column):
            return f"has the wrong unit, as the column takes {wanted_unit(self._column)}"
        if mark and mark not in shape.marks:
            return f"is not a number with a decimal {MARKS[mark]}"
        return None

    def _describe(self, index: int, fault: str) -> str:
        if self._cells[index] == NOT_CALCULATED:
            return "the formula has no saved result, which saving it in a spreadsheet would add"
        return f"{quoted(self._cells[index])} {fault}"


def _nothing(text: str) -> float:
    return math.nan


def _reader(shape: _Shape, mark: str) -> Callable[[str], float]:
    others = set(shape.digits) - {"9", _ZERO, mark}
    if not others and not shape.unit:
        return float if mark == "." else lambda text: float(text.replace(",", "."))
    table = str.maketrans(mark, ".", "".join(others))
    return lambda text: float(text[: shape.length].translate(table))
