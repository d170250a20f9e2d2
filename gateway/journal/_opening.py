"""Taking over a state folder at start, whatever the last run or the disk has left in it."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO

from gateway.journal._database import CannotOpen, connect, connect_read_only
from gateway.journal._faults import Fault, fault_of
from gateway.journal._folder import (
    DRAFT_NAME,
    FILE_NAME,
    LOCK_NAME,
    adopt_draft,
    lock_folder,
    remove_database,
)
from gateway.journal._room import release_reserve
from gateway.journal._salvage import salvage
from gateway.journal._wreck import is_foreign
from gateway.model._errors import UserError

CHECKED_AT_START_BYTES = 64 * 2**20  # the keeper checks a larger one while the gateway runs

# What the start reads before the keeper can step in.
_NEEDED_AT_START = (
    *("meta", "census", "devices", "records", "outbox", "deliveries"),
    *("latest", "open_periods"),
)
_GROUPS_AT_START = ("open_alarms", "last_results", "periods")


def open_folder(folder: Path) -> IO[bytes]:
    """Returns its lock, once its journal is sound and of this release's schema."""
    path = folder / FILE_NAME
    if not (folder / LOCK_NAME).exists() and is_foreign(path):
        raise UserError(f"{path}: not a Vitalgate journal")
    with ExitStack() as stack:
        lock = stack.enter_context(lock_folder(folder))
        remove_database(folder / DRAFT_NAME)
        try:
            is_sound = _is_sound(folder)
        except CannotOpen as error:
            if error.fault is Fault.LOCKED or not release_reserve(folder):
                raise
            is_sound = _is_sound(folder)
        if not is_sound:
            salvage(folder, time.time_ns() // 1_000_000).report(adopt_draft(folder))
        stack.pop_all()
    return lock


def finds_damage(path: Path, is_cancelled: Callable[[], bool]) -> bool:
    """Reads every page, through a connection of its own."""
    try:
        with closing(connect_read_only(path)) as database:
            database.set_progress_handler(is_cancelled, 10_000)
            return not _passes(database)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        return fault_of(error) is Fault.DAMAGED


def _passes(database: sqlite3.Connection, table: str = "1") -> bool:
    return database.execute(f"PRAGMA quick_check({table})").fetchall() == [("ok",)]


def _is_sound(folder: Path) -> bool:
    path = folder / FILE_NAME
    try:
        with closing(connect(folder)) as database:
            if path.stat().st_size <= CHECKED_AT_START_BYTES:
                return _passes(database)
            for table in _GROUPS_AT_START:
                database.execute(
                    f"SELECT * FROM {table} JOIN groups USING (position)"
                    " JOIN sources ON sources.id = source"
                    " LEFT JOIN associations ON associations.id = association"
                ).fetchall()
            return all(_passes(database, table) for table in _NEEDED_AT_START)
    except CannotOpen as error:
        if error.fault is not Fault.DAMAGED:
            raise
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if fault_of(error) is not Fault.DAMAGED:
            raise CannotOpen(path, error) from None
    return False
