"""What to prune next, by the [storage] table."""

import asyncio
import sqlite3
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gateway.config._storage import StorageTable
from gateway.journal._ages import reached_by
from gateway.journal._journal import Journal
from gateway.journal._meta import last_id
from gateway.journal._pruning import (
    EVERYTHING,
    LAST_RESORTS,
    WAVEFORMS,
    Selection,
    Slice,
    prune_audit,
    prune_groups,
    prune_records,
)
from gateway.journal._room import RESERVE_BYTES, Room, measure

_MARGIN = 0.05  # pruning goes this far past a limit, so that it does not start again at once
_HEADROOM = 0.1  # of max_size: delivered data stays out of it, so a backlog in it is a warning
# The last resort spares the newest groups. Otherwise an audit trail that outgrew max_size would
# have every message deleted before it could be sent.
_BYTES_PER_SPARED_GROUP = 5000
_REST_S = 0.002  # between slices, so that a waiting commit goes first
_REVISIT_MS = 10_000
_REVISIT_MS_PER_ROW = 1  # so looking at a backlog again takes well under 1 % of the time
_RECORDS_EVERY_MS = 3_600_000


@dataclass(slots=True)
class _Sweep:
    """Moves on through the journal, and now and then returns to what it had to leave."""

    reached: int = 0
    kept: int = 0
    began_ms: int = 0

    def revisit(self, ran_ms: int) -> None:
        if ran_ms - self.began_ms >= _REVISIT_MS + self.kept * _REVISIT_MS_PER_ROW:
            self.reached, self.kept, self.began_ms = 0, 0, ran_ms


def free_wanted(table: StorageTable) -> int:
    """A `max_size` that the disk turns out not to hold still lets delivered data make way."""
    return table.min_free or (RESERVE_BYTES if table.max_size else 0)


class Retention:
    def __init__(self, journal: Journal, wall_ms: Callable[[], int]) -> None:
        self.lost: Counter[str] = Counter()  # by destination, for the caller to report and clear
        self.is_crowded = False  # what cannot be pruned takes most of max_size
        self._journal = journal
        self._wall_ms = wall_ms
        self._by_age = {WAVEFORMS: _Sweep(), EVERYTHING: _Sweep()}
        self._by_size = {WAVEFORMS: _Sweep(), EVERYTHING: _Sweep()}
        self._records_ms = -_RECORDS_EVERY_MS

    async def prune(self, table: StorageTable, ran_ms: int) -> None:
        """Until nothing is left to do. Raises sqlite3.Error."""
        for selection, keep_s in ((WAVEFORMS, table.keep_waveforms), (EVERYTHING, table.keep)):
            if keep_s:
                until, _ = await self._reached_by(ran_ms - keep_s * 1000)
                self._by_age[selection].revisit(ran_ms)
                await self._sweep(selection, self._by_age[selection], until)
        if table.keep_audit:
            _, until = await self._reached_by(ran_ms - table.keep_audit * 1000)
            while await self._journal.transact(partial(prune_audit, until=until)):  # noqa: ASYNC110
                await asyncio.sleep(_REST_S)
        if (table.keep or free_wanted(table)) and ran_ms - self._records_ms >= _RECORDS_EVERY_MS:
            device: str | None = ""
            while device is not None:
                device = await self._journal.transact(partial(prune_records, after=device))
                await asyncio.sleep(_REST_S)
            self._records_ms = ran_ms
        if free_wanted(table):
            await self._make_room(table.max_size or 2**62, free_wanted(table), ran_ms)
        else:
            self.is_crowded = False

    async def _make_room(self, max_bytes: int, free_bytes: int, ran_ms: int) -> None:
        def fits(room: Room, margin: float) -> bool:
            return room.used_bytes <= max_bytes * (1 - margin)

        def is_enough(room: Room, margin: float = _MARGIN) -> bool:
            return fits(room, margin + _HEADROOM) and room.free_bytes >= free_bytes * (1 + margin)

        room = await self._room()
        is_over = not fits(room, 0)
        if self.is_crowded or not is_enough(room, 0):
            until = await self._journal.with_database(partial(last_id, table="groups"))
            if is_over:  # nothing undelivered may go on the strength of an old look
                self._by_size = {selection: _Sweep(began_ms=ran_ms) for selection in self._by_size}
            for selection, sweep in self._by_size.items():
                sweep.revisit(ran_ms)
                await self._sweep(selection, sweep, until, is_enough)
            room = await self._room()
            has_no_more = self._by_size[EVERYTHING].reached >= until
            self.is_crowded = has_no_more and not fits(room, _MARGIN + _HEADROOM)
            if is_over and has_no_more and not fits(room, 0):
                until -= max_bytes // _BYTES_PER_SPARED_GROUP
                for selection in LAST_RESORTS:
                    await self._sweep(selection, _Sweep(), until, partial(fits, margin=_MARGIN))

    async def _sweep(
        self,
        selection: Selection,
        sweep: _Sweep,
        until: int,
        is_enough: Callable[[Room], bool] | None = None,
    ) -> None:
        def step(database: sqlite3.Connection) -> Slice | None:
            if is_enough and is_enough(measure(database, self._journal.folder)):
                return None
            return prune_groups(database, selection, sweep.reached, until, self._wall_ms())

        while sweep.reached < until and (done := await self._journal.transact(step)):
            sweep.reached = done.reached
            sweep.kept += done.kept
            self.lost += done.lost
            await asyncio.sleep(_REST_S)

    async def _room(self) -> Room:
        return await self._journal.with_database(partial(measure, folder=self._journal.folder))

    async def _reached_by(self, ran_ms: float) -> tuple[int, int]:
        return await self._journal.with_database(partial(reached_by, ran_ms=ran_ms))
