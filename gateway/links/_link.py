"""What every link shares: where its bytes go, and trying again for ever."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NoReturn, Protocol

from gateway.model._backoff import retry_delay_s
from gateway.model._errors import describe

# How the reasons begin that mean only that the device has yet to come.
NOT_YET_CONNECTED, NOT_IN_SIGHT, CANNOT_CONNECT = AWAITED = (
    "no device has connected",
    "not in sight",
    "cannot connect:",
)

_STABLE_S = 10.0  # a connection that lasted this long starts the back-off afresh


class Port(Protocol):
    """The way back to the device, for one connection. Neither call blocks or raises."""

    def send(self, data: bytes, characteristic: str | None = None) -> None: ...

    def hang_up(self, reason: str) -> None:
        """After what was sent. The sink hears of it later, as of any other disconnection."""


class DeadEnd:
    """A recording's port: the device's answers are in it already, and so is any hanging up."""

    def send(self, data: bytes, characteristic: str | None = None) -> None: ...

    def hang_up(self, reason: str) -> None: ...


class Sink(Protocol):
    def connected(self, port: Port | None) -> None:
        """There is no port for a capture, which does not show when its bytes arrived."""

    def received(self, data: bytes, characteristic: str | None = None) -> None: ...

    def disconnected(self, reason: str) -> None:
        """Also called for each failed attempt to connect."""


async def keep_connected(
    attempt: Callable[[], Awaitable[str]], failed: Callable[[str], None]
) -> NoReturn:
    """`attempt` serves one connection, and returns why it ended or raises OSError."""
    loop = asyncio.get_running_loop()
    failures = 0
    while True:
        started_s = loop.time()
        try:
            reason = await attempt()
        except OSError as error:
            reason = describe(error)
        failed(reason)
        failures = 1 if loop.time() - started_s > _STABLE_S else failures + 1
        await asyncio.sleep(retry_delay_s(failures))
