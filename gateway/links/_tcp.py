"""TCP links, as to a serial device server: connecting out, or listening."""

import asyncio
import logging
import socket
from collections.abc import Callable
from typing import NoReturn, cast

from gateway.config._addresses import Endpoint
from gateway.links._link import Sink
from gateway.model._errors import describe

_CONNECT_TIMEOUT_S = 5.0
_SILENT_S = 5.0
# A pulled cable is noticed after about 25 s: the gateway sends nothing that could fail sooner.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}

log = logging.getLogger(__name__)


class _Stream(asyncio.Protocol):
    def __init__(self, sink: Sink, admit: Callable[["_Stream"], bool] = lambda _: True) -> None:
        self._sink = sink
        self._admit = admit
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self.heard_s = self._loop.time()
        self.host = ""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.host = (transport.get_extra_info("peername") or ("",))[0]
        if not self._admit(self):
            self.close()
            return
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._transport.write(self._sink.connected())

    def data_received(self, data: bytes) -> None:
        self.heard_s = self._loop.time()
        self._sink.received(data)

    def connection_lost(self, error: Exception | None) -> None:
        if not self.ended.done():
            self.ended.set_result(describe(error) if error else "the device hung up")

    def close(self) -> None:
        self.ended.cancel()
        if self._transport:
            self._transport.abort()


async def serve_client(endpoint: Endpoint, sink: Sink) -> str:
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(_CONNECT_TIMEOUT_S):
        _, stream = await loop.create_connection(
            lambda: _Stream(sink), endpoint.host, endpoint.port
        )
    try:
        return await stream.ended
    finally:
        stream.close()


class Listener:
    """One device at a time: two streams on one port would mix two patients' numbers."""

    def __init__(self, endpoint: Endpoint, sink: Sink) -> None:
        self._endpoint = endpoint
        self._sink = sink
        self._current: _Stream | None = None

    async def serve(self) -> NoReturn:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(
            lambda: _Stream(self._sink, self._admit), self._endpoint.host, self._endpoint.port
        )
        try:
            await asyncio.sleep(_CONNECT_TIMEOUT_S)
            if not self._current:
                self._sink.disconnected("no device has connected")
            while True:
                await asyncio.Event().wait()
        finally:
            server.close()
            if current := self._current:
                self._current = None
                current.close()

    def _admit(self, stream: _Stream) -> bool:
        if current := self._current:
            silent = stream.heard_s - current.heard_s > _SILENT_S
            # A device server that restarts leaves its old connection half open.
            if not current.ended.done() and not (silent and stream.host == current.host):
                log.warning(
                    "port %d: refused %s, as a device is connected",
                    self._endpoint.port,
                    stream.host,
                )
                return False
            current.close()
            self._release(current)
        self._current = stream
        stream.ended.add_done_callback(lambda _: self._release(stream))
        return True

    def _release(self, stream: _Stream) -> None:
        if self._current is stream:
            self._current = None
            replaced = stream.ended.cancelled()
            self._sink.disconnected("the device reconnected" if replaced else stream.ended.result())
