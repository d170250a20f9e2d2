"""The listening socket: who may connect, how many, and TLS."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from gateway.config._adt import AdtTable
from gateway.config._callers import Refusals, failed_handshake, keep_accepting
from gateway.config._security import is_allowed
from gateway.feed._connection import Answer, Connection, HangUp
from gateway.feed._framing import Frame
from gateway.model._errors import UserError, describe

MAX_CONNECTIONS = 64
HANDSHAKE_S = 10.0
GIVES_WAY_AFTER_S = 60.0

_MAX_LOGGED_PER_MINUTE = 30
_CLOSING_S = 2.0
# Also keeps a quiet connection in a firewall's table.
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Caller:
    host: str
    spoke_s: float | None = None


class _ReadToTheEnd(asyncio.StreamReaderProtocol):
    """A sender that leaves without reading its answers resets. What it had sent still counts."""

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(None)


class Port:
    def __init__(self, table: AdtTable, take: Callable[[Frame, str], Awaitable[Answer]]) -> None:
        self._table = table
        self._take = take
        self._tls: ssl.SSLContext | None = None
        self._server: socket.socket | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self.callers: dict[asyncio.Task[None], _Caller] = {}
        self.number = table.endpoint.port
        self._refusals = Refusals(log, self.number, _MAX_LOGGED_PER_MINUTE)

    async def open(self) -> None:
        host = self._table.endpoint.host
        try:
            self._tls = self._table.tls.server_context() if self._table.tls else None
        except ValueError as error:
            raise UserError(f"adt.tls.{error}") from None
        try:
            found = await asyncio.get_running_loop().getaddrinfo(
                host, self.number, type=socket.SOCK_STREAM
            )
            family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            server = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
        except (OSError, ValueError) as error:
            cause = describe(error)
            raise UserError(f"adt.listen: cannot listen on {host}:{self.number}: {cause}") from None
        server.setblocking(False)
        self._server = server
        accepting = keep_accepting(server, self._refusals, self._objection, self._admit)
        self._tasks.add(asyncio.create_task(accepting))

    async def close(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if self._server:
            self._server.close()

    def _objection(self, host: str) -> str | None:
        if not is_allowed(host, self._table.allow):
            return "it is not in adt.allow"
        return None if self._make_room() else f"there are {MAX_CONNECTIONS} connections already"

    def _make_room(self) -> bool:
        """Connections that were opened and forgotten must not lock the feed out."""
        if len(self.callers) < MAX_CONNECTIONS:
            return True
        task, quietest = min(self.callers.items(), key=lambda each: each[1].spoke_s or 0)
        now_s = asyncio.get_running_loop().time()
        if quietest.spoke_s is not None and now_s - quietest.spoke_s < GIVES_WAY_AFTER_S:
            return False
        self._refusals.tell(quietest.host, f"it is the quietest of {MAX_CONNECTIONS} connections")
        del self.callers[task]
        task.cancel()
        return True

    def _admit(self, sock: socket.socket, host: str) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            self.callers.pop(task, None)
            self._tasks.discard(task)

        caller = _Caller(host)
        task = asyncio.create_task(self._serve(sock, caller))
        self.callers[task] = caller
        self._tasks.add(task)
        task.add_done_callback(forget)

    async def _serve(self, sock: socket.socket, caller: _Caller) -> None:
        def take(frame: Frame) -> Awaitable[Answer]:
            caller.spoke_s = asyncio.get_running_loop().time()
            return self._take(frame, caller.host)

        def complain(reason: str) -> None:
            self._refusals.tell(caller.host, reason)

        try:
            reader, writer = await self._streams(sock)
        except OSError as error:
            complain(failed_handshake(error))
            return
        try:
            try:
                await Connection(reader, writer, take, complain).serve()
            except HangUp as reason:
                complain(str(reason))
            except OSError as error:
                log.debug("port %d: %s: %s", self.number, caller.host, describe(error))
            writer.close()
            with suppress(OSError):
                await asyncio.wait_for(writer.wait_closed(), _CLOSING_S)
        finally:
            writer.transport.abort()

    async def _streams(
        self, sock: socket.socket
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                if hasattr(socket, name):
                    sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        transport, protocol = await loop.connect_accepted_socket(
            lambda: _ReadToTheEnd(reader),
            sock,
            ssl=self._tls,
            ssl_handshake_timeout=HANDSHAKE_S if self._tls else None,
        )
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)
