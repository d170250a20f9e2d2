"""Looks after the journal: retention, a full disk, damage, and the alarms that tell of them."""

import asyncio
import logging
import math
import sqlite3
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from gateway.config._storage import StorageTable
from gateway.journal._ages import last_mark_ms, write_mark
from gateway.journal._faults import Fault
from gateway.journal._folder import FILE_NAME
from gateway.journal._journal import Journal
from gateway.journal._losses import DAMAGED_AT, LOST_AT, Cause, lost_by_cause
from gateway.journal._meta import read_meta, write_meta
from gateway.journal._opening import CHECKED_AT_START_BYTES, finds_damage
from gateway.journal._retention import Retention
from gateway.journal._room import Reserve, Room, measure
from gateway.model._errors import UserError, describe
from gateway.model._events import Group
from gateway.model._time import Instant

LOW_BYTES = 200 * 10**6  # without min_free
NOTICE_MS = 3_600_000  # how long data_lost and journal_damaged outlast their cause

_TICK_S = 1.0
_MARK_EVERY_S = 60.0
_REPEAT_MS = 60_000  # of a log line, or of a salvage that failed
_CHECK_EVERY_MS = 86_400_000
_SETTLED_AFTER_S = 60.0  # on a disk that is all but full, commits fail and succeed by turns
_LOCKED_ATTEMPTS = 10  # another process may have the journal for a moment

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class StorageStatus:
    state: str  # ok, low, lost, damaged, full or failed
    sentence: str
    journal_bytes: int
    free_bytes: int
    unwritten: int  # frames that wait in memory
    lost: dict[str, int]  # messages by cause, in the journal's whole life

    @property
    def is_writable(self) -> bool:
        return self.state not in ("full", "failed")


