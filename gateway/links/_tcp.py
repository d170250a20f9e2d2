"""A TCP connection as a device's link, and connecting out, as to a serial device server."""

import asyncio
import os
import socket
from collections.abc import Callable
from typing import cast

from gateway.config._addresses import Endpoint
from gateway.links import _rounds
from gateway.links._link import Sink
from gateway.model._errors import describe

CONNECT_TIMEOUT_S = 5.0

_MAX_UNSENT_BYTES = 65536
_READ_BYTES = 4096
# A pulled cable is noticed after about 25 s, even if the gateway sends nothing that could fail.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class Stream(asyncio.Protocol):
    """`opened` is called on connecting, and sets `deliver` or closes the stream."""

    def __init__(self, opened: Callable[["Stream"], object]) -> None:
        self._opened = opened
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._rounds: _rounds.Rounds | None = None
        self._descriptor = -1
        self._reason = "the device hung up"
        self.deliver: Callable[[bytes], None] = lambda _: None
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self.heard_s = self._loop.time()
        self.host = ""

    def attach(self, sink: Sink) -> None:
        self.deliver = sink.received
        sink.connected(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.host = (transport.get_extra_info("peername") or ("",))[0]
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        if _rounds.IS_POSSIBLE:
            self._transport.pause_reading()
            self._descriptor = sock.fileno()
            self._rounds = _rounds.Rounds.join(self._descriptor, self._read)
        self._opened(self)

    def data_received(self, data: bytes) -> None:
        self.heard_s = self._loop.time()
        self.deliver(data)

    def connection_lost(self, error: Exception | None) -> None:
        if self._rounds:
            self._rounds.leave(self._descriptor)
        if not self.ended.done():
            self.ended.set_result(describe(error) if error else self._reason)

    def send(self, data: bytes, characteristic: str | None = None) -> None:
        if not self._transport or self._transport.is_closing():
            return
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self.hang_up("the device reads nothing that it is sent")

    def hang_up(self, reason: str) -> None:
        if self._transport and not self._transport.is_closing():
            self._reason = reason
            self._transport.abort()  # the system still sends what it has taken

    def close(self) -> None:
        self.ended.cancel()
        if self._transport:
            self._transport.abort()

    def _read(self) -> None:
        if not self._transport or self._transport.is_closing():
            return
        try:
            if data := os.read(self._descriptor, _READ_BYTES):
                self.data_received(data)
            else:
                self._transport.close()
        except BlockingIOError:
            pass
        except Exception as error:  # as the transport would, so that it costs no other device
            if not isinstance(error, OSError):
                context = {"message": "a link's reader failed", "exception": error}
                self._loop.call_exception_handler(context)
            self.hang_up(describe(error))


async def serve_stream(endpoint: Endpoint, opened: Callable[[Stream], object]) -> str:
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(CONNECT_TIMEOUT_S):
        _, stream = await loop.create_connection(
            lambda: Stream(opened), endpoint.host, endpoint.port
        )
    try:
        return await stream.ended
    finally:
        stream.close()


async def serve_client(endpoint: Endpoint, sink: Sink) -> str:
    return await serve_stream(endpoint, lambda stream: stream.attach(sink))
