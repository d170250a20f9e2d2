"""A gateway's connection to the cluster, and all that it does there."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress

from gateway.cluster import _presence as presence
from gateway.cluster._connecting import connected, keep_working
from gateway.cluster._layout import read_partitions
from gateway.cluster._receipts import Receipt
from gateway.cluster._session import TROUBLES, Entry, Session
from gateway.cluster.ward._follower import Follower, Listener
from gateway.cluster.ward._forwarder import Forwarder
from gateway.cluster.ward._intray import Intray
from gateway.cluster.ward._runs import Runs
from gateway.cluster.ward._testator import LastWords, Testator
from gateway.config._cluster import ClusterTable
from gateway.journal._journal import Journal
from gateway.journal._meta import read_meta, write_meta
from gateway.journal._reader import Reader
from gateway.journal._writer import Amendment
from gateway.model._time import Instant

_GOODBYE_S = 1.0

log = logging.getLogger(__name__)


class Uplink:
    def __init__(
        self,
        table: ClusterTable,
        name: str,
        journal: Journal,
        reader: Reader,
        clock: Callable[[], Instant],
        listener: Listener,
        last_words: LastWords,
        forwarded: Callable[[], set[str]],
    ) -> None:
        self.name = name
        self.session: Session | None = None
        self.partitions = 0
        self.forwarders: dict[str, Forwarder] = {}  # those that run
        self.reader = reader
        self.runs = Runs(journal)
        self.intray = Intray(name, journal, self._settles)
        self.lost_s: float | None = clock().monotonic_s
        self._table = table
        self._journal = journal
        self._clock = clock
        self._forwarded = forwarded  # the destinations, by the configuration
        self._follower = Follower(journal, listener)
        self._testator = Testator(name, last_words, self.forwarders)
        self._trouble: str | None = None
        self._publishers: dict[str, Entry] = {}
        self._has_receipts = False
        # It outlasts a restart, so that a gateway does not take itself for a namesake.
        stored = read_meta(journal.outbox.database, "cluster_identity")
        self._identity = stored or secrets.token_hex(8)
        self._store_identity()
        journal.on_replaced += [self._store_identity, self.runs.store_afresh]

    @property
    def is_informed(self) -> bool:
        """Until then, a parcel may have been delivered already, or have another patient."""
        return self._has_receipts and self._follower.is_informed

    def problem_of(self, destination: str) -> str | None:
        if not self.session:
            return self._trouble and f"cluster: {self._trouble}"
        serving = {
            name: each.value["destinations"][destination]
            for name, each in sorted(self._publishers.items())
            if destination in each.value["destinations"]
        }
        problems = (
            f"publisher {name}: {s['problem']}" for name, s in serving.items() if s["problem"]
        )
        return next(problems, None) if serving else "no publisher is running for it"

    async def run(self) -> None:
        await keep_working(self._table, self._work, self._report)

    async def leave(self) -> None:
        """Once `run` is cancelled. Else its status would stay online for some seconds more."""
        with suppress(*TROUBLES):
            async with asyncio.timeout(_GOODBYE_S), connected(self._table) as session:
                await presence.leave(session, "gateway", self.name, self._identity)

    async def _work(self, session: Session) -> None:
        self.partitions = await read_partitions(session)
        await self._beat(session)
        if self._trouble:
            log.info("the cluster is back")
        try:
            async with asyncio.TaskGroup() as tasks:
                for part in (self._follower, self.intray, self._testator):
                    tasks.create_task(part.run(session))
                tasks.create_task(self._keep_beating(session))
                self.session = session
                await self.intray.catch_up(session)
                self._has_receipts, self._trouble, self.lost_s = True, None, None
        finally:
            self.session, self._has_receipts = None, False
            self.lost_s = self.lost_s or self._clock().monotonic_s

    async def _keep_beating(self, session: Session) -> None:
        while True:
            await asyncio.sleep(presence.BEAT_S)
            await self._beat(session)

    async def _beat(self, session: Session) -> None:
        destinations = list(self.forwarders)
        await presence.announce(
            session, "gateway", self.name, self._identity, destinations=destinations
        )
        self._publishers = await presence.present(session, "publisher")
        await self.runs.end_all_but(session, self._forwarded() | self.forwarders.keys())

    def _settles(self, receipt: Receipt) -> bool:
        forwarder = self.forwarders.get(receipt.destination)
        return not forwarder or forwarder.take(receipt)

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("cluster: %s; recording goes on", trouble)
        self._trouble = trouble

    def _store_identity(self) -> None:
        self._journal.amend(
            Amendment(
                lambda writer: write_meta(writer.database, "cluster_identity", self._identity),
                pauses_sending=False,
            )
        )
