"""Hands one destination's parcels to the cluster, in place of a courier.

A parcel stays owed in the journal until a publisher's receipt comes back, so nothing depends on
JetStream keeping it.
"""

import asyncio
import heapq
import logging
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from gateway.cluster import _names as names
from gateway.cluster._cancelling import all_of
from gateway.cluster._letters import Letter, Ticket, decode_letter, encode_letter
from gateway.cluster._receipts import Receipt
from gateway.cluster._session import TROUBLES, Session, explain
from gateway.cluster._withdrawals import withdraw_device
from gateway.cluster.ward._consignment import Consignment, Item, read_standings
from gateway.config._destinations import DestinationTable
from gateway.destinations._bypass import Bypass
from gateway.destinations._courier import State
from gateway.destinations._factory import route_for
from gateway.destinations._health import Health
from gateway.journal._journal import Journal
from gateway.journal._outbox import Parcel, Unreadable
from gateway.journal._outcomes import Verdict
from gateway.journal._reader import Busy
from gateway.journal._routing import SENDING_LANES, Lane
from gateway.model._backoff import retry_delay_s
from gateway.model._events import Group
from gateway.model._time import Instant

if TYPE_CHECKING:
    from gateway.cluster.ward._uplink import Uplink

MAX_CONSIGNED = 100_000  # then all but alarms wait in the journal
AUDIT_EVERY_S = 10.0

_BATCH = 256
_IDLE_S = 0.25
# The rest of a stream is for alarms. And at its very limit, nats-server 2.9 can drop the oldest.
_FULL_AT = 0.9
_MEASURE_EVERY_S = 1.0

log = logging.getLogger(__name__)


