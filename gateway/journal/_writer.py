"""Writing one batch to the journal, in one transaction."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import orjson

from gateway.journal._codec import encode_group, encode_patient, encode_source
from gateway.journal._outbox import requeue
from gateway.journal._periods import drop_unused, load_periods, write_periods
from gateway.journal._router import Changes, Router
from gateway.journal._routing import UNASSIGNED, Lane, Route
from gateway.journal._rows import insert
from gateway.model._device import Source
from gateway.model._events import Alarm, Group, Reading
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._patients import Patient

# With OR FAIL, SQLite keeps no undo log for the statement. Any error undoes the whole batch.
_INSERT = "INSERT OR FAIL INTO"
_NIBP = Module.NIBP


class _Last(NamedTuple):
    """Those of a device's last group, and their rows."""

    source: Source
    patient: Patient | None
    id: int
    association: int | None


class Receipt(NamedTuple):
    parcel_id: int
    position: int
    destination: str
    association: int | None  # that it went out under
    time_ms: int
    answer: str | None


@dataclass(frozen=True, slots=True)
class Amendment:
    """A change to what is already in the journal."""

    write: Callable[["Writer"], object] = lambda _: None
    committed: Callable[[], object] = lambda: None
    pauses_sending: bool = True


@dataclass(slots=True)
class Batch:
    steps: list[list[Group]] = field(default_factory=list)
    delivered: list[Receipt] = field(default_factory=list)
    refused: list[tuple[str, int]] = field(default_factory=list)  # reason, parcel id
    waiting: list[Callable[[], None]] = field(default_factory=list)  # for all this to be on disk
    amendments: list[Amendment] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.steps or self.delivered or self.refused or self.waiting or self.amendments)

    def __add__(self, later: "Batch") -> "Batch":
        return Batch(
            self.steps + later.steps,
            self.delivered + later.delivered,
            self.refused + later.refused,
            self.waiting + later.waiting,
            self.amendments + later.amendments,
        )


def _is_result(group: Group) -> bool:
    readings = () if group.derivation else group.events
    return any(isinstance(each, Reading) and each.metric in BLOOD_PRESSURES for each in readings)


