"""Delivers a share of every destination's partitions. The shares follow from who is present."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress

from gateway.cluster import _names as names
from gateway.cluster import _presence as presence
from gateway.cluster._connecting import keep_working
from gateway.cluster._layout import PRESENT_FOR_S, check_layout, make_layout
from gateway.cluster._session import TROUBLES, Entry, Session, Trouble
from gateway.cluster._withdrawals import Withdrawals
from gateway.cluster.publisher._outlet import Outlet
from gateway.cluster.publisher._outtray import Outtray
from gateway.cluster.publisher._relay import Relay
from gateway.cluster.publisher._statuses import Statuses
from gateway.cluster.publisher._warden import Warden
from gateway.config._cluster import ClusterTable
from gateway.config._site import Site
from gateway.model._time import Instant

_SHARE_EVERY_S = 0.5
_WITHDRAWALS_EVERY_S = 0.1
_TRUSTED_FOR_S = 1.0
_LEASE_S = PRESENT_FOR_S - _TRUSTED_FOR_S
_LAYOUT_EVERY_S = 3.0
_DRAIN_S = 3.0

log = logging.getLogger(__name__)


def share_of(name: str, destination: str, publishers: Mapping[str, Entry], count: int) -> set[int]:
    serving = sorted(
        n for n, each in publishers.items() if destination in each.value["destinations"]
    )
    return set(range(serving.index(name), count, len(serving))) if name in serving else set()


class Publisher:
    def __init__(self, table: ClusterTable, site: Site, clock: Callable[[], Instant]) -> None:
        self.started = asyncio.Event()
        self.relay = Relay(site.adt, site.name, clock) if site.adt else None
        self._table = table
        self._name = site.name
        self._identity = secrets.token_hex(8)
        self._withdrawals = Withdrawals()
        self._outtray = Outtray()
        self._warden = Warden(clock)
        self.outlets = {
            each.name: Outlet(each, site, self._withdrawals, self._outtray, clock)
            for each in site.destinations
        }
        self._statuses = {
            each.name: Statuses(each, site, clock)
            for each in site.destinations
            if each.format == "mqtt"
        }
        self._publishers: dict[str, Entry] = {}
        self.session: Session | None = None
        self._trouble: str | None = None
        self._announced_s = 0.0
        self._is_stopping = False

    async def run(self, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            for outlet in self.outlets.values():
                stack.push_async_callback(outlet.courier.close)
            if self.relay:
                await self.relay.start()
                stack.push_async_callback(self.relay.close)
            async with asyncio.TaskGroup() as tasks:
                work = [keep_working(self._table, self._work, self._report)]
                work += [each.courier.run() for each in self.outlets.values()]
                work += [each.run() for each in self._statuses.values()]
                running = list(map(tasks.create_task, work))
                self.started.set()
                await stop.wait()
                await self._hand_over()
                for task in running:
                    task.cancel()

    async def _hand_over(self) -> None:
        """Finishes what is on the wire, so that the next owner need not repeat it."""
        self._is_stopping = True
        if self.relay:
            await self.relay.close()
        for outlet in self.outlets.values():
            outlet.tray.trusted_until_s = 0.0
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                while any(each.courier.is_sending for each in self.outlets.values()):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
        if session := self.session:
            with suppress(*TROUBLES):
                await self._outtray.flush(session)
                await presence.leave(session, "publisher", self._name, self._identity)

    async def _work(self, session: Session) -> None:
        partitions = await make_layout(session, self._table, list(self.outlets))
        await self._announce(session)
        await self._outtray.resume(session)
        await self._withdrawals.resume(session)
        self._warden.resume(partitions)
        if self._trouble:
            log.info("the cluster is back")
        self._use(session)
        self._trouble = None
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._outtray.run(session))
                tasks.create_task(self._follow_withdrawals(session))
                tasks.create_task(self._watch_gateways(session))
                tasks.create_task(self._watch_layout(session))
                while not self._is_stopping:
                    self._publishers = await presence.present(session, "publisher")
                    self._share(session, partitions, tasks)
                    await asyncio.sleep(_SHARE_EVERY_S)
                    await self._announce(session)
        finally:
            self._use(None)
            self._publishers = {}
            for outlet in self.outlets.values():
                outlet.forget_session()
            for each in self._statuses.values():
                each.online = set()

    def _use(self, session: Session | None) -> None:
        self.session = session
        if self.relay:
            self.relay.session = session

    async def _announce(self, session: Session) -> None:
        destinations = {
            name: {"partitions": each.partitions, "problem": each.problem}
            for name, each in self.outlets.items()
        }
        news = {"destinations": destinations, "adt": bool(self.relay)}
        if not self._is_stopping:
            asked_s = time.monotonic()
            await presence.announce(session, "publisher", self._name, self._identity, **news)
            self._check_lease()
            self._announced_s = asked_s

    def _check_lease(self) -> None:
        """Another may have delivered the letters in hand, and later ones."""
        is_serving = self.session and not self._is_stopping
        if is_serving and time.monotonic() - self._announced_s > _LEASE_S:
            raise Trouble("this publisher stood still for too long, and starts afresh")

    async def _watch_layout(self, session: Session) -> None:
        while True:
            await asyncio.sleep(_LAYOUT_EVERY_S)
            await check_layout(session)

    def _share(self, session: Session, partitions: int, tasks: asyncio.TaskGroup) -> None:
        for name, outlet in self.outlets.items():
            share = share_of(self._name, name, self._publishers, partitions)
            if share != set(outlet.partitions):
                log.info("%s: serving %d of %d partitions", name, len(share), partitions)
            outlet.serve(share, session, tasks)

    async def _follow_withdrawals(self, session: Session) -> None:
        while True:
            asked_s = time.monotonic()
            await self._withdrawals.update(session, self._drop_withdrawn)
            self._check_lease()
            for outlet in () if self._is_stopping else self.outlets.values():
                outlet.tray.trusted_until_s = asked_s + _TRUSTED_FOR_S
            await asyncio.sleep(_WITHDRAWALS_EVERY_S)

    def _drop_withdrawn(self) -> None:
        for outlet in self.outlets.values():
            outlet.tray.drop_withdrawn()

    async def _watch_gateways(self, session: Session) -> None:
        while True:
            known = {each.value async for each in session.entries(names.STATE, "gateway.*")}
            present = await presence.present_among(session, "gateway", known)
            self._warden.observe(known, present)
            for name, statuses in self._statuses.items():
                is_mine = 0 in self.outlets[name].partitions
                sending = (n for n, each in present.items() if name in each.value["destinations"])
                statuses.online = set(sending) if is_mine else set()
            if min(self._publishers, default=None) == self._name:
                with suppress(*TROUBLES):  # one stream may be ill; it goes on at the next beat
                    await self._warden.act(session, present)
            else:
                self._warden.stand_down()
            await asyncio.sleep(presence.BEAT_S)

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("cluster: %s", trouble)
        self._trouble = trouble
