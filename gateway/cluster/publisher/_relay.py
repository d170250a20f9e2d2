"""Receives the ADT feed for the whole cluster, and acknowledges once a quorum has each message."""

import asyncio
import re
from collections.abc import Callable

from gateway.cluster import _names as names
from gateway.cluster._news import News, encode_news
from gateway.cluster._session import TROUBLES, Session, explain
from gateway.config._adt import AdtTable
from gateway.feed._intake import concerns_patients
from gateway.feed._listener import Keeping, Listener
from gateway.feed._message import Message
from gateway.feed._pcim import is_pcim
from gateway.model._notices import Notice, Rejected
from gateway.model._time import Instant

_HEADER_BYTES = 200
_OBX = re.compile(rb"[\r\n]OBX[^\r\n]*")


class Relay(Listener):
    keeper = "the cluster"

    def __init__(self, table: AdtTable, name: str, clock: Callable[[], Instant]) -> None:
        super().__init__(table, name, tuple, lambda: None, clock)
        self.session: Session | None = None
        self._table = table
        self._in_turn = asyncio.Lock()
        self._failures = 0

    def _keep(
        self, content: bytes, message: Message, notices: list[Notice], arrival_ms: int
    ) -> list[Keeping]:
        """Refused ones too, since only a gateway can tell that one was about its beds."""
        if not concerns_patients(message):
            return []
        news = News(content, arrival_ms, self._table)
        return [self._store(news, is_pcim(message), self._failures)]

    async def _store(self, news: News, needs_obx: bool, failures: int) -> None:
        async with self._in_turn:
            # Once one has failed, those behind it wait for the sender to repeat them in order.
            if not (session := self.session) or failures != self._failures:
                self._failures += 1
                raise ConnectionError("it is out of reach")
            data, room = encode_news(news), session.client.max_payload - _HEADER_BYTES
            if len(data) > room and not needs_obx:  # a photograph, say
                data = encode_news(News(_OBX.sub(b"", news.content), news.arrival_ms, news.rules))
            if len(data) > room:
                raise Rejected("too large for the max_payload of the cluster's servers")
            try:
                await session.append(names.FEED_SUBJECT, data)
            except TROUBLES as error:
                self._failures += 1
                raise ConnectionError(explain(error)) from None