class Forwarder:
    def __init__(
        self,
        table: DestinationTable,
        uplink: "Uplink",
        journal: Journal,
        clock: Callable[[], Instant],
    ) -> None:
        self.name = table.name
        self.health = Health(self.name, clock)
        self.route = route_for(table)
        self._table = table
        self._uplink = uplink
        self._journal = journal
        self._clock = clock
        self._arrivals = journal.arrivals.setdefault(self.name, asyncio.Event())
        self._consignment = Consignment(uplink.name, self.route.names_patient)
        self._passed = dict.fromkeys(SENDING_LANES, 0)
        self._bypass = Bypass()
        self._rebindings = journal.rebindings  # when the consignment was last known to be right
        self._measured_s = -math.inf
        self._running = self._has_begun = self._idle = self._is_full = False

    @property
    def problem(self) -> str | None:
        return self.health.problem

    @property
    def state(self) -> State:
        if not self._running:
            return "stopped"
        if self.problem:
            return "retrying"
        if self._journal.is_rebinding or not self._uplink.session:
            return "paused"
        return "sending" if self.is_sending else "idle"

    @property
    def is_sending(self) -> bool:
        is_busy = self._arrivals.is_set() or not self._idle or self._consignment.count > 0
        return is_busy and not self.problem

    @property
    def bypassing(self) -> list[Group]:
        return list(self._bypass.groups)

    def bypass(self, group: Group) -> None:
        if self._bypass.offer(group, self.route):
            self._arrivals.set()

    def letter(self, group: Group, lane: Lane, ticket: Ticket | None = None) -> Letter:
        group = group.withheld() if self._table.questionable == "withhold" else group
        return Letter(group, lane, self._table.format, self.route.names_patient, ticket)

    def take(self, receipt: Receipt) -> bool:
        """Whether it settles its parcel."""
        settles, item = self._consignment.take(receipt)
        outcome = receipt.outcome
        if item and outcome.verdict is Verdict.DELIVERED:
            self.health.last_delivery_ms = outcome.time_ms
            self.health.latency.add(max(0, outcome.time_ms - item.time_ms) / 1000)
        elif item or outcome.verdict is Verdict.OVERTURNED:
            self.health.note_dead_letter(
                f"message {outcome.message_id} of {receipt.device} was refused"
            )
        return settles

    async def run(self) -> None:
        self._running, self._uplink.forwarders[self.name] = True, self
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_auditing())
                await self._keep_forwarding()
        finally:
            self._running = False
            del self._uplink.forwarders[self.name]

    async def close(self) -> None:
        """The connection is the uplink's."""

    async def _keep_forwarding(self) -> None:
        failures = 0
        while True:
            self._arrivals.clear()
            self._idle = False
            try:
                session = self._uplink.session
                has_worked = await self._step(session) if session else False
            except (*TROUBLES, Busy, sqlite3.Error) as error:
                self._report(f"cluster: {explain(error)}")
                failures += 1
                await asyncio.sleep(retry_delay_s(min(failures, 3)))
                continue
            failures = 0
            full = "cluster: its stream is full" if self._is_full else None
            self._report(self._uplink.problem_of(self.name) or full)
            if not has_worked:
                self._idle = bool(session) and not self._journal.is_rebinding
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_S):
                        await self._arrivals.wait()

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            self.health.note_error(problem)
        self.health.report(problem)

    async def _step(self, session: Session) -> bool:
        consignment = self._consignment
        if group := self._bypass.next(time.monotonic()):
            await self._store(session, self.letter(group, Lane.ALARMS))
            self._bypass.delivered([group])
        elif self._journal.is_rebinding:
            return False
        elif self._rebindings != self._journal.rebindings:
            await self._review()
        elif consignment.unannounced:
            device, round_ = next(iter(consignment.unannounced.items()))
            await withdraw_device(session, consignment.run, device, round_)
            if consignment.unannounced[device] == round_:
                del consignment.unannounced[device]
        elif not self._uplink.is_informed:
            return False
        elif not self._has_begun:
            await self._uplink.runs.begin(session, self.name, consignment.run)
            self._has_begun = True
        elif time.monotonic() - self._measured_s > _MEASURE_EVERY_S:
            self._is_full = await session.fullness(names.stream_of(self.name)) > _FULL_AT
            self._measured_s = time.monotonic()
        elif parcels := next(filter(None, map(self._due, SENDING_LANES)), None):
            await self._forward(session, parcels)
        else:
            return False
        return True

    async def _review(self) -> None:
        rebindings, consignment = self._journal.rebindings, self._consignment
        if consignment.count:
            chosen = (self.name, consignment.last_id, self.route.names_patient)
            standings = await self._uplink.reader.read(lambda db: read_standings(db, *chosen))
            consignment.withdraw(consignment.outdated(standings))
        self._rebindings = rebindings

    def _due(self, lane: Lane) -> list[Parcel]:
        if lane is not Lane.ALARMS and self._is_full:
            return []
        while again := self._consignment.again[lane]:
            ids = heapq.nsmallest(_BATCH, again)
            found = [p for each in ids for p in self._fetch(lane, each - 1, 1) if p.id == each]
            again -= set(ids) - {parcel.id for parcel in found}
            if found:
                return found
        if lane is not Lane.ALARMS and self._consignment.count >= MAX_CONSIGNED:
            return []
        if parcels := self._fetch(lane, self._passed[lane], _BATCH):
            self._passed[lane] = parcels[-1].id
        return parcels

    def _fetch(self, lane: Lane, after: int, limit: int) -> list[Parcel]:
        while True:
            try:
                return self._journal.outbox.fetch(self.name, lane, after, limit)
            except Unreadable as damage:
                log.error("%s: a message is damaged in the journal", self.name)
                self._journal.refused(damage.parcel_id, "damaged in the journal")
                after = damage.parcel_id

    async def _forward(self, session: Session, parcels: list[Parcel]) -> None:
        """Devices go side by side. Each waits for the cluster, so that a failure leaves no gap."""
        consignment = self._consignment
        by_device: defaultdict[str, list[tuple[Letter, int, Item]]] = defaultdict(list)
        for parcel in parcels:
            ticket, item = consignment.add(parcel, self._clock().monotonic_s)
            letter = self.letter(parcel.group, parcel.lane, ticket)
            by_device[parcel.group.source.device].append((letter, parcel.id, item))

        async def store(device: str) -> None:
            try:
                for letter, _, item in by_device[device]:
                    if self._rebindings != self._journal.rebindings:
                        break  # it may have another patient now, and a withdrawal must not wait
                    item.sequence = await self._store(session, letter)
            finally:
                for _, parcel_id, item in by_device[device]:
                    if not item.sequence and consignment.holds(device, parcel_id, item):
                        consignment.again[item.lane].add(parcel_id)

        await all_of(map(store, by_device))

    async def _store(self, session: Session, letter: Letter) -> int:
        uplink, device = self._uplink, letter.group.source.device
        subject = names.letter_subject(
            self.name, uplink.name, device, letter.lane, uplink.partitions
        )
        return await session.append(subject, encode_letter(letter))

    async def _keep_auditing(self) -> None:
        while True:
            await asyncio.sleep(AUDIT_EVERY_S)
            with suppress(*TROUBLES):
                if session := self._uplink.session:
                    await self._audit(session)

    async def _audit(self, session: Session) -> None:
        """JetStream acknowledges before it syncs, and an operator may delete a stream."""
        consignment, stream = self._consignment, names.stream_of(self.name)
        missing = []
        for device, parcel_id, item in list(consignment.oldest()):
            if self._clock().monotonic_s - item.sent_s >= AUDIT_EVERY_S:
                stored = await session.at(stream, item.sequence) if item.sequence else None
                letter = stored and decode_letter(stored.data)
                if not letter or letter.id != f"{consignment.run}.{item.round}.{parcel_id}":
                    missing.append((device, parcel_id, item))
        if missing:
            # A publisher stores the receipt before it removes the letter.
            await self._uplink.intray.catch_up(session)
        if lost := [each[0] for each in missing if consignment.holds(*each)]:
            log.warning(
                "%s: the cluster lost messages of %d device(s); they go again", self.name, len(lost)
            )
            consignment.withdraw(lost)
