"""The parcels that one forwarder has handed to the cluster, and has no receipt for."""

import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from gateway.cluster._letters import Ticket
from gateway.cluster._receipts import Receipt
from gateway.journal._codec import encode_group, encode_patient
from gateway.journal._outbox import Parcel
from gateway.journal._outcomes import Verdict
from gateway.journal._routing import SENDING_LANES, Lane
from gateway.model._events import Alarm
from gateway.model._resume import stream_token

# What late news can change in a parcel: its lane, its patient, and an alarm's reading.
Standing = tuple[str, int | None, int]


def read_standings(
    database: sqlite3.Connection, destination: str, last_id: int, names_patient: bool
) -> dict[int, Standing]:
    rows = database.execute(
        "SELECT outbox.id, lane, association, patient, iif(kind = 'alarm', body, NULL) FROM outbox"
        " JOIN groups USING (position) LEFT JOIN associations ON associations.id = association"
        f" WHERE destination = ? AND lane IN ({', '.join('?' * len(SENDING_LANES))})"
        " AND outbox.id <= ?",
        (destination, *SENDING_LANES, last_id),
    )
    return {row[0]: _standing(*row[1:], names_patient=names_patient) for row in rows}


def _standing(
    lane: str,
    association: int | None,
    patient: bytes | None,
    alarm: bytes | None,
    *,
    names_patient: bool,
) -> Standing:
    if not names_patient:
        association = patient = None
    return lane, association, hash((patient, alarm))


@dataclass(slots=True)
class Item:
    lane: Lane
    time_ms: int
    standing: Standing
    round: int
    sent_s: float
    sequence: int = 0  # in the stream, once it is known to be there


class Consignment:
    def __init__(self, gateway: str, names_patient: bool) -> None:
        self.run = stream_token(secrets.token_bytes(10))
        self.count = 0
        self.last_id = 0
        self.again: dict[Lane, set[int]] = {lane: set() for lane in SENDING_LANES}
        self.unannounced: dict[str, int] = {}  # by device, the round that the cluster must hear of
        self._gateway = gateway
        self._names_patient = names_patient
        self._items: dict[str, dict[int, Item]] = {}  # by device, and by parcel id
        self._rounds: dict[str, int] = {}

    def add(self, parcel: Parcel, now_s: float) -> tuple[Ticket, Item]:
        group, device = parcel.group, parcel.group.source.device
        patient = encode_patient(group.patient) if group.patient else None
        alarm = encode_group(group)[-1] if isinstance(group.events[0], Alarm) else None
        standing = _standing(
            parcel.lane, parcel.association, patient, alarm, names_patient=self._names_patient
        )
        items = self._items.setdefault(device, {})
        self.count += parcel.id not in items
        self.last_id = max(self.last_id, parcel.id)
        item = items[parcel.id] = Item(
            parcel.lane, group.time_ms, standing, self._round(device), now_s
        )
        self.again[parcel.lane].discard(parcel.id)
        copy = (self._gateway, self.run, item.round)
        return Ticket(*copy, parcel.id, parcel.position, standing[1]), item

    def oldest(self) -> Iterator[tuple[str, int, Item]]:
        """Of each device, unless that is about to be sent again."""
        for device, items in list(self._items.items()):
            for parcel_id, item in islice(items.items(), 1):
                if parcel_id not in self.again[item.lane]:
                    yield device, parcel_id, item

    def holds(self, device: str, parcel_id: int, item: Item) -> bool:
        return self._items[device].get(parcel_id) is item

    def outdated(self, standings: dict[int, Standing]) -> list[str]:
        """The devices with a parcel that is no longer as it was forwarded."""
        return [
            device
            for device, items in self._items.items()
            if any(standings.get(parcel_id) != item.standing for parcel_id, item in items.items())
        ]

    def withdraw(self, devices: Iterable[str]) -> None:
        """All of their parcels go again, since those that follow must not overtake."""
        for device in devices:
            self._rounds[device] = self.unannounced[device] = self._round(device) + 1
            items, self._items[device] = self._items[device], {}
            self.count -= len(items)
            for parcel_id, item in items.items():
                self.again[item.lane].add(parcel_id)

    def take(self, receipt: Receipt) -> tuple[bool, Item | None]:
        """Whether it settles its parcel, and what was kept of that."""
        items, parcel_id = self._items.get(receipt.device, {}), receipt.outcome.parcel
        item = items.get(parcel_id)
        is_latest = (receipt.run, receipt.round) == (self.run, self._round(receipt.device))
        if item and not is_latest:
            return False, None
        if receipt.outcome.verdict not in (Verdict.DELIVERED, Verdict.REFUSED):
            return True, None
        if receipt.run == self.run:
            for ids in self.again.values():
                ids.discard(parcel_id)
        self.count -= bool(items.pop(parcel_id, None))
        return True, item

    def _round(self, device: str) -> int:
        return self._rounds.get(device, 0)
