"""What every link shares: where its bytes go, and trying again for ever."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NoReturn, Protocol

from gateway.model._backoff import retry_delay_s
from gateway.model._errors import describe

_STABLE_S = 10.0  # a connection that lasted this long starts the back-off afresh


class Sink(Protocol):
    def connected(self) -> bytes:
        """Returns what to send to the device, usually nothing."""

    def received(self, data: bytes) -> None: ...

    def disconnected(self, reason: str) -> None:
        """Also called for each failed attempt to connect."""


async def keep_connected(attempt: Callable[[], Awaitable[str]], sink: Sink) -> NoReturn:
    """`attempt` serves one connection, and returns why it ended or raises OSError."""
    loop = asyncio.get_running_loop()
    failures = 0
    while True:
        started_s = loop.time()
        try:
            reason = await attempt()
        except OSError as error:
            reason = describe(error)
        sink.disconnected(reason)
        failures = 1 if loop.time() - started_s > _STABLE_S else failures + 1
        await asyncio.sleep(retry_delay_s(failures))
