"""The units that people write beside headings and numbers."""

import re
import unicodedata

from gateway.tables._layout import Column

_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_NONE = ("", "-", "1")
_KNOWN = frozenset(
    {"%", "s", "sec", "ms", "min", "hz", "bpm", "/min", "1/min", "mmhg", "kpa", "cmh2o", "au"}
    | {"arb", "count", "counts", "adc", "lsb", "v", "mv", "μv", "uv", "ma", "μa", "w", "mw", "μw"}
)


def plain(text: str) -> str:
    """Without the differences of case, width and subscript."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def spelling(unit: str) -> str:
    return re.sub(r"[\s.()\[\]]", "", plain(unit))


def split_heading(heading: str) -> tuple[str, str]:
    """The words, joined by `_`, and the unit."""
    words, unit = plain(heading), ""
    if found := _BRACKETED.fullmatch(words):
        words, unit = found.groups()
    elif words.endswith("%"):
        words, unit = words[:-1], "%"
    return re.sub(r"[\s_-]+", "_", words).strip("_"), spelling(unit)


def is_unit(text: str, column: Column) -> bool:
    unit = spelling(text)
    return unit in _KNOWN or unit in (column.units or ()) or unit in column.wrong_units


def contradicts(unit: str, column: Column) -> bool:
    unit = spelling(unit)
    if unit in _NONE:
        return False
    return unit in column.wrong_units or (column.units is not None and unit not in column.units)


def wanted_unit(column: Column) -> str:
    if column.units is None:
        return "a linear unit"
    return column.units[0].replace("mmhg", "mmHg").replace("kpa", "kPa") if column.units else "none"
