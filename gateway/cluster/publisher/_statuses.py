"""The gateways' retained status topics, which they cannot publish themselves from behind NATS."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from gateway.config._destinations import DestinationTable
from gateway.config._site import Site
from gateway.destinations._mqtt import MqttTransport
from gateway.destinations._render import mqtt_mapper
from gateway.destinations._transport import Refused, Unavailable
from gateway.model._time import Instant

_EVERY_S = 0.5
_GOODBYE_S = 1.0


class Statuses:
    """A connection for each gateway, so that each has its last will."""

    def __init__(self, table: DestinationTable, site: Site, clock: Callable[[], Instant]) -> None:
        self.online: set[str] = set()
        self._table = table
        self._site = site
        self._clock = clock
        self._transports: dict[str, MqttTransport] = {}

    async def run(self) -> None:
        try:
            while True:
                await self._close(self._transports.keys() - self.online)
                await asyncio.gather(*map(self._maintain, self.online))
                await asyncio.sleep(_EVERY_S)
        finally:
            await self._close(set(self._transports))

    async def _maintain(self, gateway: str) -> None:
        if gateway not in self._transports:
            mapper = mqtt_mapper(self._table, replace(self._site, name=gateway))
            self._transports[gateway] = MqttTransport(self._table, mapper, gateway, self._clock)
        try:
            await self._transports[gateway].maintain()
        except (Unavailable, OSError):  # the courier tells of a broker that is down
            self._transports[gateway].reset()

    async def _close(self, gateways: set[str]) -> None:
        for transport in map(self._transports.pop, gateways):
            with suppress(Unavailable, Refused, OSError):
                async with asyncio.timeout(_GOODBYE_S):
                    await transport.close()
