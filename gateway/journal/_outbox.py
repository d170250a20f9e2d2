"""Reading the journal: what is committed, and what each destination is still owed."""

import secrets
import sqlite3
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache

from gateway.journal._codec import DAMAGED_ROW, decode_group, decode_patient, decode_source
from gateway.journal._routing import SENDING_LANES, Lane
from gateway.model._device import Source
from gateway.model._events import Group
from gateway.model._patients import Patient
from gateway.model._resume import MAX_FINGERPRINTS, Resume, stream_token

_COLUMNS = "source, association, stream, sequence, time_ms, kind, body"
_OFFERED = 2048  # groups: over a second of what a large ward is owed


class Unreadable(Exception):
    """A parcel's row in the journal is damaged."""

    def __init__(self, parcel_id: int) -> None:
        super().__init__(parcel_id)
        self.parcel_id = parcel_id


@dataclass(slots=True)
class Parcel:
    id: int
    lane: Lane
    group: Group
    position: int
    association: int | None
    ward: str = ""  # at a publisher, where two wards may use one device id

    @property
    def device(self) -> str:
        """Its parcels keep their order, and wait for each other."""
        device = self.group.source.device
        return f"{self.ward}\0{device}" if self.ward else device


@dataclass(frozen=True, slots=True)
class Counts:
    delivered: int = 0
    waiting: int = 0
    held: int = 0
    refused: int = 0


def requeue(database: sqlite3.Connection, destination: str, lane: Lane, note: str | None) -> int:
    """Moves a lane's parcels, or those with one note, to the end of the late lane."""
    where = "WHERE destination = :destination AND lane = :lane AND coalesce(note = :note, 1)"
    values = {"destination": destination, "lane": lane, "note": note, "late": Lane.LATE}
    database.execute(
        "INSERT INTO outbox (destination, lane, position)"
        f" SELECT destination, :late, position FROM outbox {where} ORDER BY position",
        values,
    )
    return database.execute(f"DELETE FROM outbox {where}", values).rowcount


class Outbox:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        cache = lru_cache(maxsize=8192)
        self._source = cache(self._load_source)
        self._patient = cache(self._load_patient)
        # Every destination asks for the same groups. The whole row is the key, so none goes stale.
        self._shared_group = lru_cache(maxsize=2048)(self._group)
        self._offered: dict[int, Group] = {}  # by position
        self._offered_before: dict[int, Group] = {}

    def offer(self, groups: dict[int, Group]) -> None:
        """Just committed and owed, by position. It saves decoding them again."""
        if len(self._offered) >= _OFFERED:
            self._offered_before, self._offered = self._offered, {}
        self._offered |= groups

    def resume(self, device: str) -> Resume:
        query = "SELECT next_sequence FROM devices WHERE device = ?"
        (next_sequence,) = self.database.execute(query, (device,)).fetchone() or (1,)
        alarms = self._groups_of(device, "open_alarms JOIN groups USING (position)")
        results = self._groups_of(device, "last_results JOIN groups USING (position)")
        records = self.database.execute(
            "SELECT fingerprint FROM records WHERE device = ? ORDER BY position DESC LIMIT ?",
            (device, MAX_FINGERPRINTS),
        )
        fingerprints = [fingerprint for (fingerprint,) in records][::-1]
        # A new token for each run, so that a journal restored from a backup repeats no id.
        stream = stream_token(secrets.token_bytes(10))
        return Resume(stream, next_sequence, alarms, results[0] if results else None, fingerprints)

    def devices_in_alarm(self) -> set[str]:
        return {device for (device,) in self.database.execute("SELECT device FROM open_alarms")}

    def fetch(self, destination: str, lane: Lane, after: int, limit: int) -> list[Parcel]:
        rows = self.database.execute(
            f"SELECT id, position, {_COLUMNS} FROM outbox JOIN groups USING (position)"
            " WHERE destination = ? AND lane = ? AND id > ? ORDER BY id LIMIT ?",
            (destination, lane, after, limit),
        ).fetchall()
        parcels: list[Parcel] = []
        for row in rows:
            parcel_id, position, association = row[0], row[1], row[3]
            group = self._offered.get(position) or self._offered_before.get(position)
            if not (group and self._is_bound(group, association)):
                group = self._shared_group(*row[2:])
            if group:
                parcels.append(Parcel(parcel_id, lane, group, position, association))
            elif parcels:
                break
            else:
                raise Unreadable(parcel_id)
        return parcels

    def is_rebound(self, parcel: Parcel) -> bool:
        """Whether it has another patient or lane than when it was fetched, or is gone."""
        query = "SELECT association, lane FROM outbox JOIN groups USING (position) WHERE id = ?"
        row: object = self.database.execute(query, (parcel.id,)).fetchone()
        return row != (parcel.association, parcel.lane)

    def counts(self) -> dict[str, Counts]:
        """By destination, those no longer configured too."""
        totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for destination, lane, count in self.database.execute(
            "SELECT destination, lane, count(*) FROM outbox GROUP BY destination, lane"
            " UNION ALL SELECT destination, 'held', 1 FROM periods WHERE hold IS NOT NULL"
            " UNION ALL SELECT destination, 'delivered', delivered FROM deliveries"
        ):
            totals[destination]["waiting" if lane in SENDING_LANES else lane] += count
        return {destination: Counts(**total) for destination, total in totals.items()}

    def reasons(self) -> list[tuple[str, str, str, int]]:
        """Destination, lane, reason and count, for what is held or was refused."""
        return self.database.execute(
            "SELECT destination, lane, note, count(*) FROM outbox WHERE lane IN (?, ?)"
            " GROUP BY destination, lane, note",
            (Lane.HELD, Lane.REFUSED),
        ).fetchall()

    def requeue(self, destination: str, lane: Lane, note: str | None = None) -> int:
        with self.database:
            self.database.execute("BEGIN IMMEDIATE")
            return requeue(self.database, destination, lane, note)

    def forget_patients(self) -> None:
        """After a merge or a change of name."""
        self._patient.cache_clear()
        self._shared_group.cache_clear()
        self._offered, self._offered_before = {}, {}

    def close(self) -> None:
        self.database.close()

    def _is_bound(self, group: Group, association: int | None) -> bool:
        """The journal has the last word on a group's patient."""
        try:
            return group.patient == (self._patient(association) if association else None)
        except DAMAGED_ROW:
            return False

    def _groups_of(self, device: str, tables: str) -> list[Group]:
        query = f"SELECT {_COLUMNS} FROM {tables} WHERE device = ?"
        rows = self.database.execute(query, (device,)).fetchall()
        return [group for row in rows if (group := self._group(*row))]

    def _group(self, source: int, association: int | None, *columns: object) -> Group | None:
        """None if the row is damaged."""
        try:
            patient = self._patient(association) if association else None
            return decode_group(self._source(source), patient, list(columns))
        except DAMAGED_ROW:
            return None

    def _load_source(self, row_id: int) -> Source:
        query = "SELECT body FROM sources WHERE id = ?"
        return decode_source(self.database.execute(query, (row_id,)).fetchone()[0])

    def _load_patient(self, row_id: int) -> Patient:
        query = "SELECT patient FROM associations WHERE id = ?"
        return decode_patient(self.database.execute(query, (row_id,)).fetchone()[0])
