"""A scenario as a device's bytes, sent at the device's pace."""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count

from gateway.config._profiles import Profile
from gateway.protocols._base import Dialogue, Scene
from gateway.simulation._scenarios import Scenario

_SPOT_PERIOD_S = 15.0


class SimulatedDevice:
    """Has no clock: it is told how long it has been running."""

    def __init__(self, profile: Profile, scenario: Scenario, clock: datetime) -> None:
        self.period_s = profile.period or _SPOT_PERIOD_S
        self._encode = profile.wire.encoder(**profile.options)
        self._scenario = scenario
        self._clock = clock

    def transmit(self, elapsed_s: float) -> bytes:
        scene = self._scene(elapsed_s)
        return self._encode(scene) if scene else b""

    def answer(self, data: bytes, elapsed_s: float) -> bytes:
        scene = self._scene(elapsed_s)
        return (
            self._encode.answer(data, scene)
            if scene and isinstance(self._encode, Dialogue)
            else b""
        )

    def _scene(self, elapsed_s: float) -> Scene | None:
        if not (state := self._scenario(elapsed_s)):
            return None
        return Scene(self._clock + timedelta(seconds=elapsed_s), state.values, state.status)


async def simulate(
    profile: Profile, scenario: Scenario, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """Until the host hangs up."""
    loop = asyncio.get_running_loop()
    device, started_s = SimulatedDevice(profile, scenario, datetime.now()), loop.time()

    async def transmit() -> None:
        with suppress(ConnectionError):
            for number in count():
                elapsed_s = number * device.period_s
                await asyncio.sleep(started_s + elapsed_s - loop.time())
                writer.write(device.transmit(elapsed_s))
                await writer.drain()

    transmitting = asyncio.create_task(transmit())
    try:
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(device.answer(data, loop.time() - started_s))
    finally:
        transmitting.cancel()
