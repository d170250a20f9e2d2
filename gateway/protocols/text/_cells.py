"""Cutting a line into cells, and reading names and numbers as people and devices write them."""

import csv
import math
import re

from gateway.model._metrics import METRICS
from gateway.protocols.text._layout import Column, Refused, Role
from gateway.protocols.text._units import plain_unit

SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma comes late, since it may be a decimal one
UNSPLIT = "\n"  # the separator of a table with one column
# Not NUL: a serial port puts that in place of a byte that it lost, perhaps a digit.
PADDING = " \t\u00a0\u3000\u200b\ufeff\x1a"

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]+)?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_WHOLE = re.compile(r"-?[0-9]{1,15}")
_USUAL = re.compile(r"-?+[0-9]{1,15}+(?:\.[0-9]++)?+")
_HEXADECIMAL = re.compile(r"(?:0[xX])?[0-9a-fA-F]{1,13}")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNSEEN = re.compile(r"[\s\u200b\ufeff]+")
_LARGEST = 1e18
# What word processors and East Asian keyboards put in: dashes, the minus sign, full-width forms.
_LOOK_ALIKES = dict.fromkeys((*range(0x2010, 0x2016), 0x2212), ord("-")) | {
    code + 0xFEE0: code for code in range(0x21, 0x7F)
}


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip(PADDING)
    if '"' in line:
        delimiter = "\0" if separator == UNSPLIT else separator
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if line.count('"') % 2:
            raise Refused("a quotation mark is not closed")
    else:
        cells = line.split() if separator == " " else line.split(separator)
        if " " not in line and line.isascii() and line.isprintable():
            return cells
    return [cell.strip(PADDING) for cell in cells]


def likely_separator(line: str, decimal: str | None = None) -> str:
    line = line.strip(" ")
    found = (each for each in SEPARATORS if each in line and each != decimal)
    return next(found, ";" if decimal == "," else ",")


def plain(name: str) -> str:
    """Names are compared without letter case or spaces."""
    return _UNSEEN.sub("", name if name.isascii() else name.translate(_LOOK_ALIKES)).casefold()


def matches(pattern: str, name: str) -> bool:
    """Both are `plain`. A star is any text. Never goes back, so no pattern can take long."""
    if "*" not in pattern:
        return pattern == name
    first, *middle, last = pattern.split("*")
    at = len(first)
    for part in middle:
        if (at := name.find(part, at)) < 0:
            return False
        at += len(part)
    return name.startswith(first) and name.endswith(last) and at <= len(name) - len(last)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


class Numbers:
    """Knows which decimal mark a stream has shown, and refuses a number that could be two."""

    def __init__(self, columns: tuple[Column, ...], stated_mark: str | None) -> None:
        self.comma_allowed = False
        self.point_in_doubt = False  # where commas are decimal, points may mark thousands
        self._stated_mark = stated_mark
        self._is_usual = (_WHOLE if stated_mark == "," else _USUAL).fullmatch
        self._shown_mark: str | None = None
        self._missing = {each: {"", *map(plain, each.missing)} for each in columns}
        self._sentinels = {each: _sentinels(each) for each in columns}

    def is_missing(self, text: str, column: Column) -> bool:
        return plain(text) in self._missing[column]

    def read(self, text: str, column: Column) -> float | None:
        """In our unit. None is the device's mark for no value."""
        if column.base == 10 and not self.point_in_doubt and self._is_usual(text):
            number = float(text)
        elif self.is_missing(text, column):
            return None
        elif not -_LARGEST < (number := self._unusual(text, column)) < _LARGEST:
            raise Refused(f"{column.label} is too large a number")
        if column.missing and number in self._sentinels[column]:
            return None
        return number * column.scale + column.offset

    def _unusual(self, text: str, column: Column) -> float:
        if _HEXADECIMAL.fullmatch(text) and (column.base == 16 or text[:2] in ("0x", "0X")):
            return int(text, 16)
        text = text.translate(_LOOK_ALIKES)
        found = _NUMBER.match(text) if column.base == 10 else None
        if found and plain_unit(text[found.end() :]) in ("", *column.suffixes):
            return self._decimal(found[0], column)
        raise Refused(f"{column.label} is neither a number in its unit nor listed in `missing`")

    def _decimal(self, text: str, column: Column) -> float:
        if "," in text:
            if self._stated_mark != "," and (self._stated_mark or not self.comma_allowed):
                raise Refused(f"{column.label} has a comma; check text.separator and text.decimal")
            self._settle(",", text, column)
            return float(text.replace(",", "."))
        if "." in text:
            if self._stated_mark == ",":
                raise Refused(f"{column.label} has a point, but text.decimal is a comma")
            if self.point_in_doubt:
                self._settle(".", text, column)
        return float(text)

    def _settle(self, mark: str, text: str, column: Column) -> None:
        if self._stated_mark:
            return
        if not _MAY_BE_THOUSANDS.fullmatch(text):
            self._shown_mark = mark
        elif self._shown_mark != mark:
            low, high = _possible(column)
            if low <= int(text.replace(mark, "")) * column.scale + column.offset <= high:
                raise Refused(
                    f'the "{mark}" in {column.label} may mark decimals or thousands; save the '
                    "file without thousands marks, and set text.decimal"
                )


def _sentinels(column: Column) -> set[float]:
    if column.base == 16:
        return {int(text, 16) for text in column.missing if _HEXADECIMAL.fullmatch(text)}
    return {float(text.replace(",", ".")) for text in column.missing if is_number(text)}


def _possible(column: Column) -> tuple[float, float]:
    if column.role is Role.METRIC and not column.relative:
        return METRICS[column.target].possible
    return column.bounds or (-math.inf, math.inf)
