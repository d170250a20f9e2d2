"""Keeps the census and the journal in step.

A notice changes the census at once, so the next reading has the new patient. What it changes in
the journal goes into the next commit, and nothing is sent until then.
"""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Sequence
from typing import TypeVar

from gateway.config._site import Site
from gateway.core.census._census import Census, Outcome
from gateway.journal import _audit as audit
from gateway.journal._census_codec import load_roll, store_rows, unstored_rows
from gateway.journal._history import last_live_ms, posts
from gateway.journal._journal import Journal
from gateway.journal._losses import stale_since_ms
from gateway.journal._meta import last_id, read_meta, write_meta
from gateway.journal._rebinding import Doubts, Rebinder, note_clock_set_back, rename
from gateway.journal._writer import Amendment, Writer
from gateway.model._notices import Association, Change, Notice, Tie
from gateway.model._time import Instant

MEMORY_MS = 90 * 86_400_000  # of people who have left
COMMIT_WAIT_S = 10.0

_MAX_UNWRITTEN = 50_000  # notices
_CLOCK_SLACK_MS = 2000

T = TypeVar("T")

log = logging.getLogger(__name__)


class Registrar:
    def __init__(self, site: Site, journal: Journal, clock: Callable[[], Instant]) -> None:
        self._journal = journal
        self._clock = clock
        self._unwritten_digests: set[str] = set()
        database = journal.outbox.database
        roll, is_whole = load_roll(database)
        self.census = Census(roll)
        for _, device, bed in posts(database):
            self.census.post(device, bed)
        self._beds: dict[str, str | None] = read_meta(database, "beds", {})
        crashed = read_meta(database, "is_sending")
        ids, up_to = read_meta(database, "doubts", ([], 0))
        journal.in_doubt.update(ids)
        self._doubt_up_to = last_id(database, "outbox") if crashed else up_to

        now_ms = clock().wall_ms
        last_ms = max(read_meta(database, "notice_ms", 0), last_live_ms(database))
        if now_ms < last_ms - _CLOCK_SLACK_MS:
            self.clock_set_back(last_ms, now_ms)
        self.configure(site)
        if stale_ms := stale_since_ms(database, is_whole, now_ms):
            self.empty_beds(stale_ms)
            self._amend(lambda writer: write_meta(writer.database, "census_stale_ms", None))
            self.store_afresh()
        self.forget_the_past()

    def configure(self, site: Site) -> None:
        if site.adt:
            self.census.max_lead_ms = site.adt.max_lead * 1000
        for device in site.devices:
            self.census.post(device.id, device.spec.source.bed)
        patients = {device.id: device.spec.patient for device in site.devices}
        for change in self.census.configuration_changes(patients):
            self._note("configuration", [change])
        self._follow_moved_devices(site)

    def empty_beds(self, since_ms: int) -> None:
        log.warning("news of patients may have been missed, so every bed counts as empty")
        since_ms = min(since_ms, self._clock().wall_ms)
        self._note("census emptied", self.census.emptying_changes(), since_ms)

    def start_sending(self) -> None:
        """From now on, a crash leaves it open what the receivers have got."""

        def write(writer: Writer) -> None:
            write_meta(writer.database, "is_sending", True)

        self._amend(write)

    def stop_sending(self) -> None:
        def write(writer: Writer) -> None:
            waiting = "SELECT 1 FROM outbox WHERE id = ?"
            ids = [
                each for each in doubts.ids if writer.database.execute(waiting, (each,)).fetchone()
            ]
            write_meta(writer.database, "doubts", (ids, doubts.up_to))
            write_meta(writer.database, "is_sending", None)

        doubts = self._doubts()
        self._amend(write)

    async def submit(self, notice: Notice) -> None:
        """Takes effect before the first await, and returns once it is on disk. Raises OSError."""
        if len(self._unwritten_digests) >= _MAX_UNWRITTEN:
            raise TimeoutError
        is_resend = notice.digest and self._is_resend(notice.digest)
        await self._committed(Amendment(pauses_sending=False) if is_resend else self._apply(notice))

    async def amend(self, write: Callable[[Writer], T]) -> T:
        """Raises TimeoutError if the disk refuses. It is still written as soon as it can be."""
        results: list[T] = []
        await self._committed(Amendment(lambda writer: results.append(write(writer))))
        return results[-1]

    def clock_set_back(self, from_ms: int, to_ms: int) -> None:
        log.warning("the clock was set back by %.1f s", (from_ms - to_ms) / 1000)
        self.census.clock_set_back(from_ms, to_ms)
        rows = unstored_rows(self.census.roll)

        def write(writer: Writer) -> None:
            store_rows(writer.database, rows)
            note_clock_set_back(writer, from_ms, to_ms)
            write_meta(writer.database, "notice_ms", to_ms)

        self._amend(write)

    def forget_the_past(self) -> None:
        self.census.forget_before(self._clock().wall_ms - MEMORY_MS)
        if rows := unstored_rows(self.census.roll):
            self._amend(lambda writer: store_rows(writer.database, rows))

    def store_afresh(self) -> None:
        """For a journal whose own copy of the census is not whole."""
        rows = unstored_rows(self.census.roll, everything=True)

        def write(writer: Writer) -> None:
            writer.database.execute("DELETE FROM census")
            store_rows(writer.database, rows)
            write_meta(writer.database, "census_stale_ms", None)

        self._amend(write)

    def _follow_moved_devices(self, site: Site) -> None:
        """What an operator said of a device in one bed must not overrule the feed in another."""
        now_ms, beds = self._clock().wall_ms, dict(self._beds)
        for device in site.devices:
            place = self.census.post(device.id, device.spec.source.bed).location
            beds[device.id] = bed = place.key if place else None
            has_moved = self._beds.get(device.id) not in (None, bed)
            if has_moved and self.census.is_associated_by_hand(device.id, now_ms):
                log.warning("%s: its bed has changed, which ends its association", device.id)
                self._note("bed changed", [Association(Tie.FOLLOW, device.id)])
        if beds != self._beds:
            self._beds = beds
            self._amend(lambda writer: write_meta(writer.database, "beds", beds))

    def _is_resend(self, digest: str) -> bool:
        if digest in self._unwritten_digests:
            return True
        try:
            return audit.has_digest(self._journal.outbox.database, digest)
        except sqlite3.Error as error:  # no fault of the message, so it must be sent again
            raise OSError(str(error)) from None

    async def _committed(self, amendment: Amendment) -> None:
        async with asyncio.timeout(COMMIT_WAIT_S):
            await self._journal.amended(amendment)

    def _amend(self, write: Callable[[Writer], object]) -> None:
        self._journal.amend(Amendment(write))

    def _doubts(self) -> Doubts:
        return Doubts(frozenset(self._journal.in_doubt), self._doubt_up_to)

    def _note(self, event: str, changes: Sequence[Change], time_ms: int | None = None) -> None:
        origin = "config" if event == "configuration" else "gateway"
        self._journal.amend(self._apply(Notice(origin, event, tuple(changes), time_ms)))

    def _apply(self, notice: Notice) -> Amendment:
        """Changes the census, and returns what the journal must do to follow."""
        now_ms = self._clock().wall_ms
        outcome = self.census.apply(notice, now_ms)
        rows, doubts = unstored_rows(self.census.roll), self._doubts()
        entry = audit.notice_entry(notice, outcome, now_ms)
        _log(notice, outcome, now_ms)
        if digest := notice.digest:
            self._unwritten_digests.add(digest)

        def write(writer: Writer) -> None:
            store_rows(writer.database, rows)
            for old_key, patient in outcome.renamed:
                rename(writer, old_key, patient)
            by_hand = notice.origin == "hand"
            rebound = sum(
                Rebinder(writer, post.device, doubts).follow(post.bed, timeline, spans, by_hand)
                for post, timeline, spans in outcome.changed
            )
            audit.write_entry(writer.database, now_ms, entry | {"groups": rebound}, digest)
            write_meta(writer.database, "notice_ms", now_ms)

        def committed() -> None:
            self._unwritten_digests.discard(digest or "")

        # Most of a hospital's feed is about other beds.
        return Amendment(write, committed, pauses_sending=bool(outcome.changed or outcome.renamed))


def _log(notice: Notice, outcome: Outcome, now_ms: int) -> None:
    for post, _, spans in outcome.changed:
        if notice.origin != "config":
            is_late = any(span.before.patient and span.from_ms < now_ms - 1000 for span in spans)
            advice = " in the past; see `vitalgate patients corrections`" if is_late else ""
            log.info("%s: %s changes the patient%s", post.device, notice.event, advice)
        if any(span.binding.rivals and span.until_ms > now_ms for span in spans):
            log.warning("%s: the patient is in doubt; see `vitalgate patients list`", post.device)
