"""Building a new journal from a damaged one, which is only read. Every id stays the same."""

import logging
import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from gateway.journal._database import migrate
from gateway.journal._folder import DRAFT_NAME, FILE_NAME, create_private, remove_database
from gateway.journal._losses import DAMAGED_AT, Cause, distrust_census, record_loss
from gateway.journal._meta import write_meta
from gateway.journal._remains import LAST_ROWID, Remains, Row
from gateway.journal._room import RESERVE_BYTES, release_reserve
from gateway.journal._routing import UNASSIGNED, Lane
from gateway.journal._wreck import open_wreck
from gateway.model._errors import UserError, describe

HISTORY_S = 30.0  # nothing is committed meanwhile, so delivered data gets no longer than this

_WINDOW = 5000  # positions
_UNKNOWN_IDS = 2**32  # skipped where the last id given out cannot be read
_HISTORY = ("groups", "sent")
_NEEDING_GROUPS = ("outbox", "latest", "open_alarms", "last_results", "corrections")
_GONE = "position NOT IN (SELECT position FROM groups)"
_UNKNOWN_PATIENT = "association NOT IN (SELECT id FROM associations)"

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Salvaged:
    parcels: int
    lost: int
    is_count_whole: bool
    has_all_history: bool

    def report(self, aside: Path | None) -> None:
        log.error(
            "the journal was damaged and is now in %s; %d undelivered messages were salvaged, "
            "%d%s are lost%s",
            *(aside, self.parcels, self.lost),
            "" if self.is_count_whole else " and an unknown number more",
            "" if self.has_all_history else "; some delivered history was left behind",
        )


def salvage(folder: Path, now_ms: int) -> Salvaged:
    """Leaves the new journal as the folder's draft. Raises UserError."""
    draft = folder / DRAFT_NAME
    try:
        with ExitStack() as undo, ExitStack() as stack:
            remove_database(draft)
            undo.callback(remove_database, draft)
            release_reserve(folder)
            old, version = stack.enter_context(open_wreck(folder))
            create_private(draft)
            new = stack.enter_context(closing(sqlite3.connect(draft, isolation_level=None)))
            # A draft that fails is thrown away, and a whole one is synced when it is adopted.
            new.executescript("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF")
            salvaged = _Salvage(Remains(old), new, folder).run(version, now_ms)
            undo.pop_all()
    except (sqlite3.Error, OSError) as error:
        raise UserError(
            f"{folder / FILE_NAME}: is damaged, and cannot be salvaged: {describe(error)}"
        ) from None
    return salvaged


