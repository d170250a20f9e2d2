"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import openpyxl

from gateway.tables._grid import MAX_BYTES, Row
from gateway.tables._layout import Cell, Unreadable
from gateway.tables._numbers import NOT_CALCULATED

MAX_CELLS = 3_000_000  # the empty ones left of and above a value count too

_ELEMENTS_PER_CELL = 4  # with its value, its formula and its share of the row
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format


class Sheet:
    separators: Sequence[str | None] = (None,)
    positional = True
    guessed_encoding: str | None = None

    def __init__(self, title: str, hidden: bool, rows: list[list[Cell]]) -> None:
        self.title: str | None = title
        self.hidden = hidden
        self.rows = rows
        self.length = len(rows)

    def heading_at(self, number: int, separator: str | None) -> Sequence[Cell]:
        return self.rows[number - 1]

    def rows_below(self, number: int, separator: str | None) -> Iterator[Row]:
        return enumerate(islice(self.rows, number, None), number + 1)


def read_sheets(data: bytes) -> list[Sheet]:
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheets = _load(data, results=False)
            # One pass gives either the formulas or their results. Only the two together tell an
            # empty cell from a formula that was never calculated.
            if any(NOT_CALCULATED in row for sheet in sheets for row in sheet.rows):
                for sheet, results in zip(sheets, _load(data, results=True), strict=True):
                    sheet.rows = list(map(_with_results, sheet.rows, results.rows))
    except Unreadable:
        raise
    except Exception as error:  # a damaged archive or part can raise nearly anything
        raise Unreadable(
            f"is a damaged workbook ({type(error).__name__}); save it again, as xlsx or CSV"
        ) from None
    return sheets


def _check_archive(data: bytes) -> None:
    """Unpacks it once without parsing, which is quick, to refuse what would take minutes."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts) or any(
            part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts
        ):
            raise Unreadable("is an archive but not an xlsx workbook; save it as xlsx or CSV")
        size = cells = elements = 0
        for chunk in _unpacked(archive):
            size += len(chunk)
            cells += chunk.count(b"<c ")
            elements += chunk.count(b"<") - chunk.count(b"</")
            if size > MAX_BYTES:
                raise _too_large(f"{MAX_BYTES // 2**20} MiB when unpacked")
            if cells > MAX_CELLS or elements > _ELEMENTS_PER_CELL * MAX_CELLS:
                raise _too_large(f"{MAX_CELLS:,} cells")


def _unpacked(archive: zipfile.ZipFile) -> Iterator[bytes]:
    for part in archive.infolist():
        part.file_size = 2 * MAX_BYTES  # the stated size may be false
        with archive.open(part) as file:
            while chunk := file.read(2**20):
                yield chunk


def _too_large(limit: str) -> Unreadable:
    return Unreadable(f"has more than the limit of {limit}; save the table as CSV")


def _load(data: bytes, *, results: bool) -> list[Sheet]:
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    sheets, count = [], 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows
        rows = []
        for cells in sheet.iter_rows():
            count += len(cells) or 1
            if count > MAX_CELLS:
                raise _too_large(f"{MAX_CELLS:,} cells")
            rows.append([_content(cell, results) for cell in cells])
        sheets.append(Sheet(sheet.title, sheet.sheet_state != "visible", rows))
    return sheets


def _content(cell: Any, results: bool) -> Cell:
    value = cell.value
    if value is None:
        return NOT_CALCULATED if results and cell.data_type != "str" else ""
    if cell.data_type == "f":
        return NOT_CALCULATED
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # Typing "97 %" stores 0.97.
    if cell.has_style and "%" in (form := cell.number_format) and "%" in _LITERAL.sub("", form):
        return f"{100 * value:.14e}%"
    return float(value)


def _with_results(cells: list[Cell], results: list[Cell]) -> list[Cell]:
    pairs = zip(cells, results, strict=True)
    return [result if cell == NOT_CALCULATED else cell for cell, result in pairs]
