"""A scenario as a device's bytes, sent at the device's pace."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count

from gateway.config._profiles import Profile
from gateway.protocols._base import Dialogue, Scene
from gateway.simulation._noise import Noise
from gateway.simulation._scenarios import Scenario

_SPOT_PERIOD_S = 15.0


class SimulatedDevice:
    """Has no clock: it is told how long it has been running."""

    def __init__(
        self,
        profile: Profile,
        scenario: Scenario,
        clock: datetime,
        *,
        serial_number: int = 1,
        noise: Noise | None = None,
    ) -> None:
        self.period_s = profile.period or _SPOT_PERIOD_S
        self._encode = profile.wire.encoder(**profile.options)
        self._scenario = scenario
        self._clock = clock
        self._serial_number = serial_number
        self._noise = noise

    def transmit(self, elapsed_s: float) -> bytes:
        scene = self._scene(elapsed_s)
        return self._on_the_line(self._encode(scene)) if scene else b""

    def answer(self, data: bytes, elapsed_s: float) -> bytes:
        scene = self._scene(elapsed_s)
        if not scene or not isinstance(self._encode, Dialogue):
            return b""
        return self._on_the_line(self._encode.answer(data, scene))

    def _on_the_line(self, data: bytes) -> bytes:
        return self._noise.damage(data, self.period_s) if self._noise else data

    def _scene(self, elapsed_s: float) -> Scene | None:
        if not (state := self._scenario(elapsed_s)):
            return None
        clock = self._clock + timedelta(seconds=elapsed_s)
        return Scene(clock, state.values, state.status, self._serial_number)


async def perform(
    device: SimulatedDevice,
    read: Callable[[], Awaitable[bytes]],
    write: Callable[[bytes], Awaitable[None]],
) -> None:
    """Until `read` gives no bytes, which means that the host has hung up."""
    loop = asyncio.get_running_loop()
    started_s = loop.time()

    async def transmit() -> None:
        with suppress(ConnectionError):
            for number in count():
                elapsed_s = number * device.period_s
                await asyncio.sleep(started_s + elapsed_s - loop.time())
                await write(device.transmit(elapsed_s))

    transmitting = asyncio.create_task(transmit())
    try:
        with suppress(ConnectionError):
            while data := await read():
                await write(device.answer(data, loop.time() - started_s))
    finally:
        transmitting.cancel()


async def perform_on_stream(
    device: SimulatedDevice, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    async def write(data: bytes) -> None:
        writer.write(data)
        await writer.drain()

    await perform(device, lambda: reader.read(4096), write)


async def simulate(
    profile: Profile, scenario: Scenario, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """Until the host hangs up."""
    await perform_on_stream(SimulatedDevice(profile, scenario, datetime.now()), reader, writer)