class _Salvage:
    def __init__(self, old: Remains, new: sqlite3.Connection, folder: Path) -> None:
        self._old, self._new, self._folder = old, new, folder

    def run(self, version: int, now_ms: int) -> Salvaged:
        old, new = self._old, self._new
        migrate(new, 0, version)
        query = "SELECT name, sql LIKE '%WITHOUT ROWID' FROM sqlite_master WHERE type = 'table'"
        tables = dict(new.execute(f"{query} AND name NOT LIKE 'sqlite%'").fetchall())
        new.execute("BEGIN")
        for table in tables.keys() - _HISTORY:
            self._insert(table, self._keyed(table) if tables[table] else old.by_rowid(table))
        if "outbox" in old.damaged:
            # With no note, a held parcel would pass for one that waits only for a patient.
            notes = dict.fromkeys((Lane.HELD, Lane.REFUSED), "salvaged")
            self._insert("outbox", ((*r, notes.get(r[2])) for r in old.parcels_from_indexes()))
        referring = tables.keys() & {*_NEEDING_GROUPS, "periods"}  # a table up to schema 2
        needed = (f"SELECT position FROM {table}" for table in referring)
        positions = new.execute(" UNION ".join(needed))
        while chunk := positions.fetchmany(_WINDOW):
            self._insert("groups", old.groups_at([position for (position,) in chunk]))
        last = self._continue_ids(tables)
        has_all_history = self._copy_history(last, "sent" in tables)
        new.execute("COMMIT")
        migrate(new, version)
        new.execute("BEGIN")
        lost = self._drop_loose_ends()
        for destination, count in lost.items():
            record_loss(new, now_ms, Cause.DAMAGE, destination, count)
        if old.may_miss_parcels:
            record_loss(new, now_ms, Cause.DAMAGE, None, 0)
        if "census" in old.damaged:
            distrust_census(new, now_ms)
        write_meta(new, DAMAGED_AT, 0)
        new.execute("COMMIT")
        (parcels,) = new.execute("SELECT count(*) FROM outbox").fetchone()
        has_all_history &= old.damaged.isdisjoint(_HISTORY)
        return Salvaged(parcels, lost.total(), not old.may_miss_parcels, has_all_history)

    def _keyed(self, table: str, where: str = "") -> Iterable[Row]:
        query = "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk"
        keys = [name for (name,) in self._new.execute(query, (table,))]
        return self._old.from_both_ends(table, keys, where=where)

    def _insert(self, table: str, rows: Iterable[Row]) -> None:
        rows = iter(rows)
        if first := next(rows, None):
            sql = f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(first))})"
            self._new.execute(sql, first)
            self._new.executemany(sql, rows)

    def _continue_ids(self, tables: Iterable[str]) -> int:
        """Couriers and receipts refer to the old ids. Returns the last position, if it is known."""
        given: dict[str, int] = dict(self._old.by_rowid("sqlite_sequence"))
        is_whole = "sqlite_sequence" not in self._old.damaged
        for table in {"groups", "outbox", "audit"}.intersection(tables):
            (last,) = self._new.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()
            last = max(last, given.get(table, 0)) + (0 if is_whole else _UNKNOWN_IDS)
            self._new.execute("DELETE FROM sqlite_sequence WHERE name = ?", (table,))
            self._new.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (table, last))
        return int(given.get("groups", 0 if is_whole else LAST_ROWID))

    def _copy_history(self, last: int, with_receipts: bool) -> bool:
        """Newest first, while time and room last. Returns whether they did."""
        deadline_s = time.monotonic() + HISTORY_S
        while last > 0:
            query = "SELECT max(position) FROM groups WHERE position <= ?"
            if found := self._old.query("groups", query, last):
                last = min(last, found[0][0] or 0)
            elif not any(self._old.by_rowid("groups", 0, last)):
                break
            has_room = shutil.disk_usage(self._folder).free >= RESERVE_BYTES
            if time.monotonic() > deadline_s or not has_room:
                return False
            first = 0 if last == LAST_ROWID else last - _WINDOW + 1
            query = "SELECT count(*) FROM groups WHERE position BETWEEN ? AND ?"
            if self._new.execute(query, (first, last)).fetchone()[0] <= last - first:
                self._insert("groups", self._old.by_rowid("groups", first, last))
            if with_receipts:
                where = f"WHERE position BETWEEN {first} AND {last}"
                self._insert("sent", self._keyed("sent", where))
            last = first - 1
        return True

    def _drop_loose_ends(self) -> Counter[str]:
        """A reference to a lost row would come to mean the next device or patient given its id."""
        execute = self._new.execute
        execute("DELETE FROM groups WHERE source NOT IN (SELECT id FROM sources)")
        nameless = f"position IN (SELECT position FROM groups WHERE {_UNKNOWN_PATIENT}"
        nameless += " AND kind IN ('reading', 'waveform'))"
        execute(
            f"UPDATE outbox SET lane = ?1, note = ?2 WHERE lane != ?1 AND {nameless}",
            (Lane.HELD, UNASSIGNED),
        )
        execute(
            "UPDATE open_periods SET hold = coalesce(hold, ?)"
            f" WHERE latest IN (SELECT id FROM latest WHERE {nameless})",
            (UNASSIGNED,),
        )
        for table in ("groups", "sent"):
            execute(f"UPDATE {table} SET association = NULL WHERE {_UNKNOWN_PATIENT}")
        execute(f"DELETE FROM corrections WHERE {_UNKNOWN_PATIENT}")
        lost: Counter[str] = Counter()
        emptied = "latest NOT IN (SELECT id FROM latest JOIN groups USING (position))"
        for rows in (f"outbox WHERE {_GONE}", f"open_periods WHERE {emptied}"):
            lost.update(name for (name,) in execute(f"SELECT destination FROM {rows}"))
        execute(f"DELETE FROM open_periods WHERE {emptied}")
        for table in (*_NEEDING_GROUPS, "sent"):
            execute(f"DELETE FROM {table} WHERE {_GONE}")
        return lost
