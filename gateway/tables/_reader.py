"""The one way in: a file, or standard input, to a `Table`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from gateway.model._errors import UserError, describe
from gateway.tables._body import Body
from gateway.tables._delimited import Delimited
from gateway.tables._grid import MAX_BYTES, Grid
from gateway.tables._header import Header, HeaderFinder, has_numbers
from gateway.tables._layout import Layout, Options, Unreadable, quoted
from gateway.tables._table import Table


def read_table(file: str, layout: Layout, options: Options | None = None) -> Table:
    """`file` is a path, or - for standard input. Raises UserError."""
    return parse_table(*read_source(file), layout, options)


def read_source(file: str) -> tuple[bytes, str]:
    """The bytes, up to one past the limit, and their name in messages. Raises UserError."""
    source = "standard input" if file == "-" else file
    try:
        if file == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with Path(file).open("rb") as opened:
                data = opened.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{source}: {describe(error)}") from None
    return data, source


def parse_table(
    data: bytes,
    source: str,
    layout: Layout,
    options: Options | None = None,
    *,
    lenient: bool = False,
) -> Table:
    """Raises UserError. `lenient` sets footers and a few ragged rows aside, to be listed."""
    options = options or Options()
    try:
        finder = HeaderFinder(layout, options)
        grid, header = _choose(_grids(data, options), finder)
        source += f", sheet {quoted(grid.title)}" if grid.title else ""
        header.check()
        body = Body(grid, header, options.last_row, lenient, layout.uneven)
    except Unreadable as error:
        raise UserError(f"{source}: {error}") from None
    return Table(source, header, body, options.decimal, grid.guessed_encoding)


def _grids(data: bytes, options: Options) -> Sequence[Grid]:
    if len(data) > MAX_BYTES:
        raise Unreadable(f"is larger than the limit of {MAX_BYTES // 2**20} MiB; split it")
    if not data.startswith(b"PK\x03\x04"):
        if options.sheet:
            raise Unreadable("is text, which has no sheets; leave out --sheet")
        return [Delimited(data, options.encoding)]
    from gateway.tables._workbook import read_sheets  # openpyxl is slow to import

    sheets = read_sheets(data)
    if not options.sheet:
        return [each for each in sheets if not each.hidden]
    wanted = options.sheet.strip().casefold()
    if chosen := [each for each in sheets if str(each.title).strip().casefold() == wanted]:
        return chosen
    raise Unreadable(f"has no sheet {quoted(options.sheet)}, only {_titles(sheets)}")


def _choose(grids: Sequence[Grid], finder: HeaderFinder) -> tuple[Grid, Header]:
    found = [(grid, header) for grid in grids if (header := finder.find(grid))]
    if not found:
        raise Unreadable(finder.complaint(grids))
    if len(found) > 1:
        # A blank template, or a sheet of notes that names the columns, is no rival.
        found = [each for each in found if has_numbers(*each)] or found
    if len(found) > 1:
        titles = _titles([grid for grid, _ in found])
        raise Unreadable(f"the sheets {titles} each have the columns; choose with --sheet")
    return found[0]


def _titles(grids: Sequence[Grid]) -> str:
    return ", ".join(quoted(each.title or "") for each in grids)
