"""One HTTP/1.1 connection, with one request at a time."""

import asyncio
import select
from collections.abc import Callable

from gateway.destinations._http_answers import AnswerReader, NotHttp, TooLong
from gateway.destinations._reply import Reply


class Connection(asyncio.Protocol):
    def __init__(self, on_idle_hang_up: Callable[["Connection"], None]) -> None:
        self.answered_s = 0.0
        self._on_idle_hang_up = on_idle_hang_up
        self._reader: AnswerReader | None = None
        self._reply: Reply[AnswerReader] = Reply()
        self._poll = select.poll()
        self._is_closed = False

    @property
    def is_usable(self) -> bool:
        """Asks the system, since the loop may not have seen a hang-up yet."""
        return not (self._is_closed or self._poll.poll(0))

    async def exchange(self, request: bytes, timeout_s: float) -> AnswerReader:
        """Raises OSError, NotHttp or TooLong. The connection is then of no more use."""
        if self._is_closed:
            raise NotHttp
        self._reader = AnswerReader()
        self._transport.write(request)
        return await self._reply.expect(timeout_s)

    def abort(self) -> None:
        self._is_closed = True
        self._reply.close()
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._poll.register(transport.get_extra_info("socket").fileno(), select.POLLIN)

    def data_received(self, data: bytes) -> None:
        if not (reader := self._reader):
            self.connection_lost(None)  # such as a 408, before it hangs up
            self._transport.abort()
            return
        try:
            if reader.feed(data):
                self._reader = None
                self._reply.give(reader)
        except (NotHttp, TooLong) as error:
            self._reply.fail(error)
            self.abort()

    def connection_lost(self, error: Exception | None) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        if not self._reader:
            self._on_idle_hang_up(self)
        elif not error and self._reader.end():
            self._reply.give(self._reader)
        else:
            self._reply.fail(error if isinstance(error, OSError) else NotHttp())
        self._reply.close()
