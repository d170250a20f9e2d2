"""The service: every link, the journal, the census and every courier, on one event loop."""

import asyncio
import gc
import logging
import resource
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Protocol

from gateway.config._checking import checked
from gateway.config._requests import REQUESTS
from gateway.config._site import Site, check_cluster, load_site
from gateway.core._own_alarms import OWN_DEVICE, OwnAlarms
from gateway.destinations._factory import route_for
from gateway.journal._journal import Journal
from gateway.journal._reader import Busy, Reader
from gateway.model._errors import UserError
from gateway.model._events import Group
from gateway.model._time import Instant
from gateway.service import _clock, _control
from gateway.service._desk import Desk, Json
from gateway.service._dispatch import Dispatch
from gateway.service._feed import Feed
from gateway.service._intake import TICK_S
from gateway.service._keeper import Keeper
from gateway.service._registrar import Registrar
from gateway.service._supervisor import feed_watchdog, notify
from gateway.service._tasks import Spawn, cancel
from gateway.service._ward import Ward
from gateway.service.overview._status import Overview

if TYPE_CHECKING:
    from gateway.service._membership import Membership

_START_UP_S = 15  # by then the links are open and the mappers' caches full
_YOUNG_OBJECTS = 20_000
_FILES_PER_DEVICE = 6  # pyserial opens two pipes beside the port
_OTHER_FILES = 1024
_DAY_S = 86_400

log = logging.getLogger(__name__)


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def _allow_open_files(site: Site) -> None:
    """The usual soft limit, 1,024, is too few for a large site."""
    count = len(site.devices) * _FILES_PER_DEVICE + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def _load_again(site: Site) -> Site:
    try:
        return load_site(site.path)
    except UserError:
        raise
    except Exception as error:  # a plug-in's, say; its text could quote a secret
        raise UserError(f"{site.path}: reading it failed with {type(error).__name__}") from None


class Listener(Protocol):
    async def configure(self, site: Site) -> bool:
        """True if it changed. Raises UserError, and then runs as before."""

    async def close(self) -> None: ...


