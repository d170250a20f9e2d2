"""Finding one group by the id of an event in it, though ids have no index.

Blocks of rows from all over the journal are read until one shows whose stream it is. A device's
sequence numbers rise with position, and nearly so with time, so bisection by time then closes in.
That only narrows the positions left to read: odd times make the search slower, never wrong.
"""

import sqlite3
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from gateway.journal._history import groups_between
from gateway.journal._past import END_MS, last_position, listed, occupied_ms, source_ids

_BLOCK_ROWS = 2048  # over a second of 500 devices
_BLOCKS_PER_STEP = 64
_PROBE_MS = 3_600_000  # longer than the usual pause between blood pressures
_SLACK_ROWS = 64  # the groups of one input need not be written in the order of their numbers
_TEXT = "CAST(body AS TEXT)"
_EVENTS = f"iif(json_valid({_TEXT}), json_array_length({_TEXT}, '$[1]'), 1)"
_MARK = "source, position, time_ms, stream, sequence"


class _Mark(NamedTuple):
    source: int
    position: int
    time_ms: int
    stream: str
    sequence: int


def _spread(count: int) -> Iterator[int]:
    """Every number below `count` once: first far apart, then ever closer."""
    yield 0
    for power in reversed(range(count.bit_length())):
        yield from range(2**power, count, 2 ** (power + 1))


class Search:
    """Call `step` until `is_over`. Each step is short, and may have a snapshot of its own."""

    def __init__(self, stream: str, sequence: int, device: str | None, hint_ms: int | None) -> None:
        self.position: int | None = None
        self.is_over = False
        self._wanted = {"stream": stream, "sequence": sequence}
        self._stream, self._sequence = stream, sequence
        self._device, self._hint_ms = device, hint_ms
        self._holds_it = (
            "CASE WHEN stream = :stream AND sequence <= :sequence"
            f" THEN sequence + {_EVENTS} > :sequence END"
        )
        self._blocks: Iterator[int] | None = None
        self._low = self._high = 0  # the positions between which it must be
        self._is_narrowed = False

    def step(self, database: sqlite3.Connection) -> None:
        if self._is_narrowed:
            self._read_between(database)
        elif anchor := self._anchor(database):
            self._narrow(database, anchor)
            self._is_narrowed = True

    def _anchor(self, database: sqlite3.Connection) -> _Mark | None:
        """Any group of its device."""
        own = [] if self._device is None else source_ids(database, self._device)
        match = f"source IN {listed(own)}" if own else "stream = :stream"
        select = f"SELECT {_MARK} FROM groups WHERE {match} AND position"
        found = None
        if self._blocks is None:
            (first,) = database.execute("SELECT coalesce(min(position), 0) FROM groups").fetchone()
            self._low, self._high = first, last_position(database)
            self._blocks = _spread((self._high - first) // _BLOCK_ROWS + 1)
            if own and self._hint_ms is not None:
                span_ms = (self._hint_ms - 1000, self._hint_ms + _PROBE_MS)
                found = groups_between(database, own, span_ms, _MARK).fetchone()
            results = f"{select} IN (SELECT position FROM last_results)"
            found = found or database.execute(results, self._wanted).fetchone()
        blocks = [] if found else list(islice(self._blocks, _BLOCKS_PER_STEP))
        for block in blocks:
            top = self._high - block * _BLOCK_ROWS
            query = f"{select} BETWEEN {top - _BLOCK_ROWS + 1} AND {top} LIMIT 1"
            if found := database.execute(query, self._wanted).fetchone():
                break
        self.is_over = not found and len(blocks) < _BLOCKS_PER_STEP
        return _Mark(*found) if found else None

    def _is_past(self, mark: _Mark, anchor: _Mark) -> bool:
        """A run's groups lie together, even where a salvage has restarted the numbers."""
        if mark.stream != anchor.stream == self._stream:
            return mark.position > anchor.position
        return mark.sequence > self._sequence

    def _narrow(self, database: sqlite3.Connection, anchor: _Mark) -> None:
        query = "SELECT id FROM sources WHERE device = (SELECT device FROM sources WHERE id = ?)"
        sources = [source for (source,) in database.execute(query, (anchor.source,))]
        if is_later := not self._is_past(anchor, anchor):
            self._low, early_ms = anchor.position, anchor.time_ms
            late_ms = (occupied_ms(database, (0, END_MS), newest=True) or 0) + 1000
        else:
            self._high, late_ms = anchor.position, anchor.time_ms + 1
            early_ms = occupied_ms(database, (0, END_MS)) or 0
        while early_ms < late_ms:
            middle_ms = (early_ms + late_ms) // 2
            span_ms = (middle_ms, min(late_ms, middle_ms + _PROBE_MS))
            between = f"position BETWEEN {self._low} AND {self._high}"
            if row := groups_between(database, sources, span_ms, _MARK, between).fetchone():
                if self._is_past(mark := _Mark(*row), anchor):
                    self._high, late_ms = mark.position, middle_ms
                else:
                    self._low, early_ms = mark.position, mark.time_ms + 1
            elif is_later or late_ms <= middle_ms + _PROBE_MS:
                late_ms = middle_ms
            else:  # a long silence is taken to lie beyond it, as seen from the anchor
                early_ms = middle_ms + _PROBE_MS
        self._low, self._high = self._low - _SLACK_ROWS, self._high + _SLACK_ROWS

    def _read_between(self, database: sqlite3.Connection) -> None:
        """From both ends, since it is most often next to one."""
        size = _BLOCK_ROWS * _BLOCKS_PER_STEP // 2
        for low, high, order in (
            (self._low, min(self._high, self._low + size), ""),
            (max(self._low + size, self._high - size), self._high, "DESC"),
        ):
            if row := database.execute(
                f"SELECT position FROM groups WHERE position BETWEEN {low} AND {high}"
                f" AND {self._holds_it} ORDER BY position {order} LIMIT 1",
                self._wanted,
            ).fetchone():
                self.position = row[0]
                break
        self._low, self._high = self._low + size, self._high - size
        self.is_over = self.position is not None or self._low > self._high
