"""One destination at a publisher: its courier, and the partitions that feed it."""

import asyncio
from collections.abc import Callable
from functools import partial

from gateway.cluster import _names as names
from gateway.cluster._cancelling import cancellably
from gateway.cluster._layout import make_queues
from gateway.cluster._session import TROUBLES, Session, explain
from gateway.cluster._subscription import Subscription, Subscriptions
from gateway.cluster._withdrawals import Withdrawals
from gateway.cluster.publisher._outtray import Outtray
from gateway.cluster.publisher._tray import Tray
from gateway.config._destinations import DestinationTable
from gateway.config._site import Site
from gateway.destinations._factory import courier_for
from gateway.model._time import Instant

WINDOW = 1000  # letters in hand, of each partition's queue

_HANDOVER_S = 0.7  # for the last owner to notice, and to store its receipts
_RETRY_S = 1.0


class Outlet:
    def __init__(
        self,
        table: DestinationTable,
        site: Site,
        withdrawals: Withdrawals,
        outtray: Outtray,
        clock: Callable[[], Instant],
    ) -> None:
        self.table = table
        self.tray = Tray(table, withdrawals, outtray, clock)
        # What a gateway withholds has no number by now.
        flagging = table.model_copy(update={"questionable": "flag"})
        self.courier = courier_for(flagging, site, self.tray, clock)
        self._readers: dict[int, asyncio.Task[None]] = {}
        self._subscriptions: set[Subscription] = set()
        self._troubles: dict[int, str] = {}  # by partition
        self._site = site

    @property
    def problem(self) -> str | None:
        return next(iter(self._troubles.values()), self.courier.problem)

    @property
    def partitions(self) -> list[int]:
        return sorted(self._readers)

    def serve(self, partitions: set[int], session: Session, tasks: asyncio.TaskGroup) -> None:
        for each in self._readers.keys() - partitions:
            self._readers.pop(each).cancel()
        for each in partitions - self._readers.keys():
            self._readers[each] = tasks.create_task(self._read_partition(session, each))
        for subscription in self._subscriptions:
            if subscription.is_full:
                self.tray.unclog(subscription)

    def forget_session(self) -> None:
        self._readers.clear()

    async def _read_partition(self, session: Session, partition: int) -> None:
        """Trouble with this destination's stream must not stop the others, or the ADT feed."""
        assert self._site.cluster
        pause_s = _HANDOVER_S
        try:
            while True:
                await asyncio.sleep(pause_s)
                try:
                    if partition == 0:
                        await make_queues(session, self._site.cluster, self.table.name)
                    await session.extent(names.stream_of(self.table.name))
                    self._troubles.pop(partition, None)
                    await cancellably(asyncio.create_task(self._read_queues(session, partition)))
                except* TROUBLES as errors:
                    self._troubles[partition], pause_s = f"its stream: {explain(errors)}", _RETRY_S
        finally:
            self._troubles.pop(partition, None)

    async def _read_queues(self, session: Session, partition: int) -> None:
        async with asyncio.TaskGroup() as tasks:
            for queue in names.QUEUES:
                subject = names.queue_subject(self.table.name, partition, queue)
                tasks.create_task(self._read_queue(session, subject))

    async def _read_queue(self, session: Session, subject: str) -> None:
        subscriptions = Subscriptions(names.stream_of(self.table.name), subject, WINDOW)
        while True:
            subscription = subscriptions.next()
            self._subscriptions.add(subscription)
            try:
                await subscription.run(session, partial(self.tray.take, subscription))
            finally:
                self._subscriptions.remove(subscription)
                self.tray.drop(subscription)
