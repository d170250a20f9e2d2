"""How old the journal's rows are, counted in the time that the gateway has run since they came.

A group's own time will not do: a device's memory holds results from years ago. Nor will the wall
clock, which may jump by years. So a mark notes, every minute, how far the journal had got.
"""

import sqlite3

from gateway.journal._meta import last_id

_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS


def last_mark_ms(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT coalesce(max(ran_ms), 0) FROM marks").fetchone()[0])


def write_mark(database: sqlite3.Connection, ran_ms: int) -> None:
    before_ms = last_mark_ms(database)
    row = (ran_ms, last_id(database, "groups"), last_id(database, "audit"))
    database.execute("REPLACE INTO marks VALUES (?, ?, ?)", row)
    if before_ms // _HOUR_MS != ran_ms // _HOUR_MS:  # after a day, one mark an hour is enough
        where = "WHERE ran_ms BETWEEN :first AND :last"
        database.execute(
            f"DELETE FROM marks {where} AND ran_ms NOT IN"
            f" (SELECT max(ran_ms) FROM marks {where} GROUP BY ran_ms / {_HOUR_MS})",
            {"first": before_ms - 2 * _DAY_MS, "last": ran_ms - _DAY_MS},
        )


def reached_by(database: sqlite3.Connection, ran_ms: float) -> tuple[int, int]:
    """The last position and the last audit entry that are known to have been there by then."""
    query = "SELECT position, audit FROM marks WHERE ran_ms <= ? ORDER BY ran_ms DESC LIMIT 1"
    return database.execute(query, (int(ran_ms),)).fetchone() or (0, 0)
