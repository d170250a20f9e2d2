"""Writing one batch to the journal, in one transaction."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from gateway.journal._codec import encode_group, encode_patient, encode_source
from gateway.journal._outbox import requeue
from gateway.journal._routing import UNASSIGNED, Lane, Period, Route, Router
from gateway.model._device import Source
from gateway.model._events import Alarm, Group, Reading
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._patients import Patient

_ROWS_AT_ONCE = 16
_NIBP = Module.NIBP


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


def _insert(database: sqlite3.Connection, table: str, rows: Sequence[tuple[object, ...]]) -> None:
    """Many rows to a statement, which shares out the cost of AUTOINCREMENT.

    With OR FAIL, SQLite keeps no undo log for the statement. Any error undoes the whole batch.
    """
    if not rows:
        return
    marks = f"({','.join('?' * len(rows[0]))})"
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        statement = f"INSERT OR FAIL INTO {table} VALUES {','.join([marks] * len(some))}"
        database.execute(statement, [*chain.from_iterable(some)])


class Writer:
    """Caches what it has written, so after a rollback it must be replaced by a new one."""

    def __init__(self, database: sqlite3.Connection, routes: Sequence[Route]) -> None:
        self.database = database
        periods = database.execute(
            "SELECT destination, periods.device, module, position, ends_ms, hold, stream, key"
            " FROM periods JOIN groups USING (position)"
            " LEFT JOIN associations ON associations.id = association"
        )
        self.router = Router(routes, ((row[:3], Period(*row[3:])) for row in periods))
        last = database.execute("SELECT seq FROM sqlite_sequence WHERE name = 'groups'").fetchone()
        self._position: int = last[0] if last else 0
        cache = lru_cache(maxsize=8192)
        self._source_id = cache(self._store_source)
        self._association_id = cache(self._store_association)

    def write(self, batch: Batch, now_ms: float) -> set[str]:
        """Leaves the transaction for the caller to commit. Returns the destinations owed more."""
        self.database.execute("BEGIN IMMEDIATE")
        self._write_groups(batch.steps)
        self.router.close_due(now_ms)
        self._write_outcomes(batch)
        owed = self._write_routing()
        for amendment in batch.amendments:
            amendment.write(self)
            self._association_id.cache_clear()
        return owed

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
        for step in steps:
            placed = list(enumerate(step, self._position + 1))
            self._position += len(step)
            self.router.route(placed)
            for position, group in placed:
                source, patient, first = group.source, group.patient, group.events[0]
                device = source.device
                association = self._association_id(device, patient) if patient else None
                pinned = 1 if group.pinned or group.hold else 0  # a bool is slower to bind
                columns = encode_group(group)
                rows.append(
                    (position, self._source_id(source), association, *columns, pinned, group.raw)
                )
                sequences[device] = group.sequence + len(group.events)
                if isinstance(first, Alarm):
                    alarms.append((first, device, position))
                elif group.module is _NIBP and _is_result(group):
                    row = (device, position)
                    self.database.execute("REPLACE INTO last_results VALUES (?, ?)", row)
                for fingerprint in group.fingerprints:
                    record = (device, position, fingerprint)
                    self.database.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", record)
        _insert(self.database, "groups", rows)
        self.database.executemany(
            "INSERT INTO devices VALUES (?, ?)"
            " ON CONFLICT (device) DO UPDATE SET next_sequence = excluded.next_sequence",
            sequences.items(),
        )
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

    def _write_routing(self) -> set[str]:
        owed, periods = self.router.take()
        execute = self.database.executemany
        _insert(self.database, "outbox (destination, lane, position, note)", owed)
        execute(
            "REPLACE INTO periods VALUES (?, ?, ?, ?, ?, nullif(?, ''))",  # None is slow to bind
            [(*key, p.position, p.ends_ms, p.hold or "") for key, p in periods.items() if p],
        )
        execute(
            "DELETE FROM periods WHERE destination = ? AND device = ? AND module = ?",
            [key for key, period in periods.items() if period is None],
        )
        return {each[0] for each in owed}

    def _write_outcomes(self, batch: Batch) -> None:
        if not (batch.delivered or batch.refused):
            return
        execute = self.database.executemany
        execute("DELETE FROM outbox WHERE id = ?", (each[:1] for each in batch.delivered))
        nameless = {route.destination for route in self.router.routes if not route.names_patient}
        receipts = [
            (position, destination, None if destination in nameless else association, *rest)
            for _, position, destination, association, *rest in batch.delivered
        ]
        execute("REPLACE INTO sent VALUES (?, ?, ?, ?, ?)", receipts)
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

    def _store_association(self, device: str, patient: Patient) -> int:
        return association_id(self.database, device, patient)


def association_id(database: sqlite3.Connection, device: str, patient: Patient) -> int:
    row = (device, encode_patient(patient), patient.key)
    query = "SELECT id FROM associations WHERE device = ? AND patient = ? AND key = ?"
    if found := database.execute(query, row).fetchone():
        return int(found[0])
    return database.execute("INSERT INTO associations VALUES (NULL, ?, ?, ?)", row).lastrowid or 0
