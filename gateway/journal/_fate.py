"""What the journal knows of one group's way to a destination."""

import sqlite3
from contextlib import suppress
from dataclasses import dataclass

from gateway.journal._past import DAMAGE, Decoder, rows_between, source_ids
from gateway.journal._routing import Route
from gateway.model._events import Group
from gateway.model._patients import Patient

_RECEIPTS_LOOKED_AT = 20_000
_LONGEST_LOOK_MS = 86_400_000


@dataclass(frozen=True, slots=True)
class Receipt:
    time_ms: int
    answer: str | None
    patient: Patient | None  # that it went out under


@dataclass(slots=True)
class Fate:
    receipt: Receipt | None = None
    lane: str | None = None
    note: str | None = None  # why it is held, or the receiver's words
    period_ends_ms: int | None = None  # while it is the latest of an open period
    perhaps_under: Patient | None = None  # sent without an answer, and re-bound since
    # Only where there is none of the above:
    replaced_by: str | None = None
    loss: tuple[str, int] | None = None  # the cause and time of the next one
    is_before_first_record: bool = False

    @property
    def is_recorded(self) -> bool:
        return bool(self.receipt or self.lane or self.period_ends_ms)


def fates(
    database: sqlite3.Connection, position: int, group: Group, routes: list[Route]
) -> dict[str, Fate]:
    """By destination: those of the routes, and any other that the journal names."""
    found = {route.destination: Fate() for route in routes}
    patient = Decoder(database).patient

    def select(columns: str, table: str) -> list[tuple[Fate, sqlite3.Row]]:
        query = f"SELECT destination, {columns} FROM {table} WHERE position = ?"
        rows = database.execute(query, (position,)).fetchall()
        return [(found.setdefault(row[0], Fate()), row[1:]) for row in rows]

    for fate, (time_ms, answer, under) in select("time_ms, answer, association", "sent"):
        fate.receipt = Receipt(time_ms, answer, patient(under))
    for fate, (ends_ms, hold) in select("ends_ms, hold", "periods"):
        fate.period_ends_ms, fate.note = ends_ms, hold
    for fate, (lane, note) in select("lane, note", "outbox"):
        fate.lane, fate.note = lane, note
    for fate, (under,) in select("association", "corrections"):
        known = (_key(group.patient), _key(fate.receipt.patient if fate.receipt else None))
        if (other := patient(under)) and other.key not in known:
            fate.perhaps_under = other
    for route in routes:
        if not (fate := found[route.destination]).is_recorded and route.wants(group):
            fate.loss = _next_loss(database, route.destination, group.time_ms)
            later = _successor(database, position, group, route)
            # The two have different patients after re-binding, or if this one was discarded.
            if later and not (fate.loss and _key(later.patient) != _key(group.patient)):
                fate.replaced_by = later.id
            fate.is_before_first_record = not _has_earlier(database, position, route.destination)
    return found


def _key(patient: Patient | None) -> str | None:
    return patient.key if patient else None


def _successor(
    database: sqlite3.Connection, position: int, group: Group, route: Route
) -> Group | None:
    """The later group of its period and series that the destination was given instead."""
    if not (ends_ms := route.period_end_ms(group)):
        return None
    name = f"CAST(x'{route.destination.encode().hex()}' AS TEXT)"
    recorded = " OR ".join(
        f"EXISTS (SELECT 1 FROM {table} t WHERE t.position = groups.position"
        f" AND {plus}destination = {name})"
        for table, plus in (("sent", ""), ("outbox", "+"))  # the plus keeps it off the lanes' index
    )
    rows = rows_between(
        database,
        source_ids(database, group.source.device),
        (group.time_ms, min(ends_ms, group.time_ms + _LONGEST_LOOK_MS)),
        f"kind = 'reading' AND position > {position} AND ({recorded}"
        f" OR position IN (SELECT position FROM periods WHERE destination = {name}))",
    )
    decoder = Decoder(database)
    for row in rows:
        with suppress(*DAMAGE):
            later = decoder.group(row)
            if (later.series, later.stream, later.urgent) == (group.series, group.stream, False):
                return later
    return None


def _next_loss(
    database: sqlite3.Connection, destination: str, since_ms: int
) -> tuple[str, int] | None:
    row: tuple[str, int] | None = database.execute(
        "SELECT cause, time_ms FROM losses WHERE destination = ? AND time_ms >= ?"
        " AND cause LIKE '%discarded' ORDER BY time_ms LIMIT 1",
        (destination, since_ms),
    ).fetchone()
    return row


def _has_earlier(database: sqlite3.Connection, position: int, destination: str) -> bool:
    """Whether it was owed anything shortly before."""
    return any(
        database.execute(
            f"SELECT 1 FROM (SELECT destination FROM {table} WHERE position < ?"
            f" ORDER BY position DESC LIMIT {_RECEIPTS_LOOKED_AT}) WHERE destination = ? LIMIT 1",
            (position, destination),
        ).fetchone()
        for table in ("sent", "outbox")
    )
