"""Takes the publishers' receipts into the journal."""

import asyncio
from collections.abc import Callable

from gateway.cluster import _names as names
from gateway.cluster._receipts import Receipt, decode_receipts
from gateway.cluster._session import Session
from gateway.cluster._subscription import Delivery, Subscription, Subscriptions
from gateway.journal._journal import Journal
from gateway.journal._outcomes import record_outcome
from gateway.journal._routing import Route
from gateway.journal._writer import Amendment, Writer

_WINDOW = 64  # messages, each of many receipts
_CATCH_UP_S = 10.0
_LOOK_S = 0.02


class Intray:
    def __init__(self, gateway: str, journal: Journal, settles: Callable[[Receipt], bool]) -> None:
        self._subject = names.receipts_subject(gateway)
        self._journal = journal
        self._settles = settles

    async def run(self, session: Session) -> None:
        subscriptions = Subscriptions(names.RECEIPTS, self._subject, _WINDOW)
        while True:
            subscription = subscriptions.next()
            waiting = asyncio.Queue[Delivery]()
            async with asyncio.TaskGroup() as tasks:
                taking = tasks.create_task(self._keep_taking(session, subscription, waiting))
                await subscription.run(session, waiting.put_nowait)
                taking.cancel()

    async def catch_up(self, session: Session) -> None:
        """Until every receipt that the cluster has now is committed, and so removed."""
        if not (last := await session.latest(names.RECEIPTS, self._subject)):
            return
        reached, loop = 0, asyncio.get_running_loop()
        async with asyncio.timeout(_CATCH_UP_S) as patience:
            while (first := await self._first(session)) and first <= last.sequence:
                if first > reached:
                    reached = first
                    patience.reschedule(loop.time() + _CATCH_UP_S)
                await asyncio.sleep(_LOOK_S)

    async def _first(self, session: Session) -> int | None:
        stored = await session.following(names.RECEIPTS, self._subject, 0)
        return stored.sequence if stored else None

    async def _keep_taking(
        self, session: Session, subscription: Subscription, waiting: asyncio.Queue[Delivery]
    ) -> None:
        while True:
            deliveries = [await waiting.get()]
            deliveries += [waiting.get_nowait() for _ in range(waiting.qsize())]
            await self._commit([r for each in deliveries for r in decode_receipts(each.data)])
            await subscription.remove(session, deliveries, await session.extent(names.RECEIPTS))

    async def _commit(self, receipts: list[Receipt]) -> None:
        judged = [(each, self._settles(each)) for each in receipts]

        def write(writer: Writer) -> None:
            routes = {route.destination: route for route in writer.router.routes}
            for receipt, settles in judged:
                name = receipt.destination
                route = routes.get(name) or Route(name, hold_unassigned=True)
                record_outcome(writer.database, route, receipt.outcome, settles)

        await self._journal.amended(Amendment(write, pauses_sending=False))
