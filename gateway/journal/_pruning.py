"""Deleting from the journal, a short slice at a time. Each slice needs a transaction.

Sources and associations stay: the writer and the couriers cache their ids.
"""

import sqlite3
from collections import Counter
from dataclasses import dataclass

import orjson

from gateway.journal._losses import Cause, record_loss
from gateway.model._resume import MAX_FINGERPRINTS

SLICE_ROWS = 250

_SLICE_BYTES = 2**19
_LOOK_ROWS = 2000  # passing over a row is much cheaper than deleting it
_IS_NEEDED = """
    position IN (
        SELECT position FROM open_alarms UNION ALL SELECT position FROM last_results
        UNION ALL SELECT position FROM periods
    ) OR EXISTS (SELECT 1 FROM corrections c WHERE c.position = groups.position AND NOT done)
"""
_IS_OWED = "EXISTS (SELECT 1 FROM outbox o WHERE o.position = groups.position)"
_CHOSEN = "position IN (SELECT value FROM json_each(?))"


@dataclass(frozen=True, slots=True)
class Selection:
    waveforms_only: bool = False
    undelivered: bool = False
    alarms: bool = True


WAVEFORMS, EVERYTHING = Selection(waveforms_only=True), Selection()
LAST_RESORTS = (
    Selection(waveforms_only=True, undelivered=True),
    Selection(undelivered=True, alarms=False),
    Selection(undelivered=True),
)


@dataclass(frozen=True, slots=True)
class Slice:
    reached: int  # every position up to this one has been looked at
    kept: int
    lost: Counter[str]  # parcels, by destination


def prune_groups(
    database: sqlite3.Connection, selection: Selection, after: int, until: int, now_ms: int
) -> Slice:
    """Oldest first, from the positions above `after` and up to `until`."""
    kind = "kind = 'waveform'" if selection.waveforms_only else "1"
    stays = ("" if selection.undelivered else f"{_IS_OWED} OR ") + _IS_NEEDED
    if not selection.alarms:
        stays += " OR kind = 'alarm'"
    chosen: list[int] = []
    seen = size = 0
    rows = database.execute(
        f"SELECT position, CASE WHEN {stays} THEN NULL"
        " ELSE length(body) + coalesce(length(raw), 0) END FROM groups"
        f" WHERE {kind} AND position > ? AND position <= ? ORDER BY position",
        (after, until),
    )
    for seen, (position, row_bytes) in enumerate(rows, 1):
        if row_bytes is not None:
            chosen.append(position)
            size += row_bytes
        if len(chosen) >= SLICE_ROWS or size >= _SLICE_BYTES or seen >= _LOOK_ROWS:
            until = position
            break
    rows.close()
    positions = (orjson.dumps(chosen).decode(),)
    lost: Counter[str] = Counter()
    if selection.undelivered:
        owed = database.execute(f"SELECT destination FROM outbox WHERE {_CHOSEN}", positions)
        lost.update(destination for (destination,) in owed)
        database.execute(f"DELETE FROM outbox WHERE {_CHOSEN}", positions)
    for table in ("groups", "sent", "corrections"):
        database.execute(f"DELETE FROM {table} WHERE {_CHOSEN}", positions)
    if not selection.waveforms_only:  # receipts for what the last resort took while it was sent
        database.execute(
            "DELETE FROM sent WHERE position > ? AND position <= ?"
            " AND NOT EXISTS (SELECT 1 FROM groups g WHERE g.position = sent.position)",
            (after, until),
        )
    for destination, count in lost.items():
        record_loss(database, now_ms, Cause.MAX_SIZE, destination, count)
    return Slice(until, seen - len(chosen), lost)


def prune_audit(database: sqlite3.Connection, until: int) -> bool:
    """Whether there may be more."""
    query = "DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE id <= ? ORDER BY id LIMIT ?)"
    return database.execute(query, (until, SLICE_ROWS)).rowcount == SLICE_ROWS


def prune_records(database: sqlite3.Connection, after: str) -> str | None:
    """Drops the next device's fingerprints that no start would read. Returns the next `after`."""
    query = "SELECT min(device) FROM records WHERE device > ?"
    device: str | None = database.execute(query, (after,)).fetchone()[0]
    deleted = database.execute(
        "DELETE FROM records WHERE device = ?1 AND position IN (SELECT position FROM records"
        " WHERE device = ?1 AND position < (SELECT position FROM records WHERE device = ?1"
        " ORDER BY position DESC LIMIT 1 OFFSET ?2) ORDER BY position LIMIT ?3)",
        (device, MAX_FINGERPRINTS - 1, _LOOK_ROWS),
    ).rowcount
    return after if deleted >= _LOOK_ROWS else device