class Gateway:
    def __init__(
        self,
        site: Site,
        clock: Callable[[], Instant] = _clock.now,
        observer: Callable[[list[Group]], None] | None = None,
    ) -> None:
        _allow_open_files(site)
        self.site = site
        self.clock = _clock.WatchedClock(clock)
        self.started = asyncio.Event()
        self.reload_wanted = asyncio.Event()
        self.reload_problem: str | None = None
        self.is_serving = False
        self.observers = [observer] if observer else []
        self.web: Listener | None = None
        self._spawn: Spawn = asyncio.create_task
        self._reloading = asyncio.Lock()
        self.journal = Journal(site.state, [route_for(table) for table in site.destinations])
        try:
            self._assemble(site)
        except BaseException:
            self.journal.close()
            raise

    def _assemble(self, site: Site) -> None:
        journal, clock = self.journal, self.clock
        self.reader = Reader(site.state)
        self.membership = self._join(site)
        self.dispatch = Dispatch(site, journal, clock, self.membership)
        self.registrar = Registrar(site, journal, clock)
        clock.set_back = self.registrar.clock_set_back
        resume = journal.outbox.resume(OWN_DEVICE)
        self.own_alarms = OwnAlarms(site.name, site.gateway.eui64, site.gateway.demo, resume)
        self.ward = Ward(site, journal, self.registrar.census, clock, self._record)
        self.feed = Feed(self.registrar, clock, self.set_alarm)
        self.desk = Desk(self.registrar, lambda: self.site, clock, self.ward.note_released)
        self.keeper = Keeper(journal, site.storage, clock, self.set_alarm, self.dispatch.bypass)
        self.overview = Overview(self)
        journal.on_unwritable = self.dispatch.bypass_alarms
        journal.on_replaced.append(self.registrar.store_afresh)

    def _join(self, site: Site) -> "Membership | None":
        if not site.cluster:
            return None
        check_cluster(site)
        from gateway.service._membership import Membership

        return Membership(self, site.cluster)

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Then it sends what it can, and leaves the rest for the next run."""
        async with AsyncExitStack() as stack:
            stack.callback(self.journal.close)
            stack.callback(self.reader.close)
            for listener in self._listeners().values():
                stack.push_async_callback(listener.close)
                await listener.configure(self.site)
            await stack.enter_async_context(_control.serving(self.site.state, self._answer))
            self.dispatch.log_backlog()
            async with asyncio.TaskGroup() as tasks:
                self._spawn = tasks.create_task
                await self._serve(stop)
            self.dispatch.log_backlog()

    async def reload(self, site: Site) -> None:
        """Raises UserError, with everything still running as it was."""
        async with self._reloading:
            if (site.name, site.state) != (self.site.name, self.site.state):
                raise UserError("gateway.name and gateway.state change only at a restart")
            if site.cluster != self.site.cluster:
                raise UserError("[cluster] changes only at a restart")
            # A device resumes its open alarms and its sequence from the journal.
            if (self.journal.failure or self.journal.is_damaged) and self.ward.changes(site):
                raise UserError("devices cannot be changed until the journal is in order again")
            _allow_open_files(site)
            couriers = self.dispatch.prepare(site)
            listeners = self._listeners()
            try:
                changed = [name for name, each in listeners.items() if await each.configure(site)]
            except UserError:
                for each in listeners.values():
                    await each.configure(self.site)
                raise
            self.site, self.keeper.table = site, site.storage
            self.registrar.configure(site)
            destinations = await self.dispatch.reload(site, couriers, self._spawn)
            changed += destinations + await self.ward.reload(site, self._spawn)
            if couriers.keys() & destinations:  # a new receiver has yet to hear who is there
                for station in self.ward.stations.values():
                    station.announce_afresh()
            log.info("reloaded; started, restarted or stopped: %s", ", ".join(changed) or "nothing")

    def set_alarm(self, condition: str, active: bool) -> list[Group]:
        """One of the gateway's own. Returns its start or end, if that is news."""
        groups = self.own_alarms.update(condition, active, self.clock())
        self._record(groups)
        return groups

    def _listeners(self) -> dict[str, Listener]:
        return {"[adt]": self.feed, **({"[web]": self.web} if self.web else {})}

    async def _serve(self, stop: asyncio.Event) -> None:
        spawn = self._spawn
        self.registrar.start_sending()
        if not self.membership:
            self.set_alarm("cluster_lost", False)
        spawn(self.journal.run(lambda: self.clock().wall_ms))
        self.dispatch.start(spawn)
        self.ward.start(spawn)
        chores = (self._tick, self._reload_on_request, self._tidy, self.keeper.run, feed_watchdog)
        background = [spawn(chore()) for chore in chores]
        uplink = [spawn(self.membership.uplink.run())] if self.membership else []
        self.is_serving = True
        self.started.set()
        notify("READY=1")
        await stop.wait()
        self.is_serving = False
        notify("STOPPING=1")
        async with self._reloading:
            await self.ward.stop()
            await cancel(background)
            await self.feed.close()
            await self.journal.end_periods()
            await self.dispatch.drain()
            await cancel(uplink)
            if self.membership:
                await self.membership.uplink.leave()
        self.registrar.stop_sending()
        self.journal.stop()

    def _record(self, groups: list[Group]) -> None:
        if groups:
            self.journal.append(groups)
            for observer in self.observers:
                observer(groups)

    async def _answer(self, request: Json) -> Json:
        if request.get("command") == "status":
            try:
                status = await self.overview.status()
            except Busy as error:
                raise UserError(str(error)) from None
            return {"status": status, "devices": [*map(self.overview.device, self.ward.stations)]}
        if not (schema := REQUESTS.get(request.get("command", ""))):
            raise UserError("the running gateway is of another release, and lacks this command")
        author = str(request.pop("author", ""))
        return await self.desk.execute(checked(schema, request, "command"), author)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            now = self.clock()
            self.ward.tick(now)
            self.feed.tick(now)
            if self.membership:
                self.membership.tick(now)

    async def _reload_on_request(self) -> None:
        while True:
            await self.reload_wanted.wait()
            self.reload_wanted.clear()
            try:
                site = await asyncio.to_thread(_load_again, self.site)
                await self.reload(site)
            except UserError as error:
                self.reload_problem = str(error)
                log.error("not reloaded, and running as before: %s", error)
            else:
                self.reload_problem = None
                for warning in site.warnings:
                    log.warning("%s", warning)

    async def _tidy(self) -> None:
        # At Python's usual 700, it goes through each batch of groups on its way to the journal.
        gc.set_threshold(_YOUNG_OBJECTS)
        # Going through a ward's long-lived objects again would stall the loop for 50 to 100 ms.
        for _ in range(_START_UP_S):
            gc.freeze()
            await asyncio.sleep(1)
        while True:
            await asyncio.sleep(_DAY_S)
            self.registrar.forget_the_past()
