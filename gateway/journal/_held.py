"""Held data: what there is, and giving it to a patient or discarding it."""

import sqlite3
from collections import Counter
from dataclasses import dataclass

from gateway.journal._rebinding import Doubts, Rebinder
from gateway.journal._routing import CONFLICT, UNASSIGNED, Lane
from gateway.journal._writer import Writer
from gateway.model._patients import Binding, Patient

LIVE_REASONS = (UNASSIGNED, CONFLICT)
REASONS = (*LIVE_REASONS, "stored", "unknown_age", "wrong_device")

_GAP_MS = 15 * 60_000  # after a longer one the bed may have another patient

# Through each destination's own part of the index, so that the backlog is not read.
_HELD = f"""
    WITH RECURSIVE names (name) AS (
        SELECT min(destination) FROM outbox UNION ALL
        SELECT (SELECT min(destination) FROM outbox WHERE destination > name)
        FROM names WHERE name IS NOT NULL
    ), held AS (
        SELECT id, destination, position, note FROM names
        CROSS JOIN outbox ON destination = name AND lane = '{Lane.HELD}'
    )
"""


@dataclass(frozen=True, slots=True)
class Selection:
    device: str | None  # None: any
    from_ms: int
    until_ms: int
    reasons: tuple[str, ...]


@dataclass(slots=True)
class Stretch:
    device: str
    reason: str
    first_ms: int
    last_ms: int
    count: int = 0  # of groups, however many destinations are owed each


def stretches(database: sqlite3.Connection) -> list[Stretch]:
    found: list[Stretch] = []
    for device, reason, time_ms, _ in database.execute(
        f"{_HELD} SELECT DISTINCT device, note, time_ms, position FROM (SELECT position, note"
        " FROM held UNION ALL SELECT position, hold FROM periods WHERE hold IS NOT NULL)"
        " CROSS JOIN groups USING (position) JOIN sources ON sources.id = source ORDER BY 1, 2, 3"
    ):
        last = found[-1] if found else None
        is_run = last and (last.device, last.reason) == (device, reason)
        if not (last and is_run and (reason == "stored" or time_ms - last.last_ms <= _GAP_MS)):
            found.append(last := Stretch(device, reason, time_ms, time_ms))
        last.last_ms, last.count = time_ms, last.count + 1
    return found


def _select(writer: Writer, selection: Selection) -> list[tuple[int, str, int, str]]:
    """Parcel id, destination, position and kind."""
    writer.close_periods(selection.device, only_held=True)
    return writer.database.execute(
        f"{_HELD} SELECT held.id, destination, position, kind FROM held"
        " CROSS JOIN groups USING (position) JOIN sources ON sources.id = source"
        " WHERE coalesce(device = ?, 1) AND time_ms >= ? AND time_ms < ?"
        f" AND note IN ({', '.join('?' * len(selection.reasons))}) ORDER BY position",
        (selection.device, selection.from_ms, selection.until_ms, *selection.reasons),
    ).fetchall()


def assign(writer: Writer, selection: Selection, patient: Patient) -> tuple[int, list[int]]:
    """Returns how many groups go out, and the fingerprints of the records among them."""
    assert selection.device
    database = writer.database
    kinds = {position: kind for _, _, position, kind in _select(writer, selection)}
    query = "SELECT position, fingerprint FROM records WHERE device = ?"
    records = database.execute(query, (selection.device,)).fetchall()
    known = {fingerprint for _, fingerprint in records}
    # A held record has its fingerprints inverted. It may have been taken again and sent since.
    marks = [(position, ~mark) for position, mark in records if position in kinds]
    fresh = [(position, mark) for position, mark in marks if mark not in known]
    for position in {each[0] for each in marks} - {each[0] for each in fresh}:
        del kinds[position]
        database.execute("DELETE FROM outbox WHERE position = ?", (position,))
    database.executemany(
        "INSERT OR IGNORE INTO records VALUES (?, ?, ?)", ((selection.device, *e) for e in fresh)
    )
    rows = [(position, kind, None) for position, kind in kinds.items()]
    Rebinder(writer, selection.device, Doubts()).bind(rows, Binding(patient, pinned=True))
    return len(rows), [mark for _, mark in fresh]


def discard(writer: Writer, selection: Selection, now_ms: int) -> int:
    """The groups stay in the journal, owed to nobody. Returns how many."""
    parcels = _select(writer, selection)
    writer.database.executemany("DELETE FROM outbox WHERE id = ?", (each[:1] for each in parcels))
    writer.database.executemany(
        "INSERT INTO losses (time_ms, cause, destination, count) VALUES (?, 'discarded', ?, ?)",
        ((now_ms, *each) for each in Counter(each[1] for each in parcels).items()),
    )
    return len({each[2] for each in parcels})
