"""Reading round the damage in a journal. Only rows that SQLite can still reach are taken.

Pages that nothing points to are left alone: they may hold a row as it was before its patient
was corrected.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

Row = tuple[Any, ...]

LAST_ROWID = 2**48

# SQLite takes a damaged length for a huge row, and a damaged schema may not be text.
UNREADABLE = (sqlite3.Error, MemoryError, UnicodeDecodeError)

_CHUNK_ROWS = 500


class Remains:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.damaged: set[str] = set()  # tables of which something could not be read

    def query(self, table: str, sql: str, *parameters: object) -> list[Row] | None:
        try:
            return self._database.execute(sql, parameters).fetchall()
        except UNREADABLE:
            self.damaged.add(table)
            return None

    def groups_at(self, positions: list[Any]) -> list[Row]:
        sql = f"SELECT * FROM groups WHERE position IN ({', '.join('?' * len(positions))})"
        rows = self.query("groups", sql, *positions)
        if rows is None and (half := len(positions) // 2):
            return self.groups_at(positions[:half]) + self.groups_at(positions[half:])
        return rows or []

    def by_rowid(self, table: str, first: int = 0, last: int = LAST_ROWID) -> Iterator[Row]:
        def read(start: int, limit: int) -> list[Row] | None:
            sql = f"SELECT rowid, * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid LIMIT ?"
            return self.query(table, sql, start, last, limit)

        limit = _CHUNK_ROWS
        while first <= last and (rows := read(first, limit)) != []:
            if rows:
                yield from (row[1:] for row in rows)
                first, limit = max(first, rows[-1][0]) + 1, min(2 * limit, _CHUNK_ROWS)
            elif limit > 1:
                limit = 1
            else:  # stride over the gap, then close in on its end
                bad, stride = first, 1
                while (first := bad + stride) <= last and read(first, 1) is None:
                    bad, stride = first, stride + 1 + stride // 16
                while first - bad > 1:
                    middle = (bad + first) // 2
                    if middle <= last and read(middle, 1) is None:
                        bad = middle
                    else:
                        first = middle

    def from_both_ends(
        self, table: str, keys: list[str], columns: str = "*", where: str = ""
    ) -> Iterator[Row]:
        """For an index, or a table without rowids. A row may come twice."""
        for direction in ("", " DESC"):
            order = ", ".join(key + direction for key in keys)
            with suppress(*UNREADABLE):
                yield from self._database.execute(
                    f"SELECT {columns} FROM {table} {where} ORDER BY {order}"
                )
                return
            self.damaged.add(table)

    @property
    def may_miss_parcels(self) -> bool:
        """Beyond those that can be counted."""
        lost_periods = not self.damaged.isdisjoint(("periods", "open_periods"))  # schema 2, and 3
        return lost_periods or {"outbox", "outbox INDEXED BY outbox_lanes"} <= self.damaged

    def parcels_from_indexes(self) -> Iterator[Row]:
        """Id, destination, lane and position, which the outbox's two indexes hold between them."""
        by_position, by_lane = ["position", "id"], ["destination", "lane", "id"]
        positions = {
            parcel_id: position
            for position, parcel_id in self._index("outbox_by_position", by_position)
        }
        for destination, lane, parcel_id in self._index("outbox_lanes", by_lane):
            yield parcel_id, destination, lane, positions.get(parcel_id, 0)

    def _index(self, name: str, keys: list[str]) -> Iterator[Row]:
        return self.from_both_ends(f"outbox INDEXED BY {name}", keys, ", ".join(keys))
