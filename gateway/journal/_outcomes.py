"""What a cluster's publisher says became of a parcel. Each may be told more than once."""

import sqlite3
from enum import StrEnum
from typing import NamedTuple

from gateway.journal._dead_letters import overturn, resend
from gateway.journal._routing import Lane, Route
from gateway.model._events import event_id

_CHARTED = ("reading", "waveform", "alarm")


class Verdict(StrEnum):
    DELIVERED = "delivered"
    PERHAPS = "perhaps"  # the receiver may have it, and never said so
    REFUSED = "refused"
    AGAIN = "again"  # the refusal was the receiver's fault
    OVERTURNED = "overturned"


class Outcome(NamedTuple):
    verdict: Verdict
    parcel: int
    position: int
    association: int | None  # that it went out under
    message_id: str
    time_ms: int
    words: str | None  # the receiver's


def record_outcome(
    database: sqlite3.Connection, route: Route, outcome: Outcome, settles: bool
) -> None:
    """`settles` is False when a later copy of the parcel is on its way."""
    query = "SELECT stream, sequence, kind, association FROM groups WHERE position = ?"
    row = database.execute(query, (outcome.position,)).fetchone()
    # A journal restored from a backup gives the same numbers to other groups.
    if not row or event_id(*row[:2]) != outcome.message_id:
        return
    verdict, destination = outcome.verdict, route.destination
    if verdict is Verdict.DELIVERED:
        _note_sent(database, destination, outcome, row[2] in _CHARTED, row[3])
    elif verdict is Verdict.PERHAPS and row[2] in _CHARTED:
        _list_for_correction(database, outcome.position, destination, outcome.association)
    if settles:
        _settle(database, route, outcome)


def _note_sent(
    database: sqlite3.Connection,
    destination: str,
    outcome: Outcome,
    is_charted: bool,
    owner: int | None,
) -> None:
    key = (outcome.position, destination)
    query = "SELECT association FROM sent WHERE position = ? AND destination = ?"
    (earlier,) = database.execute(query, key).fetchone() or (None,)
    if is_charted and earlier != outcome.association:
        _list_for_correction(database, *key, earlier)
    if is_charted and owner != outcome.association:
        _list_for_correction(database, *key, outcome.association)
    row = (*key, outcome.association, outcome.time_ms, outcome.words)
    database.execute("REPLACE INTO sent VALUES (?, ?, ?, ?, ?)", row)


def _list_for_correction(
    database: sqlite3.Connection, position: int, destination: str, association: int | None
) -> None:
    """It shows only while that is not the group's patient."""
    if association:
        row = (position, destination, association)
        database.execute("INSERT OR IGNORE INTO corrections VALUES (?, ?, ?, 0)", row)


def _settle(database: sqlite3.Connection, route: Route, outcome: Outcome) -> None:
    destination, execute = route.destination, database.execute
    parcel = (outcome.parcel, outcome.position, destination)
    chosen = "id = ? AND position = ? AND destination = ?"
    match outcome.verdict:
        case Verdict.DELIVERED if execute(f"DELETE FROM outbox WHERE {chosen}", parcel).rowcount:
            execute(
                "INSERT INTO deliveries VALUES (?, 1)"
                " ON CONFLICT (destination) DO UPDATE SET delivered = delivered + 1",
                (destination,),
            )
        case Verdict.REFUSED:
            change = f"UPDATE outbox SET lane = ?, note = ? WHERE {chosen} AND lane != ?"
            execute(change, (Lane.REFUSED, outcome.words, *parcel, Lane.HELD))
        case Verdict.AGAIN:
            resend(database, destination, [outcome.parcel])
        case Verdict.OVERTURNED:
            owed = "SELECT 1 FROM outbox WHERE position = ? AND +destination = ?"
            if not execute(owed, parcel[1:]).fetchone():
                overturn(database, route, outcome.position, outcome.words or "")
