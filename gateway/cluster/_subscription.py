"""Reading a queue strictly in order.

JetStream sends what is unacknowledged again only after newer messages. So each reader makes a
consumer of its own, which starts at the oldest message left, and gives it up at the first gap.

The stream is no work queue: the reader deletes what it is done with. A work queue needs replicated
consumers, and after a crash nats-server 2.9 can keep a deleted one that bars all others.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig

from gateway.cluster._cancelling import cancellably
from gateway.cluster._session import TROUBLES, Extent, Session, Trouble

_HEARTBEAT_S = 1.0
_SILENT_S = 4.0
_ACK_WAIT_S = 60.0  # after which a lost acknowledgement is made up for
_UNUSED_S = 5.0  # after which JetStream removes a consumer
_MAKING_S = 2.0
_ATTEMPTS = 10
_AT_ONCE = 128


@dataclass(frozen=True, slots=True)
class Delivery:
    sequence: int
    data: bytes
    reply: str
    is_inherited: bool  # an earlier reader may have had it


class Subscription:
    def __init__(self, stream: str, subject: str, window: int) -> None:
        self.stream, self._subject, self._window = stream, subject, window
        self._held: set[int] = set()
        self._count = self._highest = self._inherited = 0
        self._created = ""
        self._heard_s = 0.0
        self._is_broken = asyncio.Event()

    @property
    def is_full(self) -> bool:
        return len(self._held) >= self._window

    @property
    def is_heard(self) -> bool:
        return bool(self._heard_s)

    async def run(self, session: Session, take: Callable[[Delivery], None]) -> None:
        """Returns when it must be replaced by another. What it gave then comes again."""

        async def hear(message: Msg) -> None:
            self._heard_s = time.monotonic()
            if self._is_broken.is_set():
                return
            if not message.reply:
                self._check_count(int((message.headers or {}).get("Nats-Last-Consumer", -1)))
            elif delivery := self._next(message):
                take(delivery)
            elif (
                not self._is_broken.is_set() and message.metadata.sequence.stream not in self._held
            ):
                await session.acknowledge(message.reply)

        extent = await session.extent(self.stream)
        self._created, self._inherited = extent.created, extent.last
        inbox = session.client.new_inbox()
        listening = await session.listen(inbox, hear)
        try:
            # A consumer may be given to a server that has just died.
            with suppress(TimeoutError):
                async with asyncio.timeout(_MAKING_S):
                    await session.add_consumer(self.stream, self._consumer(inbox))
                await self._watch(session)
        finally:
            self._is_broken.set()
            with suppress(*TROUBLES):
                await cancellably(listening.unsubscribe())

    def abandon(self) -> None:
        self._is_broken.set()

    async def remove(self, session: Session, deliveries: Sequence[Delivery], now: Extent) -> None:
        """Only on the session that gave them.

        A stream that is made again, or has lost its end, gives their numbers to other messages.
        And a number beyond its end makes nats-server 2.9 reset every replica.
        """
        if now.created != self._created or any(each.sequence > now.last for each in deliveries):
            self._is_broken.set()
            return
        for start in range(0, len(deliveries), _AT_ONCE):
            batch = deliveries[start : start + _AT_ONCE]
            await session.remove(self.stream, [each.sequence for each in batch])
            for each in batch:
                self._held.discard(each.sequence)
                await session.acknowledge(each.reply)

    def _consumer(self, inbox: str) -> ConsumerConfig:
        return ConsumerConfig(
            filter_subject=self._subject,
            deliver_subject=inbox,
            ack_policy=AckPolicy.EXPLICIT,
            ack_wait=_ACK_WAIT_S,
            max_ack_pending=self._window,
            idle_heartbeat=_HEARTBEAT_S,
            inactive_threshold=_UNUSED_S,
            num_replicas=1,
            mem_storage=True,
        )

    async def _watch(self, session: Session) -> None:
        self._heard_s = time.monotonic()
        while not self._is_broken.is_set() and time.monotonic() - self._heard_s < _SILENT_S:
            with suppress(TimeoutError):
                async with asyncio.timeout(_HEARTBEAT_S):
                    await self._is_broken.wait()
            if session.client.is_closed:
                raise Trouble("the server hung up")

    def _next(self, message: Msg) -> Delivery | None:
        sequence = message.metadata.sequence
        self._count += 1
        self._check_count(sequence.consumer)
        if self._is_broken.is_set() or sequence.stream <= self._highest:
            return None
        self._highest = sequence.stream
        self._held.add(sequence.stream)
        return Delivery(
            sequence.stream, message.data, message.reply, sequence.stream <= self._inherited
        )

    def _check_count(self, sent: int) -> None:
        if sent != self._count:
            self._is_broken.set()


class Subscriptions:
    """One after another, for one queue."""

    def __init__(self, stream: str, subject: str, window: int) -> None:
        self._terms = (stream, subject, window)
        self._last: Subscription | None = None
        self._failures = 0

    def next(self) -> Subscription:
        """Raises Trouble if many in a row got no consumer."""
        self._failures = self._failures + 1 if self._last and not self._last.is_heard else 0
        if self._failures >= _ATTEMPTS:
            raise Trouble("JetStream makes no consumer; check its log and this user's permissions")
        self._last = Subscription(*self._terms)
        return self._last
