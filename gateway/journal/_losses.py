"""The count of what was never delivered and never will be."""

import sqlite3
from enum import StrEnum

from gateway.journal._meta import read_meta, write_meta

# In `meta`: what running time each last happened at, or 0 until the keeper has seen it.
LOST_AT, DAMAGED_AT = "lost_ran_ms", "damaged_ran_ms"

_ROW_SPAN_MS = 3_600_000


class Cause(StrEnum):
    MAX_SIZE = "max_size"
    UNWRITTEN = "unwritten"
    DAMAGE = "damage"


def record_loss(
    database: sqlite3.Connection, now_ms: int, cause: Cause, destination: str | None, count: int
) -> None:
    """A loss that goes on adds to one row for an hour."""
    row = (now_ms, cause, destination, count)
    if not database.execute(
        "UPDATE losses SET count = count + ?4 WHERE id ="
        " (SELECT max(id) FROM losses WHERE cause = ?2 AND destination IS ?3)"
        f" AND ?1 - time_ms BETWEEN 0 AND {_ROW_SPAN_MS}",
        row,
    ).rowcount:
        database.execute("INSERT INTO losses VALUES (NULL, ?, ?, ?, ?)", row)
    write_meta(database, LOST_AT, 0)


def lost_by_cause(database: sqlite3.Connection) -> dict[str, int]:
    return dict(database.execute("SELECT cause, sum(count) FROM losses GROUP BY cause").fetchall())


def distrust_census(database: sqlite3.Connection, from_ms: int) -> None:
    """The journal may have missed ADT events since then, so the next start empties the beds."""
    name = "census_stale_ms"
    write_meta(database, name, min(from_ms, read_meta(database, name, from_ms)))


def stale_since_ms(database: sqlite3.Connection, is_whole: bool, now_ms: int) -> int | None:
    """From when the stored census cannot be trusted, if it cannot."""
    stale_ms: int | None = read_meta(database, "census_stale_ms")
    return min(stale_ms, now_ms) if stale_ms else None if is_whole else now_ms
