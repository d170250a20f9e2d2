"""Writing one batch to the journal, in one transaction."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from gateway.journal._codec import encode_group, encode_patient, encode_source
from gateway.journal._routing import Lane, Period, Route, Router
from gateway.model._device import Source
from gateway.model._events import Alarm, Group, Reading
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._patients import Patient


@dataclass(slots=True)
class Batch:
    steps: list[list[Group]] = field(default_factory=list)
    delivered: list[tuple[str, int]] = field(default_factory=list)  # destination, parcel id
    refused: list[tuple[str, int]] = field(default_factory=list)  # reason, parcel id
    waiting: list[Callable[[], None]] = field(default_factory=list)  # for all this to be on disk

    def __bool__(self) -> bool:
        return bool(self.steps or self.delivered or self.refused or self.waiting)

    def __add__(self, later: "Batch") -> "Batch":
        return Batch(
            self.steps + later.steps,
            self.delivered + later.delivered,
            self.refused + later.refused,
            self.waiting + later.waiting,
        )


def _is_result(group: Group) -> bool:
    readings = () if group.derivation else group.events
    return any(isinstance(each, Reading) and each.metric in BLOOD_PRESSURES for each in readings)


class Writer:
    """Caches what it has written, so after a rollback it must be replaced by a new one."""

    def __init__(self, database: sqlite3.Connection, routes: Sequence[Route]) -> None:
        self._database = database
        periods = database.execute(
            "SELECT destination, device, module, position, ends_ms, hold, stream"
            " FROM periods JOIN groups USING (position)"
        )
        self.router = Router(routes, ((row[:3], Period(*row[3:])) for row in periods))
        last = database.execute("SELECT seq FROM sqlite_sequence WHERE name = 'groups'").fetchone()
        self._position: int = last[0] if last else 0
        cache = lru_cache(maxsize=8192)
        self._source_id = cache(self._store_source)
        self._association_id = cache(self._store_association)

    def write(self, batch: Batch, now_ms: float) -> set[str]:
        """Leaves the transaction for the caller to commit. Returns the destinations owed more."""
        self._database.execute("BEGIN IMMEDIATE")
        self._write_groups(batch.steps)
        self.router.close_due(now_ms)
        self._write_outcomes(batch)
        return self._write_routing()

    def _write_groups(self, steps: list[list[Group]]) -> None:
        rows = []
        sequences: dict[str, int] = {}
        for step in steps:
            placed = list(enumerate(step, self._position + 1))
            self._position += len(step)
            self.router.route(placed)
            for position, group in placed:
                device, patient = group.source.device, group.patient
                association = self._association_id(device, patient) if patient else None
                rows.append(
                    (position, self._source_id(group.source), association, *encode_group(group))
                )
                sequences[device] = group.sequence + len(group.events)
                if isinstance(alarm := group.events[0], Alarm):
                    self._track(alarm, device, position)
                elif group.module is Module.NIBP and _is_result(group):
                    row = (device, position)
                    self._database.execute("REPLACE INTO last_results VALUES (?, ?)", row)
                for fingerprint in group.fingerprints:
                    record = (device, position, fingerprint)
                    self._database.execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", record)
        self._database.executemany("INSERT INTO groups VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._database.executemany("REPLACE INTO devices VALUES (?, ?)", sequences.items())

    def _track(self, alarm: Alarm, device: str, position: int) -> None:
        if alarm.active:
            row = (alarm.alarm_id, device, position)
            self._database.execute("INSERT INTO open_alarms VALUES (?, ?, ?)", row)
        else:
            self._database.execute("DELETE FROM open_alarms WHERE alarm_id = ?", (alarm.alarm_id,))

    def _write_routing(self) -> set[str]:
        owed, periods = self.router.take()
        execute = self._database.executemany
        execute("INSERT INTO outbox (destination, lane, position, note) VALUES (?, ?, ?, ?)", owed)
        execute(
            "REPLACE INTO periods VALUES (?, ?, ?, ?, ?, ?)",
            [(*key, p.position, p.ends_ms, p.hold) for key, p in periods.items() if p],
        )
        execute(
            "DELETE FROM periods WHERE destination = ? AND device = ? AND module = ?",
            [key for key, period in periods.items() if period is None],
        )
        return {destination for destination, *_ in owed}

    def _write_outcomes(self, batch: Batch) -> None:
        execute = self._database.executemany
        execute("DELETE FROM outbox WHERE destination = ? AND id = ?", batch.delivered)
        execute(
            "INSERT INTO deliveries VALUES (?, ?)"
            " ON CONFLICT (destination) DO UPDATE SET delivered = delivered + excluded.delivered",
            Counter(destination for destination, _ in batch.delivered).items(),
        )
        execute(f"UPDATE outbox SET lane = '{Lane.REFUSED}', note = ? WHERE id = ?", batch.refused)

    def _store_source(self, source: Source) -> int:
        body = (encode_source(source),)
        self._database.execute("INSERT OR IGNORE INTO sources (body) VALUES (?)", body)
        return int(
            self._database.execute("SELECT id FROM sources WHERE body = ?", body).fetchone()[0]
        )

    def _store_association(self, device: str, patient: Patient) -> int:
        row = (device, encode_patient(patient))
        self._database.execute(
            "INSERT OR IGNORE INTO associations (device, patient) VALUES (?, ?)", row
        )
        query = "SELECT id FROM associations WHERE device = ? AND patient = ?"
        return int(self._database.execute(query, row).fetchone()[0])
