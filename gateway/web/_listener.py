"""The listening socket: who may connect, how many, and TLS.

uvicorn's Server is not used. It takes over signals, and shakes hands before any allow list.
"""

import asyncio
import logging
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI
from uvicorn import Config
from uvicorn.server import ServerState

from gateway.config._callers import Refusals, failed_handshake, keep_accepting
from gateway.config._security import is_allowed
from gateway.config._web import WebTable
from gateway.service._tasks import cancel
from gateway.web import _limits as limits
from gateway.web._connection import Connection

_SWEEP_EVERY_S = 1.0
_CLOSING_S = 0.5
_SEND_BUFFER_BYTES = 128 * 1024  # a larger one would hold minutes of old values for a slow reader
_MAX_LOGGED_PER_MINUTE = 30

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Caller:
    host: str
    connection: Connection


class Listener:
    def __init__(self, app: FastAPI, table: WebTable, tls: ssl.SSLContext | None) -> None:
        self.app = app
        self.table = table
        self.callers: dict[asyncio.Task[None], _Caller] = {}
        self._tls = tls
        self._refusals = Refusals(log, table.endpoint.port, _MAX_LOGGED_PER_MINUTE)
        self._state = ServerState()
        self._socket: socket.socket | None = None
        self._chores: list[asyncio.Task[None]] = []
        self._config = Config(
            app,
            http="h11",
            ws="none",
            lifespan="off",
            proxy_headers=False,
            timeout_keep_alive=round(limits.IDLE_S),
            h11_max_incomplete_event_size=limits.HEAD_BYTES,
            # Its logs would hold query strings and the text of errors.
            log_config=None,
            log_level="critical",
            access_log=False,
        )
        self._config.load()

    def open(self, family: socket.AddressFamily, address: Any) -> None:
        """Raises OSError."""
        self.place = (family, address)
        self._socket = socket.create_server(
            address, family=family, backlog=limits.CONNECTIONS, dualstack_ipv6=address[0] == "::"
        )
        self._socket.setblocking(False)
        accepting = keep_accepting(self._socket, self._refusals, self._objection, self._admit)
        self._chores = [*map(asyncio.create_task, (accepting, self._watch()))]

    async def release(self) -> None:
        """Frees the port. Those who are connected stay so."""
        await cancel(self._chores)
        if self._socket:
            self._socket.close()

    async def close(self) -> None:
        self.app.state.streams.is_closing = True
        await self.release()
        if self._state.tasks:
            await asyncio.wait(self._state.tasks, timeout=_CLOSING_S)
        await cancel([*self.callers])
        await cancel([*self._state.tasks])

    def sweep(self, now_s: float) -> None:
        for task, caller in self.callers.items():
            if caller.connection.transport and (reason := caller.connection.overdue(now_s)):
                # Browsers open connections in advance, and may never use them.
                if caller.connection.is_serving_a_user:
                    self._refusals.tell(caller.host, reason)
                task.cancel()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_EVERY_S)
            self.sweep(asyncio.get_running_loop().time())

    def _objection(self, host: str) -> str | None:
        if not is_allowed(host, self.table.allow):
            return "it is not in web.allow"
        return None if self._make_room() else f"there are {limits.CONNECTIONS} connections already"

    def _admit(self, sock: socket.socket, host: str) -> None:
        caller = _Caller(host, Connection(self._config, self._state))
        self.callers[task := asyncio.create_task(self._serve(sock, caller))] = caller
        task.add_done_callback(lambda done: self.callers.pop(done, None))

    def _make_room(self) -> bool:
        """Those who connect and show no token must not lock out those who have one."""
        if len(self.callers) < limits.CONNECTIONS:
            return True
        spare = [task for task, c in self.callers.items() if not c.connection.is_serving_a_user]
        if spare:
            quietest = min(spare, key=lambda task: self.callers[task].connection.active_s)
            del self.callers[quietest]
            quietest.cancel()
        return bool(spare)

    async def _serve(self, sock: socket.socket, caller: _Caller) -> None:
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        try:
            transport, connection = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: caller.connection,
                sock,
                ssl=self._tls,
                ssl_handshake_timeout=limits.HEAD_S if self._tls else None,
            )
        except OSError as error:
            self._refusals.tell(caller.host, failed_handshake(error))
            return
        try:
            await connection.lost.wait()
        except asyncio.CancelledError:
            transport.abort()
            raise
