"""Dead letters: the parcels that a receiver would not take.

What writes runs in the caller's transaction. `destination = None` means any, and `ids = None` all.
"""

import sqlite3
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import orjson

from gateway.journal._outbox import Outbox, Unreadable
from gateway.journal._routing import SENDING_LANES, UNASSIGNED, Lane, Route
from gateway.model._events import Group, event_id

DISCARDED = "dead letter discarded"  # the cause in `losses`
MAX_PAGE = 1000
MAX_ID = 2**63 - 1

_CHOSEN = (
    f"lane = '{Lane.REFUSED}' AND coalesce(destination = :destination, 1)"
    " AND (:ids IS NULL OR id IN (SELECT value FROM json_each(:ids)))"
)
_LETTERS = (
    "SELECT outbox.id, destination, note, device, kind, time_ms, stream, sequence FROM outbox"
    " JOIN groups USING (position) LEFT JOIN sources ON sources.id = source"
    f" WHERE lane = '{Lane.REFUSED}'"
)


@dataclass(frozen=True, slots=True)
class DeadLetter:
    id: int
    destination: str
    reason: str  # the receiver's words: may name a patient, and hold any character
    device: str | None
    kind: str
    time_ms: int  # of its events
    stream: str
    sequence: int

    @property
    def message_id(self) -> str:
        return event_id(self.stream, self.sequence)


@dataclass(frozen=True, slots=True)
class Loss:
    cause: str
    destination: str | None
    count: int
    last_ms: int


def list_letters(
    database: sqlite3.Connection, destination: str | None = None, after: int = 0, limit: int = 100
) -> list[DeadLetter]:
    """For the next page, pass the last id as `after`."""
    rows = database.execute(
        f"{_LETTERS} AND outbox.id > ? {'' if destination is None else 'AND destination = ?'}"
        f" ORDER BY outbox.id LIMIT {max(0, min(limit, MAX_PAGE)):d}",
        (min(after, MAX_ID), *(() if destination is None else (destination,))),
    )
    return [DeadLetter(*row) for row in rows]


def read_letter(
    database: sqlite3.Connection, letter_id: int
) -> tuple[DeadLetter, Group | None] | None:
    """With its group as it would be sent now, which is None if damaged."""
    letters = list_letters(database, after=max(letter_id, 0) - 1, limit=1)
    if not letters or (letter := letters[0]).id != letter_id:
        return None
    try:
        parcels = Outbox(database).fetch(letter.destination, Lane.REFUSED, letter_id - 1, 1)
    except Unreadable:
        return letter, None
    return (letter, parcels[0].group) if parcels and parcels[0].id == letter_id else None


def resend(
    database: sqlite3.Connection, destination: str | None, ids: Sequence[int] | None = None
) -> int:
    """To the end of the late lane, in the order of their events. Returns how many."""
    chosen = _choice(destination, ids)
    database.execute(
        f"INSERT INTO outbox (destination, lane, position) SELECT destination, '{Lane.LATE}',"
        f" position FROM outbox WHERE {_CHOSEN} ORDER BY position",
        chosen,
    )
    return database.execute(f"DELETE FROM outbox WHERE {_CHOSEN}", chosen).rowcount


def discard(
    database: sqlite3.Connection, destination: str | None, ids: Sequence[int] | None, now_ms: int
) -> int:
    """Their groups stay in the journal, owed to nobody. Returns how many."""
    chosen = _choice(destination, ids)
    counts = Counter(
        name
        for (name,) in database.execute(f"SELECT destination FROM outbox WHERE {_CHOSEN}", chosen)
    )
    database.executemany(
        "INSERT INTO losses (time_ms, cause, destination, count) VALUES (?, ?, ?, ?)",
        ((now_ms, DISCARDED, *each) for each in counts.items()),
    )
    return database.execute(f"DELETE FROM outbox WHERE {_CHOSEN}", chosen).rowcount


def overturn(database: sqlite3.Connection, route: Route, position: int, reason: str) -> None:
    """Makes a dead letter of what was delivered. Its receipt stays: the receiver did see it."""
    destination = route.destination
    query = "SELECT association IS NULL AND kind IN ('reading', 'waveform') FROM groups"
    if not (row := database.execute(f"{query} WHERE position = ?", (position,)).fetchone()):
        return
    # It may have lost its patient since, and must then not be sent again without one.
    is_held = row[0] and route.hold_unassigned
    lane, note = (Lane.HELD, UNASSIGNED) if is_held else (Lane.REFUSED, reason)
    database.execute(
        "INSERT INTO outbox (destination, lane, position, note) VALUES (?, ?, ?, ?)",
        (destination, lane, position, note),
    )
    database.execute(
        "UPDATE deliveries SET delivered = delivered - 1 WHERE destination = ?", (destination,)
    )
    database.execute(
        "UPDATE sent SET answer = 'accepted, then refused' WHERE position = ? AND destination = ?",
        (position, destination),
    )


def oldest_waiting_ms(database: sqlite3.Connection, destination: str) -> int | None:
    """The earliest time among the parcels that head the lanes. Quick, whatever the backlog."""
    query = (
        "SELECT time_ms FROM outbox JOIN groups USING (position)"
        " WHERE destination = ? AND lane = ? ORDER BY id LIMIT 1"
    )
    heads = (database.execute(query, (destination, lane)).fetchone() for lane in SENDING_LANES)
    return min((head[0] for head in heads if head), default=None)


def losses(database: sqlite3.Connection) -> list[Loss]:
    """Totals by cause and destination, of dead letters and of everything else."""
    query = "SELECT cause, destination, sum(count), max(time_ms) FROM losses GROUP BY 1, 2"
    return [Loss(*row) for row in database.execute(query)]


def _choice(destination: str | None, ids: Sequence[int] | None) -> dict[str, str | None]:
    listed = None if ids is None else orjson.dumps([n for n in ids if 0 < n <= MAX_ID]).decode()
    return {"destination": destination, "ids": listed}