class Writer:
    """Caches what it has written, so after a rollback it must be replaced by a new one."""

    def __init__(self, database: sqlite3.Connection, routes: Sequence[Route]) -> None:
        self.database = database
        self.router = Router(routes, *load_periods(database))
        self._is_new = True
        last = database.execute("SELECT seq FROM sqlite_sequence WHERE name = 'groups'").fetchone()
        self._position: int = last[0] if last else 0
        self._source_id = lru_cache(maxsize=8192)(self._store_source)
        self._last: dict[str, _Last] = {}  # by device

    def write(self, batch: Batch, now_ms: float) -> Changes:
        """Leaves the transaction for the caller to commit."""
        self.database.execute("BEGIN IMMEDIATE")
        if self._is_new:
            self._is_new = False
            drop_unused(self.database)
        self._write_groups(batch.steps)
        self.router.close_due(now_ms)
        self._write_outcomes(batch)
        changes = self._write_routing()
        for amendment in batch.amendments:
            amendment.write(self)
            self._last.clear()
        return changes

    def release_by_bed(self) -> None:
        for route in self.router.routes:
            if not route.hold_unassigned:
                requeue(self.database, route.destination, Lane.HELD, UNASSIGNED)

    def close_periods(self, device: str | None = None, only_held: bool = False) -> None:
        self.router.close_early(device, only_held)
        self._write_routing()

    def _write_groups(self, steps: list[list[Group]]) -> None:
        rows = []
        alarms: list[tuple[Alarm, str, int]] = []
        sequences: dict[str, int] = {}
        position = self._position
        for step in steps:
            self.router.route(step, position + 1)
            for group in step:
                position += 1
                source, patient, events = group.source, group.patient, group.events
                device, last = source.device, self._last.get(source.device)
                if not (last and last.source is source and last.patient is patient):
                    association = (
                        association_id(self.database, device, patient) if patient else None
                    )
                    last = _Last(source, patient, self._source_id(source), association)
                    self._last[device] = last
                pinned = 1 if group.pinned or group.hold else 0  # a bool is slower to bind
                columns = encode_group(group)
                rows.append((position, last.id, last.association, *columns, pinned, group.raw))
                sequences[device] = group.sequence + len(events)
                if isinstance(events[0], Alarm):
                    alarms.append((events[0], device, position))
                elif group.module is _NIBP and _is_result(group):
                    row = (device, position)
                    self.database.execute("REPLACE INTO last_results VALUES (?, ?)", row)
                for fingerprint in group.fingerprints:
                    record = (device, position, fingerprint)
                    self.database.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", record)
        self._position = position
        insert(self.database, f"{_INSERT} groups", rows)
        upsert = "ON CONFLICT (device) DO UPDATE SET next_sequence = excluded.next_sequence"
        insert(self.database, f"{_INSERT} devices", list(sequences.items()), tail=upsert)
        for each in alarms:
            self._track(*each)

    def _track(self, alarm: Alarm, device: str, position: int) -> None:
        if alarm.active:
            row = (alarm.alarm_id, device, position)
            self.database.execute("INSERT INTO open_alarms VALUES (?, ?, ?)", row)
        else:
            # It ends for the patient that its start has now, who need not be the core's.
            self.database.execute(
                "UPDATE groups SET association = start.association, pinned = start.pinned FROM"
                " (SELECT association, pinned FROM open_alarms JOIN groups USING (position)"
                " WHERE alarm_id = ?) AS start WHERE position = ?",
                (alarm.alarm_id, position),
            )
            self.database.execute("DELETE FROM open_alarms WHERE alarm_id = ?", (alarm.alarm_id,))

    def _write_routing(self) -> Changes:
        changes = self.router.take()
        insert(self.database, f"{_INSERT} outbox (destination, lane, position, note)", changes.owed)
        write_periods(self.database, changes)
        return changes

    def _write_outcomes(self, batch: Batch) -> None:
        if not (batch.delivered or batch.refused):
            return
        execute = self.database.executemany
        self.database.execute(
            "DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))",
            (orjson.dumps([each.parcel_id for each in batch.delivered]).decode(),),
        )
        nameless = {route.destination for route in self.router.routes if not route.names_patient}
        receipts = [
            (
                position,
                destination,
                None if destination in nameless else association,
                time_ms,
                answer,
            )
            for _, position, destination, association, time_ms, answer in batch.delivered
        ]
        insert(self.database, "REPLACE INTO sent", receipts)
        execute(
            "INSERT INTO deliveries VALUES (?, ?)"
            " ON CONFLICT (destination) DO UPDATE SET delivered = delivered + excluded.delivered",
            Counter(each.destination for each in batch.delivered).items(),
        )
        # One that lost its patient on the way stays held, or it could be sent again with none.
        execute(
            f"UPDATE outbox SET lane = '{Lane.REFUSED}', note = ?"
            f" WHERE id = ? AND lane != '{Lane.HELD}'",
            batch.refused,
        )

    def _store_source(self, source: Source) -> int:
        body = (encode_source(source),)
        self.database.execute(
            "INSERT OR IGNORE INTO sources (body, device) VALUES (?, ?)", (*body, source.device)
        )
        return int(
            self.database.execute("SELECT id FROM sources WHERE body = ?", body).fetchone()[0]
        )


def association_id(database: sqlite3.Connection, device: str, patient: Patient) -> int:
    row = (device, encode_patient(patient), patient.key)
    query = "SELECT id FROM associations WHERE device = ? AND patient = ? AND key = ?"
    if found := database.execute(query, row).fetchone():
        return int(found[0])
    return database.execute("INSERT INTO associations VALUES (NULL, ?, ?, ?)", row).lastrowid or 0
