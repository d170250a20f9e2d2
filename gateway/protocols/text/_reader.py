"""Whole lines to reports: telling rows from headings, other messages and damage."""

import re
from contextlib import suppress

from gateway.model._reports import Damage, Discarded, Report
from gateway.protocols.text._cells import PADDING, Numbers, likely_separator, split
from gateway.protocols.text._fields import Grid, Pairs
from gateway.protocols.text._head import Head, Heading
from gateway.protocols.text._layout import Format, Layout, Refused
from gateway.protocols.text._recording import Recording
from gateway.protocols.text._row import read_row
from gateway.protocols.text._traces import Bulk

_MAX_PREAMBLE_LINES = 500
_MAX_CAUSES = 40
_SAMPLE = re.compile(r"\d|#|\b(?:nan?|n/a|null|inf\w*)\b", re.IGNORECASE)  # or what stands for one
_EMPTY_CELLS = PADDING + '\0,;|"'


class LineReader:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._head = Head(layout)
        self._numbers = Numbers((*layout.columns, *layout.preamble_facts), layout.decimal)
        self._pairs = Pairs(layout) if layout.format is Format.PAIRS else None
        self._grid: Grid | None = None
        self._separator = layout.separator
        self._headed = False
        self._first_lines: dict[str, int] = {}  # by cause, so that the log has few messages
        self._skipped_lines = self._skipped_bytes = 0
        self._last_blank = self._lone_blank = 0
        self._doubtful_blank = 0  # a lone one that a row has followed
        self._may_be_bulk = True
        self.bulk: Bulk | None = None
        self.recording = Recording(layout)
        if layout.format is Format.DELIMITED:
            places = {column: column.index or 0 for column in layout.columns}
            self._grid = Grid(places, layout.field_count, layout.field_count)
        if layout.format is not Format.TABLE:
            self.recording.begin(layout.columns, layout.rate_hz)

    def read(self, line: str, number: int, has_start: bool, has_end: bool) -> list[Report]:
        """`has_start`, `has_end`: whether a line end was seen on that side of it."""
        layout = self._layout
        text = line.lstrip(" \ufeff")
        if layout.ignore and text.startswith(layout.ignore):
            return []
        if self._is_blank(text):
            self._note_blank(number)
            return []
        cause, damage = "", Damage.MALFORMED
        if self._grid or self._pairs:
            try:
                reports = self._row(text, has_start, has_end)
                self._doubtful_blank = self._doubtful_blank or self._lone_blank
                return reports
            except Refused as refusal:
                cause = str(refusal)
                damage = damage if has_start and has_end else Damage.INCOMPLETE
        if has_end and (above := self._above_rows(text, number)) is not None:
            return above
        if self._grid and self._headed and not (self.recording.has_rows or _SAMPLE.search(text)):
            return self._damage(damage, len(line), number, cause)  # a row of units is no gap
        if self._grid or self._pairs:
            return self.discard(damage, len(line), number, cause)
        self._skipped_lines += 1
        self._skipped_bytes += len(line)
        return self.end_preamble() if self._skipped_lines >= _MAX_PREAMBLE_LINES else []

    def discard(self, damage: Damage, size: int, number: int, cause: str) -> list[Report]:
        if self._headed or self.recording.has_rows:
            self.recording.lose_row()
        if not self._headed:
            self._separator = self._layout.separator
        self.bulk, self._may_be_bulk = None, True
        return self._damage(damage, size, number, cause)

    def _damage(self, damage: Damage, size: int, number: int, cause: str) -> list[Report]:
        if len(self._first_lines) < _MAX_CAUSES:
            self._first_lines.setdefault(cause, number)
        where = f"first at line {self._first_lines[cause]}: " if cause in self._first_lines else ""
        return [*self.recording.drain(), Discarded(damage, size, where + cause)]

    def end_preamble(self) -> list[Report]:
        """Lines above a heading are damage only once it is clear that no heading follows."""
        size, self._skipped_lines, self._skipped_bytes = self._skipped_bytes, 0, 0
        return [Discarded(Damage.NO_SYNC, size, self._head.absence())] if size else []

    def _note_blank(self, number: int) -> None:
        """Among lone samples, unless it follows every one, a blank line may be a missing one."""
        lone = self._grid and self._grid.width == 1 and self.recording.traces
        if lone and self.recording.has_rows and number > self._last_blank + 2:
            self._lone_blank = number
            self.bulk, self._may_be_bulk = None, True
        self._last_blank = number

    def doubt_blank(self) -> list[Report]:
        """Said at the end, since damage in between would cut the waveform's blocks."""
        number, self._doubtful_blank, self._lone_blank = self._doubtful_blank, 0, 0
        cause = "a blank line was skipped; if it is a missing sample, write NaN there"
        return self._damage(Damage.INCOMPLETE, 0, number, cause) if number else []

    def _is_blank(self, line: str) -> bool:
        if line.strip(_EMPTY_CELLS):
            return False
        # A spreadsheet pads an empty row with separators; a device that sends them has no values.
        if not (self._grid and self._separator and line.strip(" \0\x1a")):
            return True
        if self._headed:
            return line != '""' or self._grid.width > 1
        return line.count(self._separator) + 1 != self._grid.usual_width

    def _row(self, line: str, has_start: bool, has_end: bool) -> list[Report]:
        layout, numbers = self._layout, self._numbers
        if layout.prefix:
            if line.startswith(layout.prefix):
                line = line[len(layout.prefix) :]
            else:
                raise Refused("it does not begin with text.prefix; list other lines in text.ignore")
        elif not has_start and not self._shows_its_start(line):
            raise Refused("it may have lost its start, as a first line can")
        if self._pairs:
            if not has_end:
                raise Refused("the last line has no end")
            numbers.comma_allowed = ";" in line or "\t" in line
            return self.recording.add(read_row(self._pairs.fields(line), numbers))
        assert self._grid
        separator = self._separator or likely_separator(line, layout.decimal)
        cells = split(line, separator)
        if not has_end and self._grid.ends_in_a_value(cells):
            raise Refused("the last line has no end")
        numbers.comma_allowed = self._headed or separator in ";\t" or '"' in line
        numbers.point_in_doubt = separator == ";"
        reports = self.recording.add(read_row(self._grid.fields(cells), numbers))
        self._grid.accept(cells)
        self._separator = separator
        if self._may_be_bulk:
            self.bulk, self._may_be_bulk = self._bulk(self._grid, separator), False
        return reports

    def _shows_its_start(self, line: str) -> bool:
        columns = self._layout.columns
        if self._pairs:  # a cut one lacks a key, unless it is the end of another message
            return not (self._layout.ignore or any(column.optional for column in columns))
        if self._layout.exported:
            return True
        # With all its fields there, a cut can have touched only the first. An empty last one may
        # be standing in for one that was lost.
        unread = all(column.index for column in columns)
        return unread and not self._layout.ignore and line.rstrip()[-1:].isalnum()

    def _bulk(self, grid: Grid, separator: str) -> Bulk | None:
        layout = self._layout
        if (
            grid.usual_width != grid.width
            or layout.decimal == ","
            or any(start[0] in f"-0123456789{layout.prefix[:1]}" for start in layout.ignore)
            or not Bulk.suits(grid.places, layout.prefix)
        ):
            return None
        bulk = Bulk(grid.places, grid.width, separator, layout.prefix)
        return bulk if bulk.longest_line <= layout.max_line_bytes else None

    def _above_rows(self, line: str, number: int) -> list[Report] | None:
        """None if it is no heading and holds nothing that we look for."""
        head, layout = self._head, self._layout
        found = head.read(line.removeprefix(layout.prefix), number)
        for column, text in head.facts.items():
            with suppress(Refused):
                self.recording.learn(read_row([(column, text)], self._numbers).facts)
        head.facts.clear()
        if isinstance(found, Heading) and not self._pairs:
            self._grid, self._separator, self._headed = found.grid, found.separator, True
            self._skipped_lines = self._skipped_bytes = 0
            self.bulk, self._may_be_bulk = None, True
            return self.recording.begin(found.grid.places, head.rate_hz)
        # A stream that is already being read by position is not stopped by a stray line.
        if head.spoilt and (self._headed or not self.recording.has_rows):
            self._grid, self.bulk = None, None
        head.spoilt = False
        return [] if found is True and (self._grid or self._pairs) else None
