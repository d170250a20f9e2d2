"""The gateway as a whole."""

import asyncio
import sqlite3
from collections import Counter
from typing import TYPE_CHECKING, get_args

from gateway import __version__
from gateway.destinations._health import Histogram
from gateway.journal._corrections import count_corrections
from gateway.journal._dead_letters import oldest_waiting_ms
from gateway.journal._outbox import Counts, Outbox
from gateway.model._time import iso_time
from gateway.service.overview import _shapes as shapes
from gateway.service.overview._devices import DEVICES_PER_TURN, DeviceView, open_alarms

if TYPE_CHECKING:
    from gateway.service._gateway import Gateway

_Queues = dict[str, tuple[Counts, int | None]]  # with the time of the oldest that waits

_COUNTS_LAST_S = 1.0  # counting a long backlog takes tens of milliseconds


def _count(database: sqlite3.Connection) -> tuple[_Queues, int]:
    counts = Outbox(database).counts()
    queues = {name: (each, oldest_waiting_ms(database, name)) for name, each in counts.items()}
    return queues, count_corrections(database)


def _time(time_ms: int | None) -> str | None:
    return None if time_ms is None else iso_time(time_ms)


def _mean_s(times: Histogram) -> float | None:
    return round(times.sum_s / count, 3) if (count := sum(times.counts)) else None


class Overview:
    """Call it on the event loop only."""

    def __init__(self, gateway: "Gateway") -> None:
        self._gateway = gateway
        self._started_s = gateway.clock().monotonic_s
        self._counted: tuple[float, _Queues, int] | None = None

    @property
    def uptime_s(self) -> float:
        return round(self._gateway.clock().monotonic_s - self._started_s, 3)

    @property
    def why_not_ready(self) -> str | None:
        """A receiver that is down is no reason: the journal keeps what it is owed."""
        if not self._gateway.is_serving:
            return "The gateway is starting or stopping."
        storage = self._gateway.keeper.status()
        return None if storage.is_writable else storage.sentence

    def view(self, device: str) -> DeviceView:
        """Raises KeyError."""
        gateway = self._gateway
        return DeviceView(gateway.ward.stations[device], gateway.registrar.census, gateway.clock())

    def device(self, device: str) -> shapes.Device:
        return self.view(device).whole(self._started_s)

    def recount(self) -> None:
        self._counted = None

    async def destinations(self) -> list[shapes.Destination]:
        queues, gateway = (await self._counts())[0], self._gateway
        tables = {table.name: table for table in gateway.site.destinations}
        now_ms = gateway.clock().wall_ms
        found: list[shapes.Destination] = []
        for name in {**tables, **queues}:
            counts, oldest_ms = queues.get(name, (Counts(), None))
            table, courier = tables.get(name), gateway.dispatch.couriers.get(name)
            if not (table or counts.waiting or counts.held or counts.refused):
                continue
            error = courier.health.last_error if courier else None
            age_s = None if oldest_ms is None else max(0, now_ms - oldest_ms) / 1000
            found.append(
                {
                    "name": name,
                    "format": table.format if table else None,
                    "url": table.url if table else None,
                    "state": courier.state if courier else "removed",
                    "problem": courier.problem if courier else "it is no longer configured",
                    "last_error": {"text": error.text, "time": iso_time(error.wall_ms)}
                    if error
                    else None,
                    "last_delivery": _time(courier.health.last_delivery_ms) if courier else None,
                    "mean_latency": _mean_s(courier.health.latency) if courier else None,
                    "delivered": counts.delivered,
                    "waiting": counts.waiting,
                    "oldest_waiting_age": age_s,
                    "held": counts.held,
                    "refused": counts.refused,
                }
            )
        return found

    async def status(self) -> shapes.Status:
        destinations, gateway = await self.destinations(), self._gateway
        corrections = (await self._counts())[1]
        states, conflicts = Counter(dict.fromkeys(get_args(shapes.DeviceWord), 0)), 0
        for number, name in enumerate(list(gateway.ward.stations), 1):
            if name in gateway.ward.stations:  # unless a reload came between two turns
                view = self.view(name)
                states[view.state()] += 1
                conflicts += view.has_conflict
            if number % DEVICES_PER_TURN == 0:
                await asyncio.sleep(0)
        storage = gateway.keeper.status()
        return {
            "name": gateway.site.name,
            "version": __version__,
            "demo": gateway.site.gateway.demo,
            "time": iso_time(gateway.clock().wall_ms),
            "uptime": self.uptime_s,
            "ready": not self.why_not_ready,
            "reload_problem": gateway.reload_problem,
            "alarms": open_alarms(gateway.own_alarms.open),
            "devices": dict(states),
            "conflicts": conflicts,
            "corrections": corrections,
            "destinations": destinations,
            "storage": {
                "state": storage.state,
                "text": storage.sentence,
                "journal_bytes": storage.journal_bytes,
                "free_bytes": storage.free_bytes,
                "unwritten": storage.unwritten,
                "lost": {str(cause): count for cause, count in storage.lost.items()},
            },
            "feed": self._feed(),
        }

    async def _counts(self) -> tuple[_Queues, int]:
        if not (counted := self._counted) or self.uptime_s - counted[0] > _COUNTS_LAST_S:
            counts = await self._gateway.reader.read(_count)
            counted = self._counted = (self.uptime_s, *counts)
        return counted[1:]

    def _feed(self) -> shapes.Feed | None:
        if not (listener := self._gateway.feed.listener):
            return None
        return {
            "port": listener.port,
            "connections": listener.connections,
            "accepted": listener.accepted,
            "ignored": listener.ignored,
            "rejected": listener.rejected,
            "last_message": _time(listener.last_message_ms),
            "last_rejection": listener.last_rejection,
        }
