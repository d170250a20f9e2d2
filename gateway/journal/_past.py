"""Reading a device's groups back, a stretch of time at once. Damaged rows are told, not fatal."""

import sqlite3
from functools import cache
from typing import Any

import orjson

from gateway.journal._codec import decode_group, decode_patient, decode_source
from gateway.journal._history import groups_between
from gateway.journal._routing import Lane
from gateway.model._device import Source
from gateway.model._events import Group
from gateway.model._patients import Patient

DAMAGE = (ValueError, TypeError, LookupError, AttributeError)  # what a damaged row can raise
END_MS = 253_402_300_800_000  # of the year 9999

# time_ms, position, source, association, stream, sequence, kind and the parsed body.
# A row that cannot be parsed has only the first two.
Row = list[Any]

# SQLite joins the rows into one value. Fetching them one by one would hand the interpreter's lock
# to a busy event loop at every row, and wait to get it back.
_LINES = (
    'CAST(group_concat(printf(\'[%d,%d,%d,%d,"%s",%d,"%s",%s]\', time_ms, position, source,'
    " association, stream, sequence, kind, body), char(10)) AS BLOB)"
)


def source_ids(database: sqlite3.Connection, device: str) -> list[int]:
    rows = database.execute("SELECT id FROM sources WHERE device = ?", (device,))
    return [source for (source,) in rows]


def last_position(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT coalesce(max(position), 0) FROM groups").fetchone()[0])


def listed(numbers: list[int]) -> str:
    return f"({', '.join(map(str, numbers))})"


def occupied_ms(
    database: sqlite3.Connection, span_ms: tuple[int, int], newest: bool = False
) -> int | None:
    """The start of the span's first, or last, second in which any device has a group."""
    row = database.execute(
        "SELECT time_ms / 1000 FROM groups INDEXED BY groups_by_second"
        f" WHERE time_ms / 1000 BETWEEN ? AND ? ORDER BY 1 {'DESC' if newest else ''} LIMIT 1",
        (span_ms[0] // 1000, (span_ms[1] - 1) // 1000),
    ).fetchone()
    return int(row[0]) * 1000 if row and span_ms[0] < span_ms[1] else None


def rows_between(
    database: sqlite3.Connection, sources: list[int], span_ms: tuple[int, int], condition: str = "1"
) -> list[Row]:
    """By time, then position. It costs a look-up for each second, so keep the span to an hour."""
    return _parsed(groups_between(database, sources, span_ms, _LINES, condition))


def rows_where(database: sqlite3.Connection, clauses: str) -> list[Row]:
    """By time, then position."""
    return _parsed(database.execute(f"SELECT {_LINES} FROM (SELECT * FROM groups WHERE {clauses})"))


def _parsed(cursor: sqlite3.Cursor) -> list[Row]:
    rows = []
    for line in (cursor.fetchone()[0] or b"").split(b"\n"):
        try:
            row = orjson.loads(line)
        except ValueError:
            row = line[1:].split(b",", 2)[:2]
            if line[:1] == b"[" and len(row) == 2 and all(each.isdigit() for each in row):
                rows.append([*map(int, row)])
        else:
            if line[:1] == b"[" and len(row) == 8 and type(row[0]) is type(row[1]) is int:
                rows.append(row)
    rows.sort(key=lambda row: row[:2])
    return rows


def holds(database: sqlite3.Connection, positions: list[int]) -> dict[int, str]:
    """Why each of these groups is now kept from some destination, if it is."""
    (pairs,) = database.execute(
        "SELECT json_group_array(json_array(position, note)) FROM ("
        " SELECT position, note FROM outbox INDEXED BY outbox_by_position"
        f" WHERE position IN {listed(positions)} AND lane = '{Lane.HELD}'"
        " UNION ALL SELECT position, hold FROM periods WHERE hold IS NOT NULL)"
    ).fetchone()
    return dict(orjson.loads(pairs))


class Decoder:
    """Rows to groups, within one snapshot. Its methods raise DAMAGE."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.source = cache(self._source)
        self.patient = cache(self._patient)

    def group(self, row: Row) -> Group:
        time_ms, _, source, association, stream, sequence, kind, body = row
        columns = [stream, sequence, time_ms, kind, orjson.dumps(body)]
        group = decode_group(self.source(source), self.patient(association), columns)
        if not group.events:
            raise ValueError("a group without events")
        return group

    def _source(self, row_id: int) -> Source:
        return decode_source(self._body("SELECT body FROM sources", row_id))

    def _patient(self, row_id: int | None) -> Patient | None:
        if not row_id:
            return None
        return decode_patient(self._body("SELECT patient FROM associations", row_id))

    def _body(self, query: str, row_id: int) -> bytes:
        return bytes(self._database.execute(f"{query} WHERE id = ?", (row_id,)).fetchone()[0])
