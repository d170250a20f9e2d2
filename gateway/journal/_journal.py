"""Group commit: whatever arrives while the disk is busy goes into the next transaction."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from gateway.journal._database import connect, lock_folder
from gateway.journal._outbox import Outbox
from gateway.journal._routing import UNASSIGNED, Lane, Route
from gateway.journal._writer import Batch, Writer
from gateway.model._events import Group, Waveform

MAX_UNWRITTEN_STEPS = 200_000  # kept in memory while the disk refuses writes

_GATHER_S = 0.01
_SLICE_STEPS = 1000
_LOCK_WAIT_S = 0.1  # for another process, such as `queue --resend`; the loop stands still meanwhile
_PERIOD_CHECK_S = 0.1
_RETRY_S = 1.0

log = logging.getLogger(__name__)


class Journal:
    def __init__(self, folder: Path, routes: Sequence[Route]) -> None:
        with ExitStack() as stack:
            stack.enter_context(lock_folder(folder))
            self._database = stack.enter_context(closing(connect(folder, _LOCK_WAIT_S)))
            # Its own connection, so that nothing is sent before it is committed.
            self.outbox = stack.enter_context(closing(Outbox(connect(folder))))
            self._disk = stack.enter_context(ThreadPoolExecutor(1, "journal"))
            for route in routes:
                if not route.hold_unassigned:
                    self.outbox.requeue(route.destination, Lane.HELD, UNASSIGNED)
            self._resources = stack.pop_all()
        self._routes = routes
        self._writer: Writer | None = Writer(self._database, routes)
        self._batch = Batch()
        self._has_work = asyncio.Event()
        self._committing = asyncio.Lock()
        self._stopping = False
        self._dropped = 0
        self.arrivals = {route.destination: asyncio.Event() for route in routes}

    def append(self, groups: list[Group]) -> None:
        """`groups` is what one input to one device's core gave."""
        if len(self._batch.steps) >= MAX_UNWRITTEN_STEPS:
            kept = [g for g in groups if g.urgent and not isinstance(g.events[0], Waveform)]
            self._dropped += len(groups) - len(kept)
            groups = kept
        if groups:
            self._batch.steps.append(groups)
            self._has_work.set()

    def once_committed(self, callback: Callable[[], None]) -> None:
        """Calls it when everything appended so far is on disk, and never if some was lost."""
        if len(self._batch.steps) < MAX_UNWRITTEN_STEPS:
            self._batch.waiting.append(callback)
            self._has_work.set()

    def delivered(self, destination: str, parcel_id: int) -> None:
        self._batch.delivered.append((destination, parcel_id))

    def refused(self, parcel_id: int, reason: str) -> None:
        self._batch.refused.append((reason, parcel_id))

    async def run(self, wall_ms: Callable[[], int]) -> None:
        """Commits until `stop` is called."""
        while not self._stopping:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PERIOD_CHECK_S):
                    await self._has_work.wait()
            await asyncio.sleep(_GATHER_S)
            if not await self.commit(wall_ms):
                await asyncio.sleep(_RETRY_S)
        await self.commit(wall_ms)

    def stop(self) -> None:
        self._stopping = True
        self._has_work.set()

    async def end_periods(self) -> bool:
        """Makes the latest readings due now, as when the gateway stops."""
        return await self.commit(lambda: math.inf)

    async def commit(self, wall_ms: Callable[[], float]) -> bool:
        """False if the disk refused; what is unwritten is then kept for the next call."""
        async with self._committing:
            self._has_work.clear()
            # A backlog goes in slices, so that the loop keeps reading the devices.
            while len(steps := self._batch.steps) > _SLICE_STEPS:
                self._batch.steps = steps[_SLICE_STEPS:]
                if not await self._write(Batch(steps[:_SLICE_STEPS]), -math.inf):
                    return False
            batch, now_ms = self._batch, wall_ms()
            if not batch and self._writer and not self._writer.router.has_due(now_ms):
                return True
            self._batch = Batch()
            return await self._write(batch, now_ms)

    async def _write(self, batch: Batch, now_ms: float) -> bool:
        try:
            self._writer = self._writer or Writer(self._database, self._routes)
            owed = self._writer.write(batch, now_ms)
            await asyncio.get_running_loop().run_in_executor(self._disk, self._database.commit)
        except sqlite3.Error as error:
            self._keep(batch, error)
            return False
        for callback in batch.waiting:
            callback()
        for destination in owed & self.arrivals.keys():
            self.arrivals[destination].set()
        if self._dropped:
            log.error("the journal is writable again; %d messages were lost", self._dropped)
            self._dropped = 0
        return True

    def close(self) -> None:
        if lost := self._dropped + sum(map(len, self._batch.steps)):
            log.error("%d messages never reached the journal and are lost", lost)
        self._resources.close()

    def _keep(self, batch: Batch, error: sqlite3.Error) -> None:
        with suppress(sqlite3.Error):
            self._database.rollback()
        self._writer = None
        self._batch = batch + self._batch
        log.error(
            "cannot write the journal (%s): nothing new is sent; %d frames wait in memory, "
            "%d messages are lost",
            error,
            len(self._batch.steps),
            self._dropped,
        )
