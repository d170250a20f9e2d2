"""The devices and the status as JSON, encoded once for all who watch and only as they ask."""

import asyncio
import math
from collections.abc import Container
from contextlib import suppress
from typing import TYPE_CHECKING

import orjson

from gateway.journal._reader import Busy
from gateway.service.overview._devices import DEVICES_PER_TURN

if TYPE_CHECKING:
    from gateway.service._gateway import Gateway
    from gateway.service._station import Station

_REDRAW_EVERY_S = 1.0  # for what changes without an event, like a patient or a diagnosis
_STAGGER_S = 0.01
_STATUS_EVERY_S = 1.0
_STATUS_LASTS_S = 5.0

_Drawn = tuple["Station", int, float, bytes]  # with the version that it shows, and when


class Board:
    def __init__(self, gateway: "Gateway") -> None:
        self._gateway = gateway
        self._whole: dict[str, _Drawn] = {}
        self._brief: dict[str, _Drawn] = {}
        self._status = (-math.inf, b"")
        self._counting: asyncio.Task[None] | None = None

    async def devices(self, in_full: Container[str] | None) -> dict[str, bytes]:
        """Those in `in_full`, or all if it is None, have values. The rest are brief."""
        overview, stations = self._gateway.overview, self._gateway.ward.stations
        found, count, now_s = {}, 0, overview.uptime_s
        for number, (name, station) in enumerate(list(stations.items())):
            is_full = in_full is None or name in in_full
            cache = self._whole if is_full else self._brief
            version = station.latest.version if is_full else station.latest.turns
            drawn = cache.get(name)
            if not drawn or drawn[:2] != (station, version) or now_s - drawn[2] >= _REDRAW_EVERY_S:
                if name not in self._gateway.ward.stations:  # a reload came between two turns
                    continue
                shape = overview.device(name) if is_full else overview.view(name).brief()
                # Each brief one falls due at its own moment, or all would hold up the same turn.
                early_s = 0 if is_full else (now_s + number * _STAGGER_S) % _REDRAW_EVERY_S
                drawn = cache[name] = (station, version, now_s - early_s, orjson.dumps(shape))
                if (count := count + 1) % DEVICES_PER_TURN == 0:
                    await asyncio.sleep(0)
            found[name] = drawn[3]
        for cache in (self._whole, self._brief):
            for name in cache.keys() - found.keys():
                del cache[name]
        return found

    def status(self) -> bytes | None:
        """None if there is no recent one. Values must not wait while the journal is counted."""
        age_s = self._gateway.overview.uptime_s - self._status[0]
        if age_s >= _STATUS_EVERY_S and not self._counting:
            self._counting = asyncio.create_task(self._count())
        return self._status[1] if age_s < _STATUS_LASTS_S else None

    async def _count(self) -> None:
        overview = self._gateway.overview
        try:
            with suppress(Busy):
                status = await overview.status()
                self._status = (status["uptime"], orjson.dumps(status))
        finally:
            self._counting = None
