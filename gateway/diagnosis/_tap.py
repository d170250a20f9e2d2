"""A link opened for a moment, to take a sample."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from gateway.config._devices import Device
from gateway.diagnosis._openings import is_awaited
from gateway.diagnosis._sample import PAUSE_S, Sample
from gateway.links._factory import run_link
from gateway.links._link import Port
from gateway.model._reports import Send

_SAMPLE_BYTES = 8192


class Tap:
    """Sends nothing of its own accord, so it acknowledges nothing."""

    def __init__(self) -> None:
        self.sample = Sample(_SAMPLE_BYTES)
        self.is_up = self.was_up = False
        self.down_reason: str | None = None
        self._port: Port | None = None
        self._heard_s = -math.inf

    @property
    def failure(self) -> str | None:
        """Why the link cannot be opened, if waiting for the device will not help."""
        reason = self.down_reason
        return reason if reason and not self.was_up and not is_awaited(reason) else None

    def start_afresh(self) -> None:
        self.sample = Sample(_SAMPLE_BYTES)

    def send(self, commands: Iterable[Send]) -> None:
        for command in commands:
            if self._port:
                self._port.send(command.data, command.characteristic)

    def connected(self, port: Port | None) -> None:
        self._port, self.is_up, self.was_up, self._heard_s = port, True, True, -math.inf

    def received(self, data: bytes, characteristic: str | None = None) -> None:
        now_s = asyncio.get_running_loop().time()
        self.sample.add(data, characteristic, now_s - self._heard_s > PAUSE_S)
        self._heard_s = now_s

    def disconnected(self, reason: str) -> None:
        self._port, self.is_up, self.down_reason = None, False, reason


@asynccontextmanager
async def tapped(device: Device) -> AsyncIterator[Tap]:
    tap = Tap()
    link = asyncio.create_task(run_link(device, tap))
    try:
        yield tap
    finally:
        link.cancel()
        await asyncio.wait([link])
        if not link.cancelled():
            link.result()
