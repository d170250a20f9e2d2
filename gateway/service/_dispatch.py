"""The running couriers. A reload replaces only those whose settings have changed."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from gateway.config._destinations import DestinationTable
from gateway.config._fingerprint import fingerprint
from gateway.config._site import Site
from gateway.core._own_alarms import OWN_DEVICE
from gateway.destinations._courier import Courier
from gateway.destinations._factory import courier_for, route_for
from gateway.journal._journal import Journal
from gateway.model._events import Alarm, Group
from gateway.model._time import Instant
from gateway.service._tasks import Spawn, cancel

if TYPE_CHECKING:
    from gateway.cluster.ward._forwarder import Forwarder
    from gateway.service._membership import Membership

    Carrier = Courier | Forwarder

DRAIN_S = 5.0

_GOODBYE_S = 2.0

log = logging.getLogger(__name__)


def _settings(site: Site) -> dict[str, object]:
    return {table.name: (fingerprint(table), site.codes) for table in site.destinations}


class Dispatch:
    def __init__(
        self,
        site: Site,
        journal: Journal,
        clock: Callable[[], Instant],
        membership: "Membership | None" = None,
    ) -> None:
        self._membership = membership
        self._journal = journal
        self._clock = clock
        self._settings = _settings(site)
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.couriers = {t.name: self._courier_for(t, site) for t in site.destinations}

    def start(self, spawn: Spawn) -> None:
        for name in self.couriers.keys() - self._tasks.keys():
            self._tasks[name] = spawn(self.couriers[name].run())

    def prepare(self, site: Site) -> dict[str, "Carrier"]:
        """The couriers that a reload would run. Changes nothing, so it may fail."""
        settings = _settings(site)
        return {
            table.name: self.couriers[table.name]
            if settings[table.name] == self._settings.get(table.name)
            else self._courier_for(table, site)
            for table in site.destinations
        }

    async def reload(self, site: Site, couriers: dict[str, "Carrier"], spawn: Spawn) -> list[str]:
        """Returns the names of those added, changed or removed."""
        names = [n for n in self.couriers | couriers if self.couriers.get(n) is not couriers.get(n)]
        if names:
            for name in names:
                if name in self.couriers and name in couriers:
                    for group in self.couriers[name].bypassing:
                        couriers[name].bypass(group)
            await self._stop([name for name in names if name in self._tasks])
            # No courier fetches until this is committed, with the old ones' last receipts.
            await self._journal.reroute([route_for(table) for table in site.destinations])
            self.couriers, self._settings = couriers, _settings(site)
            self.start(spawn)
        return names

    def bypass(self, group: Group) -> None:
        for courier in self.couriers.values():
            courier.bypass(group)

    def bypass_alarms(self, groups: list[Group]) -> None:
        """A desaturation must not wait for the disk. The keeper passes on its own alarms."""
        for group in groups:
            if isinstance(group.events[0], Alarm) and group.source.device != OWN_DEVICE:
                self.bypass(group)

    async def drain(self) -> None:
        """Sends what can be sent in a few seconds, and stops."""
        with suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_S):
                while any(each.is_sending for each in self.couriers.values()):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
        await self._stop(list(self._tasks))

    def log_backlog(self) -> None:
        for name, counts in self._journal.outbox.counts().items():
            if counts.waiting or counts.held or counts.refused:
                note = "" if name in self.couriers else ", but it is no longer configured"
                log.warning(
                    "%s: %d waiting, %d held, %d refused%s",
                    *(name, counts.waiting, counts.held, counts.refused, note),
                )

    def _courier_for(self, table: DestinationTable, site: Site) -> "Carrier":
        if self._membership and table.is_forwarded:
            return self._membership.forwarder_for(table)
        return courier_for(table, site, self._journal, self._clock)

    async def _stop(self, names: list[str]) -> None:
        await cancel([self._tasks.pop(name) for name in names])
        with suppress(TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                await asyncio.gather(*(self.couriers[name].close() for name in names))
