"""Follows the ADT feed that a publisher has stored, from where this journal left off."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import Protocol

from nats.aio.msg import Msg

from gateway.cluster import _names as names
from gateway.cluster._news import News, decode_news
from gateway.cluster._session import Session, Trouble
from gateway.config._adt import AdtTable
from gateway.journal._journal import Journal
from gateway.journal._meta import read_meta, write_meta
from gateway.journal._writer import Amendment

_BATCH = 64
_LOOK_S = 0.25
_INFORMED_FOR_S = 2.0

log = logging.getLogger(__name__)


class Listener(Protocol):
    def hear(self, news: News) -> Awaitable[None]:
        """Takes effect in the order of the calls, and is done once on disk. Raises OSError."""

    def remember(self, rules: AdtTable) -> None: ...

    def missed_since(self, time_ms: int) -> None: ...


class Follower:
    def __init__(self, journal: Journal, listener: Listener) -> None:
        self._journal = journal
        self._listener = listener
        place = read_meta(journal.outbox.database, "cluster_feed", ("", 0, 0))
        self._created: str = place[0]
        self._sequence: int = place[1]
        self._arrival_ms: int = place[2]
        self._informed_s = -math.inf

    @property
    def is_informed(self) -> bool:
        """Whether it knew a moment ago all that the cluster knows of patients."""
        return time.monotonic() - self._informed_s < _INFORMED_FOR_S

    async def run(self, session: Session) -> None:
        has_news = asyncio.Event()

        async def wake(_: Msg) -> None:
            has_news.set()

        await session.listen(names.FEED_SUBJECT, wake)
        try:
            await self._resume(session)
            while True:
                has_news.clear()
                if not await self._read(session):
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_LOOK_S):
                            await has_news.wait()
        finally:
            self._informed_s, self._journal.is_hearing_old_news = -math.inf, False

    async def _resume(self, session: Session) -> None:
        extent = await session.extent(names.FEED)
        is_same = extent.created == self._created and extent.last >= self._sequence
        # Servers that have lost the end of the feed give its numbers to other messages.
        heard = is_same and self._sequence and await session.at(names.FEED, self._sequence)
        if news := heard and decode_news(heard.data):
            is_same = news.arrival_ms == self._arrival_ms
        if self._sequence and is_same and extent.first > self._sequence + 1:
            self._listener.missed_since(self._arrival_ms)
        elif self._sequence and not is_same:
            log.warning("the cluster's copy of the ADT feed is new or shorter; check who is where")
        if not is_same:
            self._created, self._sequence = extent.created, 0
        # So that a feed which was silent before a restart is missed after it too.
        last = await session.latest(names.FEED, names.FEED_SUBJECT)
        if news := last and decode_news(last.data):
            self._listener.remember(news.rules)

    async def _read(self, session: Session) -> bool:
        sequence, arrival_ms, batch = self._sequence, self._arrival_ms, list[News]()
        is_all = False
        while len(batch) < _BATCH and not is_all:
            asked_s = time.monotonic()
            stored = await session.following(names.FEED, names.FEED_SUBJECT, sequence)
            is_all, sequence = not stored, stored.sequence if stored else sequence
            if news := stored and decode_news(stored.data):
                batch.append(news)
                arrival_ms = news.arrival_ms
        if (await session.extent(names.FEED)).created != self._created:
            raise Trouble("its copy of the ADT feed was made again")
        if has_moved := sequence != self._sequence:
            self._informed_s = self._informed_s if is_all else -math.inf
            self._journal.is_hearing_old_news |= not is_all
            await asyncio.gather(*map(self._listener.hear, batch))
            # After a crash the last are read again, and known by their digests.
            place = (self._created, sequence, arrival_ms)
            self._journal.amend(
                Amendment(
                    lambda writer: write_meta(writer.database, "cluster_feed", place),
                    pauses_sending=False,
                )
            )
            self._sequence, self._arrival_ms = sequence, arrival_ms
        if is_all:
            self._informed_s, self._journal.is_hearing_old_news = asked_s, False
        return has_moved