class Keeper:
    def __init__(
        self,
        journal: Journal,
        table: StorageTable,
        clock: Callable[[], Instant],
        set_alarm: Callable[[str, bool], list[Group]],
        bypass: Callable[[Group], None],
    ) -> None:
        self.table = table
        self._journal = journal
        self._clock = clock
        self._set_alarm = set_alarm
        self._bypass = bypass
        self._retention = Retention(journal, lambda: clock().wall_ms)
        self._reserve = Reserve(journal.folder)
        self._room = Room(0, 0, 0, 0)
        self._is_low = False
        self._failed_s = -math.inf
        self._lost: dict[str, int] = {}
        self._noticed_ms: dict[str, int] = {}
        self._started_s: float | None = None  # on the monotonic clock, had it run without a break
        self._last_ms: dict[str, int] = {}
        self._uncommitted: dict[str, Group] = {}  # the latest news of each alarm

    async def run(self) -> None:
        """Until it is cancelled. A long pruning or check holds up no alarm."""
        await self.watch()
        try:
            async with asyncio.TaskGroup() as tasks:
                for work in (self.watch, self.prune, self.check):
                    tasks.create_task(_repeat(work))
        finally:
            self._log_losses()

    def status(self) -> StorageStatus:
        journal, room, lost = self._journal, self._room, dict(self._lost)
        if journal.dropped:
            lost[Cause.UNWRITTEN.value] = lost.get(Cause.UNWRITTEN, 0) + journal.dropped
        return StorageStatus(
            *self._state(), room.file_bytes, room.free_bytes, journal.unwritten, lost
        )

    async def watch(self) -> None:
        if self._has_failed:
            self._failed_s = self._clock().monotonic_s
        if self._journal.is_damaged and self._is_due("salvage", _REPEAT_MS):
            self._tell("journal_damaged", True)
            self._send_uncommitted()
            try:
                await self._journal.replace_damaged(self._clock().wall_ms)
            except UserError as error:
                log.error("%s", error)
        with suppress(sqlite3.Error, OSError):  # the next commit meets it too, and reports it
            await self._journal.with_database(self._look)
            await self._journal.transact(self._mark)
        self._judge_room()
        may_fail_again = self._clock().monotonic_s - self._failed_s < _SETTLED_AFTER_S
        alarms = {
            "storage_failed": self._has_failed or (self._is_low and may_fail_again),
            "storage_low": self._is_low,
            "journal_damaged": self._journal.is_damaged or self._is_recent(DAMAGED_AT),
            "data_lost": bool(self._journal.dropped) or self._is_recent(LOST_AT),
        }
        for condition, active in alarms.items():
            if active or self._started_s is not None:  # unread is not the same as ended
                self._tell(condition, active)
        if self._has_failed:
            self._send_uncommitted()

    async def prune(self) -> None:
        try:
            if self._started_s is not None and not self._journal.is_damaged:
                await self._retention.prune(self.table, self._ran_ms())
        except (sqlite3.Error, OSError) as error:
            if self._is_due("pruning failed", 10 * _REPEAT_MS):
                log.warning("cannot prune the journal: %s", describe(error))
        finally:
            if self._retention.lost and self._is_due("losses", _REPEAT_MS):
                self._log_losses()

    async def check(self) -> None:
        """Finds damage in pages that nothing reads until they matter."""
        is_first = "check" not in self._last_ms
        is_done = is_first and self._room.file_bytes <= CHECKED_AT_START_BYTES
        if self._is_due("check", _CHECK_EVERY_MS) and not is_done:
            path, cancelled = self._journal.folder / FILE_NAME, threading.Event()
            outbox = self._journal.outbox
            try:
                found = await asyncio.to_thread(finds_damage, path, cancelled.is_set)
            finally:
                cancelled.set()
            if found and outbox is self._journal.outbox:  # not replaced meanwhile
                self._journal.note_damage()

    @property
    def _has_failed(self) -> bool:
        failure = self._journal.failure
        if failure and failure.fault is Fault.LOCKED:
            return failure.attempts >= _LOCKED_ATTEMPTS
        return failure is not None

    def _state(self) -> tuple[str, str]:
        if (failure := self._journal.failure) and self._has_failed:
            state = "full" if failure.fault is Fault.FULL else "failed"
            return state, f"The journal cannot be written ({failure.reason}); nothing new is sent."
        if self._journal.is_damaged:
            return "damaged", "The journal is damaged, and is being salvaged."
        if self._is_recent(DAMAGED_AT):
            return "damaged", "A damaged journal was set aside and salvaged in the last hour."
        if self._is_recent(LOST_AT):
            return "lost", "Undelivered data was lost in the last hour."
        return ("low", self._shortage()) if self._is_low else ("ok", "The journal is in order.")

    def _shortage(self) -> str:
        if self._retention.is_crowded:
            return "What cannot be pruned nearly fills storage.max_size."
        return f"The journal has room for only {self._room.free_bytes // 10**6} MB more."

    def _judge_room(self) -> None:
        # Pruning holds the room at min_free, so only well under that is it failing to.
        low_bytes = self.table.min_free / 2 if self.table.min_free else LOW_BYTES
        is_short = self._room.free_bytes < low_bytes * (1.25 if self._is_low else 1)
        was_low = self._is_low
        self._is_low = self._retention.is_crowded or (is_short and self._room.used_bytes > 0)
        if self._is_low and not was_low:
            log.warning("%s", self._shortage())
        elif was_low and not self._is_low:
            log.info("the journal has room again")

    def _look(self, database: sqlite3.Connection) -> None:
        failure = self._journal.failure
        self._reserve.tend(database, is_full=bool(failure and failure.fault is Fault.FULL))
        self._room = measure(database, self._journal.folder)
        if self._started_s is None:
            self._started_s = self._clock().monotonic_s - (last_mark_ms(database) + 1) / 1000
        self._lost = lost_by_cause(database)
        for name in (LOST_AT, DAMAGED_AT):
            if (at_ms := read_meta(database, name)) is not None:
                self._noticed_ms[name] = at_ms or self._ran_ms()

    def _mark(self, database: sqlite3.Connection) -> None:
        for name in (LOST_AT, DAMAGED_AT):
            if read_meta(database, name) == 0:
                write_meta(database, name, self._ran_ms())
        ages_s = (self.table.keep, self.table.keep_waveforms, self.table.keep_audit)
        if self._is_due("mark", 1000 * min(_MARK_EVERY_S, *((s or math.inf) / 10 for s in ages_s))):
            write_mark(database, self._ran_ms())

    def _tell(self, condition: str, active: bool) -> None:
        def forget(group: Group) -> None:
            if self._uncommitted.get(condition) is group:
                del self._uncommitted[condition]

        for group in self._set_alarm(condition, active):
            self._uncommitted[condition] = group
            self._journal.once_committed(partial(forget, group))

    def _send_uncommitted(self) -> None:
        for group in self._uncommitted.values():
            self._bypass(group)
        self._uncommitted.clear()

    def _log_losses(self) -> None:
        while self._retention.lost:
            log.error(
                "%s: %d undelivered messages were deleted to keep within storage.max_size",
                *self._retention.lost.popitem(),
            )

    def _ran_ms(self) -> int:
        return math.ceil((self._clock().monotonic_s - (self._started_s or 0)) * 1000)

    def _is_recent(self, name: str) -> bool:
        return self._ran_ms() - self._noticed_ms.get(name, -math.inf) < NOTICE_MS

    def _is_due(self, chore: str, every_ms: float) -> bool:
        now_ms = int(self._clock().monotonic_s * 1000)
        is_due = now_ms - self._last_ms.get(chore, -math.inf) >= every_ms
        if is_due:
            self._last_ms[chore] = now_ms
        return is_due


async def _repeat(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(_TICK_S)
        await work()
