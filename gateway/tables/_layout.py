"""What a command wants of a table, and what the user says to settle a doubt."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field

Cell = str | float  # only a workbook holds numbers as such


@dataclass(frozen=True, slots=True)
class Column:
    """Headings are matched in lower case, with `_` for spaces and hyphens."""

    name: str | None  # None for a family of columns, each named by its heading
    pattern: str | None = None  # a regular expression for the headings; by default the name
    units: tuple[str, ...] | None = None  # the spellings of its one unit; None allows any
    wrong_units: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Layout:
    columns: Sequence[Column]
    suffices: Callable[[Set[str]], bool]  # whether a row with these names is the header
    needs: str  # the same in words, for a message
    uneven: bool = False  # rows may have any length, and the caller lines their cells up


@dataclass(frozen=True, slots=True)
class Options:
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    last_row: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # name: heading, or position from 1


class Unreadable(Exception):
    """The cause and the fix. The reader adds the file's name."""


def quoted(cell: Cell) -> str:
    """A cell as a message shows it: short, and without control characters."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"
