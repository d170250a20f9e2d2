"""The service: every link, the journal and every courier, on one event loop."""

import asyncio
import gc
import logging
import resource
import signal
from collections.abc import Callable
from contextlib import suppress

from gateway.config._site import Site
from gateway.destinations._factory import courier_for, route_for
from gateway.diagnosis._watch import Surveyor
from gateway.journal._journal import Journal
from gateway.links._factory import Link, links_for
from gateway.model._events import Group
from gateway.model._time import Instant
from gateway.service import _clock
from gateway.service._intake import TICK_S
from gateway.service._station import Station

_CONNECT_SPACING_S = 0.002  # a thousand links opened at once would hold up the first commits
_START_UP_S = 15  # by then the links are open and the mappers' caches full
_DRAIN_S = 5.0
_GOODBYE_S = 2.0
_FILES_PER_DEVICE = 6  # pyserial opens two pipes beside the port

log = logging.getLogger(__name__)


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def _allow_open_files(count: int) -> None:
    """The usual soft limit, 1,024, is too few for a large site."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


class Gateway:
    def __init__(
        self,
        site: Site,
        clock: Callable[[], Instant] = _clock.now,
        observer: Callable[[list[Group]], None] | None = None,
    ) -> None:
        _allow_open_files(len(site.devices) * _FILES_PER_DEVICE + 256)
        self._clock = clock
        self._observer = observer
        self.journal = Journal(site.state, [route_for(table) for table in site.destinations])
        self.couriers = [
            courier_for(table, site, self.journal, clock) for table in site.destinations
        ]
        surveyor = Surveyor(site.profiles)
        self._stations = [
            Station(
                device,
                self.journal.outbox.resume(device.id),
                clock,
                self._record,
                self.journal.once_committed,
                surveyor=surveyor,
            )
            for device in site.devices
        ]

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Then it sends what it can, and leaves the rest for the next run."""
        self._log_backlog()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.journal.run(lambda: self._clock().wall_ms))
                sending = [tasks.create_task(courier.run()) for courier in self.couriers]
                reading = [
                    tasks.create_task(_read(link, after_s=number * _CONNECT_SPACING_S))
                    for number, link in enumerate(links_for((s.device, s) for s in self._stations))
                ]
                reading += map(
                    tasks.create_task, (self._tick(), _keep_start_up_out_of_collection())
                )
                await stop.wait()
                await _cancel(reading)
                await self._drain()
                await _cancel(sending)
                self.journal.stop()
            with suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await asyncio.gather(*(courier.close() for courier in self.couriers))
            self._log_backlog()
        finally:
            self.journal.close()

    def _record(self, groups: list[Group]) -> None:
        if groups:
            self.journal.append(groups)
            if self._observer:
                self._observer(groups)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            now = self._clock()
            for station in self._stations:
                station.tick(now)

    async def _drain(self) -> None:
        for station in self._stations:
            station.flush()
        await self.journal.end_periods()
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                while any(each.is_sending for each in self.couriers):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

    def _log_backlog(self) -> None:
        configured = {courier.name for courier in self.couriers}
        for name, counts in self.journal.outbox.counts().items():
            if counts.waiting or counts.held or counts.refused:
                note = "" if name in configured else ", but it is no longer configured"
                log.warning(
                    "%s: %d waiting, %d held, %d refused%s",
                    *(name, counts.waiting, counts.held, counts.refused, note),
                )


async def _keep_start_up_out_of_collection() -> None:
    """Going through a ward's long-lived objects again would stall the loop for 50 to 100 ms."""
    for _ in range(_START_UP_S):
        gc.freeze()
        await asyncio.sleep(1)


async def _read(link: Link, after_s: float) -> None:
    await asyncio.sleep(after_s)
    await link()


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
