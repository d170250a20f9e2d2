"""Group commit: whatever arrives while the disk is busy goes into the next transaction."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from gateway.journal._database import connect
from gateway.journal._dead_letters import overturn, resend
from gateway.journal._faults import Failure, Fault, fault_of
from gateway.journal._folder import adopt_draft
from gateway.journal._losses import Cause, record_loss
from gateway.journal._opening import open_folder
from gateway.journal._outbox import Outbox, Parcel
from gateway.journal._routing import UNASSIGNED, Lane, Route
from gateway.journal._salvage import salvage
from gateway.journal._window import CommitWindow
from gateway.journal._writer import Amendment, Batch, Receipt, Writer
from gateway.model._errors import UserError
from gateway.model._events import Group, Waveform

MAX_UNWRITTEN_STEPS = 200_000  # kept in memory while the disk refuses writes

_GATHER_S = 0.01
_BUSY_STEPS = 4  # in one commit
_BUSY_GATHERS = 3  # from one commit's start to the next: each rewrites dozens of pages
_SLICE_STEPS = 1000
_LOCK_WAIT_S = 0.1  # for another process, such as `queue --resend`; the loop stands still meanwhile
_PERIOD_CHECK_S = 0.1
_RETRY_S = 0.5
_LOG_EVERY_ATTEMPTS = 1200

T = TypeVar("T")

log = logging.getLogger(__name__)


def _busy_gather_s(took_s: float) -> float:
    """A slow commit shows a shortage of CPU, which back-to-back commits would deepen."""
    pace_s = _GATHER_S * _BUSY_GATHERS
    return max(pace_s - took_s, min(took_s, pace_s))


class Journal:
    def __init__(self, folder: Path, routes: Sequence[Route]) -> None:
        self.folder = folder
        with ExitStack() as stack:
            stack.enter_context(open_folder(folder))
            self._connect()
            stack.callback(self._disconnect)
            self._disk = stack.enter_context(ThreadPoolExecutor(1, "journal"))
            self._resources = stack.pop_all()
        self._routes = routes
        self._writer: Writer | None = None
        self._batch = Batch()
        self._has_work = asyncio.Event()
        self._committing = asyncio.Lock()
        self._stopping = False
        self.dropped = 0  # groups that did not fit in memory, until `losses` has them
        self.failure: Failure | None = None
        self.window = CommitWindow()
        self.on_commit: list[Callable[[list[list[Group]]], object]] = []  # given the steps
        self.on_replaced: list[Callable[[], object]] = []  # before the new file's first commit
        self.on_unwritable: Callable[[list[Group]], object] = lambda _: None  # given each step once
        self._wall_ms: Callable[[], int] = lambda: 0  # until it runs
        self.in_doubt: set[int] = set()  # parcels that a receiver may have without saying so
        self._amendments = 0  # not yet committed
        self.is_hearing_old_news = False  # so the beds are as they were some time ago
        self.rebindings = 0  # counts up whenever parcels may have changed patient or lane
        self.arrivals = {route.destination: asyncio.Event() for route in routes}
        try:
            for route in routes:
                if not route.hold_unassigned:
                    self.outbox.requeue(route.destination, Lane.HELD, UNASSIGNED)
        except sqlite3.Error:  # a full disk; the next start or reload tries again
            log.warning("what was held for want of a patient cannot be released now")

    @property
    def unwritten(self) -> int:
        """Steps that wait in memory."""
        return len(self._batch.steps)

    @property
    def is_damaged(self) -> bool:
        return self._database.met_damage or self._reader.met_damage

    def note_damage(self) -> None:
        """Found through another connection. The keeper then replaces the file."""
        self._database.met_damage = True

    @property
    def is_rebinding(self) -> bool:
        """What is committed may name the wrong patient, so nothing may be fetched for sending."""
        return self._amendments > 0 or self.is_hearing_old_news

    def amend(self, amendment: Amendment) -> None:
        """Runs in the next transaction, after its groups, and again if that one fails."""
        self._amendments += amendment.pauses_sending
        self._batch.amendments.append(amendment)
        self._has_work.set()

    async def amended(self, amendment: Amendment) -> None:
        """As `amend`, and returns once it is on disk. It stands even if the caller is cancelled."""
        committed = asyncio.Event()
        self.amend(amendment)
        self.amend(Amendment(committed=committed.set, pauses_sending=False))
        await committed.wait()

    async def reroute(self, routes: Sequence[Route]) -> None:
        async with self._committing:
            self._routes, self._writer = routes, None
        for route in routes:
            self.arrivals.setdefault(route.destination, asyncio.Event())
        self.amend(Amendment(Writer.release_by_bed))

    def append(self, groups: list[Group]) -> None:
        """`groups` is what one input to one device's core gave."""
        if len(self._batch.steps) >= MAX_UNWRITTEN_STEPS:
            kept = [g for g in groups if g.urgent and not isinstance(g.events[0], Waveform)]
            self.dropped += len(groups) - len(kept)
            groups = kept
        if groups:
            self._batch.steps.append(groups)
            self.window.appended(time.monotonic())
            self._has_work.set()
            if self.failure and self._is_unwritable:
                self.on_unwritable(groups)

    def once_committed(self, callback: Callable[[], None]) -> None:
        """Calls it when everything appended so far is on disk, and never if some was lost."""
        if len(self._batch.steps) < MAX_UNWRITTEN_STEPS:
            self._batch.waiting.append(callback)
            self._has_work.set()

    def delivered(self, destination: str, parcel: Parcel, answer: str | None = None) -> None:
        self.in_doubt.discard(parcel.id)
        self._batch.delivered.append(
            Receipt(
                parcel.id, parcel.position, destination, parcel.association, self._wall_ms(), answer
            )
        )

    def refused(self, parcel_id: int, reason: str) -> None:
        self._batch.refused.append((reason, parcel_id))

    def resend(self, destination: str, parcel_ids: Sequence[int]) -> None:
        self.amend(Amendment(lambda writer: resend(writer.database, destination, parcel_ids)))

    def overturn(self, route: Route, position: int, reason: str) -> None:
        self.amend(Amendment(lambda writer: overturn(writer.database, route, position, reason)))

    async def run(self, wall_ms: Callable[[], int]) -> None:
        """Commits until `stop` is called."""
        self._wall_ms, gather_s = wall_ms, _GATHER_S
        while not self._stopping:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PERIOD_CHECK_S):
                    await self._has_work.wait()
            await asyncio.sleep(gather_s)
            is_busy, began_s = self.unwritten >= _BUSY_STEPS, time.monotonic()
            if not await self.commit(wall_ms):
                await asyncio.sleep(_RETRY_S)
            gather_s = _busy_gather_s(time.monotonic() - began_s) if is_busy else _GATHER_S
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
            if self.failure:
                await self._write_outcomes()
            # A backlog goes in slices, so that the loop keeps reading the devices.
            while len(steps := self._batch.steps) > _SLICE_STEPS:
                self._batch.steps = steps[_SLICE_STEPS:]
                if not await self._write(Batch(steps[:_SLICE_STEPS]), -math.inf):
                    return False
            batch, now_ms = self._batch, wall_ms()
            if batch or not self._writer or self._writer.router.has_due(now_ms):
                self._batch = Batch()
                if not await self._write(batch, now_ms):
                    return False
            if self.failure:
                log.warning("the journal is writable again")
                self.failure = None
            return True

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Runs `work` in a transaction of its own, off the loop. Raises sqlite3.Error.

        Commits wait meanwhile, so it should be short.
        """

        def run(database: sqlite3.Connection) -> T:
            with database:
                database.execute("BEGIN IMMEDIATE")
                return work(database)

        return await self.with_database(run)

    async def with_database(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """As `transact`, but with no transaction."""

        async def locked() -> T:
            async with self._committing:
                try:
                    return await self._off_the_loop(work, self._database)
                except sqlite3.Error as error:
                    self._database.note(error)
                    raise

        # The thread cannot be cancelled, so the lock must outlast a caller that is.
        return await asyncio.shield(locked())

    async def replace_damaged(self, now_ms: int) -> None:
        """Goes on with what can be salvaged, and a new `outbox`. Raises UserError."""

        async def locked() -> None:
            async with self._committing:
                salvaged = await self._off_the_loop(salvage, self.folder, now_ms)
                self._disconnect()
                try:
                    salvaged.report(adopt_draft(self.folder))
                except OSError as error:
                    raise UserError(f"cannot replace the journal: {error.strerror}") from None
                finally:
                    self._writer = None
                    self._connect()
                self.rebindings += 1
                for callback in (*self.on_replaced, *(e.set for e in self.arrivals.values())):
                    callback()

        await asyncio.shield(locked())

    def close(self) -> None:
        if lost := self.dropped + sum(map(len, self._batch.steps)):
            log.error("%d messages never reached the journal and are lost", lost)
            self._disk.shutdown()
            with suppress(sqlite3.Error), self._database:
                self._database.execute("BEGIN IMMEDIATE")
                record_loss(self._database, self._wall_ms(), Cause.UNWRITTEN, None, lost)
        self._resources.close()

    @property
    def _is_unwritable(self) -> bool:
        return bool(self.failure and self.failure.fault is not Fault.LOCKED)

    def _connect(self) -> None:
        self._database = connect(self.folder, _LOCK_WAIT_S)
        # Its own connection, so that nothing is sent before it is committed.
        self._reader = connect(self.folder)
        self.outbox = Outbox(self._reader)

    def _disconnect(self) -> None:
        self.outbox.close()
        self._database.close()

    async def _off_the_loop(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._disk, work, *arguments)

    async def _write_outcomes(self) -> None:
        """Ahead of steps that do not fit, since only what is known to be delivered makes room."""
        while delivered := self._batch.delivered[:_SLICE_STEPS]:
            del self._batch.delivered[:_SLICE_STEPS]
            if not await self._write(Batch(delivered=delivered), -math.inf):
                return

    async def _write(self, batch: Batch, now_ms: float) -> bool:
        dropped = self.dropped if batch.steps else 0
        try:
            self._writer = self._writer or Writer(self._database, self._routes)
            if batch.amendments:  # which may go through days of groups
                changes = await self._off_the_loop(self._writer.write, batch, now_ms)
            else:
                changes = self._writer.write(batch, now_ms)
            if dropped:
                record_loss(self._database, self._wall_ms(), Cause.UNWRITTEN, None, dropped)
            await self._off_the_loop(self._database.commit)
        except sqlite3.Error as error:
            self._keep(batch, error)
            return False
        self.window.committed(len(batch.steps), time.monotonic())
        if dropped:
            log.error("%d messages were lost while the journal could not be written", dropped)
            self.dropped -= dropped
        owed = {each[0] for each in changes.owed}
        self.outbox.offer(changes.groups)
        if pauses := sum(each.pauses_sending for each in batch.amendments):
            self._amendments -= pauses
            self.rebindings += 1
            self.outbox.forget_patients()
            owed = set(self.arrivals)
        for callback in (*(each.committed for each in batch.amendments), *batch.waiting):
            callback()
        for destination in owed & self.arrivals.keys():
            self.arrivals[destination].set()
        for observer in self.on_commit if batch.steps else ():
            observer(batch.steps)
        return True

    def _keep(self, batch: Batch, error: sqlite3.Error) -> None:
        with suppress(sqlite3.Error):
            self._database.rollback()
        self._database.note(error)
        self._writer = None
        self._batch = batch + self._batch
        attempts = self.failure.attempts + 1 if self.failure else 1
        was_unwritable = self._is_unwritable
        self.failure = Failure(fault_of(error), str(error), attempts)
        if self._is_unwritable and not was_unwritable:
            for step in self._batch.steps:
                self.on_unwritable(step)
        is_brief = self.failure.fault is Fault.LOCKED and attempts <= 3
        if attempts in (1, 20, 120) or attempts % _LOG_EVERY_ATTEMPTS == 0 or is_brief:
            log.error(
                "cannot write the journal (%s): nothing new is sent; %d frames wait in memory, "
                "%d messages are lost",
                *(error, self.unwritten, self.dropped),
            )
