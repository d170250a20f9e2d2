"""The router's open periods, as they are stored."""

import sqlite3
from contextlib import suppress

from gateway.journal._codec import DAMAGED_ROW, decode_group, decode_source
from gateway.journal._router import Changes, Latest, Period
from gateway.journal._rows import insert


def load_periods(database: sqlite3.Connection) -> tuple[list[Period], int]:
    """With the lowest id that no `Latest` has."""
    periods = []
    for destination, ends_ms, hold, key, latest, position, device, *row in database.execute(
        "SELECT destination, ends_ms, hold, key, latest.id, position, sources.device, sources.body,"
        " stream, sequence, time_ms, kind, groups.body"
        " FROM open_periods JOIN latest ON latest.id = latest JOIN groups USING (position)"
        " LEFT JOIN sources ON sources.id = source"
        " LEFT JOIN associations ON associations.id = association"
    ):
        series = f"damaged {position}"  # which nothing replaces, so it ends as a dead letter
        with suppress(*DAMAGED_ROW):
            series = decode_group(decode_source(row[0]), None, row[1:]).series
        periods.append(
            Period(
                destination, device, series, Latest(latest, position), ends_ms, hold, row[1], key
            )
        )
    query = "SELECT coalesce(max(latest), 0) + 1 FROM open_periods"
    return periods, database.execute(query).fetchone()[0]


def drop_unused(database: sqlite3.Connection) -> None:
    """What earlier writers left."""
    database.execute("DELETE FROM latest WHERE id NOT IN (SELECT latest FROM open_periods)")


def write_periods(database: sqlite3.Connection, changes: Changes) -> None:
    insert(database, "REPLACE INTO latest", list(changes.moved.items()))
    if changes.ended_by_ms is not None:
        database.execute("DELETE FROM open_periods WHERE ends_ms <= ?", (changes.ended_by_ms,))
    begun = [(*key, p.ends_ms, p.hold or "") for key, p in changes.periods.items() if p]
    # None is slow to bind.
    insert(database, "REPLACE INTO open_periods", begun, "(?,?,?,nullif(?,''))")
    if ended := [key for key, period in changes.periods.items() if not period]:
        database.executemany("DELETE FROM open_periods WHERE destination = ? AND latest = ?", ended)
