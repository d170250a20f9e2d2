"""Single values that the journal keeps, as JSON."""

import sqlite3
from typing import Any

import orjson


def read_meta(database: sqlite3.Connection, name: str, default: Any = None) -> Any:
    row = database.execute("SELECT value FROM meta WHERE name = ?", (name,)).fetchone()
    if not row:
        return default
    return orjson.loads(row[0]) if isinstance(row[0], bytes) else row[0]


def write_meta(database: sqlite3.Connection, name: str, value: Any) -> None:
    """None removes it."""
    if value is None:
        database.execute("DELETE FROM meta WHERE name = ?", (name,))
    else:
        database.execute("REPLACE INTO meta VALUES (?, ?)", (name, orjson.dumps(value)))


def last_id(database: sqlite3.Connection, table: str) -> int:
    row = database.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()
    return int(row[0]) if row else 0
