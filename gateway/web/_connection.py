"""uvicorn's HTTP/1.1, with the deadlines that it lacks."""

import asyncio
from contextlib import suppress
from email.utils import formatdate
from typing import Any

import h11
from uvicorn import Config
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.server import ServerState

from gateway.web import _limits as limits

# A refused body is read and dropped, so that its sender gets to see why; but only so much of it.
_MAX_UNWANTED_BYTES = 4 * 2**20


class Connection(H11Protocol):
    def __init__(self, config: Config, state: ServerState) -> None:
        super().__init__(config, state, {})
        self.app = self._answer
        self.lost = asyncio.Event()
        self.active_s = self.loop.time()
        self._request: dict[str, Any] | None = None  # that is being answered
        self._awaited_s: float | None = self.active_s  # since when a request's head is due
        self._unwanted_bytes = 0
        self._unsent_bytes = 0
        self._read_s = self.active_s

    @property
    def is_serving_a_user(self) -> bool:
        return bool(self._request and self._request.get("user"))

    def overdue(self, now_s: float) -> str | None:
        """Why it must be dropped. To be asked about once a second."""
        before = self._unsent_bytes
        with suppress(AttributeError):  # asyncio's TLS transport, once it has been closed twice
            self._unsent_bytes = self.transport.get_write_buffer_size()
        if not before or self._unsent_bytes < before:
            self._read_s = now_s
        if now_s - self._read_s > limits.UNREAD_S:
            return f"it read nothing for {limits.UNREAD_S:g} s"
        if self._awaited_s is not None and now_s - self._awaited_s > limits.HEAD_S:
            return f"it sent no whole request in {limits.HEAD_S:g} s"
        return None

    def data_received(self, data: bytes) -> None:
        if not self._request:
            self._awaited_s = self._awaited_s or self.loop.time()
            self._unwanted_bytes += len(data)
        if self._unwanted_bytes > _MAX_UNWANTED_BYTES:
            self.transport.abort()
        else:
            super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        super().connection_lost(exc)

    def resume_writing(self) -> None:
        self._unsent_bytes = 0
        super().resume_writing()

    def on_response_complete(self) -> None:
        self._request, self.active_s = None, self.loop.time()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        """uvicorn's own fails if the bad bytes come after an answer has begun."""
        if self.conn.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            super().send_400_response(msg)
        else:
            self.transport.close()
        if self.cycle:
            self.cycle.disconnected = True

    async def _answer(self, scope: Any, receive: Any, send: Any) -> None:
        self._request, self._awaited_s, self._unwanted_bytes = scope, None, 0
        self.server_state.default_headers[:] = [(b"date", formatdate(usegmt=True).encode())]
        await self.config.loaded_app(scope, receive, send)
