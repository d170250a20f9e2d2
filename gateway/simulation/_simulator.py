"""A scenario as a device's bytes, sent at the device's pace."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count

from gateway.config._profiles import Profile
from gateway.protocols._base import Scene
from gateway.simulation._scenarios import Scenario

_SPOT_PERIOD_S = 15.0


def transmissions(
    profile: Profile, scenario: Scenario, clock: datetime
) -> Iterator[tuple[float, bytes]]:
    """Without end: seconds since the start, and what the device sends then."""
    encode = profile.wire.encoder()
    for number in count():
        elapsed_s = number * (profile.period or _SPOT_PERIOD_S)
        if state := scenario(elapsed_s):
            scene = Scene(clock + timedelta(seconds=elapsed_s), state.values, state.status)
            yield elapsed_s, encode(scene)


async def simulate(profile: Profile, scenario: Scenario, writer: asyncio.StreamWriter) -> None:
    loop = asyncio.get_running_loop()
    started_s = loop.time()
    with suppress(ConnectionError):
        for elapsed_s, data in transmissions(profile, scenario, datetime.now()):
            await asyncio.sleep(started_s + elapsed_s - loop.time())
            writer.write(data)
            await writer.drain()
