"""Stores receipts for the gateways, and only then lets JetStream forget their letters."""

import asyncio
from collections import defaultdict

from gateway.cluster import _names as names
from gateway.cluster._cancelling import all_of
from gateway.cluster._receipts import Receipt, encode_receipts
from gateway.cluster._session import TROUBLES, Session
from gateway.cluster._subscription import Delivery, Subscription

_GATHER_S = 0.02
_MOST_IN_A_MESSAGE = 250  # each may quote 500 characters of a refusal

_Settled = defaultdict[Subscription, list[Delivery]]


class Outtray:
    def __init__(self) -> None:
        self._receipts: defaultdict[str, list[Receipt]] = defaultdict(list)  # by gateway
        self._settled: list[tuple[Subscription, Delivery]] = []
        self._has_work = asyncio.Event()
        self._in_turn = asyncio.Lock()

    def post(self, gateway: str, receipt: Receipt) -> None:
        self._receipts[gateway].append(receipt)
        self._has_work.set()

    def acknowledge(self, subscription: Subscription, delivery: Delivery) -> None:
        """Its receipts must be posted before the next await."""
        self._settled.append((subscription, delivery))
        self._has_work.set()

    async def resume(self, session: Session) -> None:
        """What the last session failed to remove comes again, and the tray knows it."""
        self._settled.clear()
        await self.flush(session)

    async def run(self, session: Session) -> None:
        while True:
            await self._has_work.wait()
            await asyncio.sleep(_GATHER_S)
            await self.flush(session)

    async def flush(self, session: Session) -> None:
        """A receipt that fails is kept for the next call."""
        async with self._in_turn:
            await self._flush(session)

    async def _flush(self, session: Session) -> None:
        self._has_work.clear()
        settled, self._settled = self._settled, []
        for gateway, count in [(name, len(each)) for name, each in self._receipts.items()]:
            receipts, subject = self._receipts[gateway], names.receipts_subject(gateway)
            for start in range(0, count, _MOST_IN_A_MESSAGE):
                batch = receipts[: min(count - start, _MOST_IN_A_MESSAGE)]
                await session.append(subject, encode_receipts(batch))
                del receipts[: len(batch)]
        by_stream: defaultdict[str, _Settled] = defaultdict(lambda: defaultdict(list))
        for subscription, delivery in settled:
            by_stream[subscription.stream][subscription].append(delivery)
        await all_of(_remove(session, *each) for each in by_stream.items())


async def _remove(session: Session, stream: str, settled: _Settled) -> None:
    """One ill stream must not stop the rest. What is left in it comes again."""
    try:
        extent = await session.extent(stream)
        await all_of(each.remove(session, done, extent) for each, done in settled.items())
    except TROUBLES:
        for each in settled:
            each.abandon()
