"""How much room the journal has, and the reserve that lets it be pruned on a full disk.

Deleting rows needs room in the WAL, and emptying the WAL needs room in the main file. The reserve
is given up for those two, and until it is back the main file may not grow into its place.
"""

import os
import resource
import shutil
import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.journal._database import WAL_LIMIT_BYTES
from gateway.journal._folder import FILE_NAME, RESERVE_NAME

RESERVE_BYTES = 2 * WAL_LIMIT_BYTES

# A short trial on a roomy disk leaves no reserve behind.
_TRIAL_PAGES, _TIGHT_BYTES = 256, 10**9
_NO_LIMIT_PAGES = 2**30 - 1
_CHECKPOINT_PAGES = 1000


@dataclass(frozen=True, slots=True)
class Room:
    used_bytes: int  # the pages that hold rows
    file_bytes: int  # with the free pages and the WAL
    wal_bytes: int
    free_bytes: int  # what it can still take: its own free pages, and what it may grow by


def release_reserve(folder: Path) -> bool:
    try:
        (folder / RESERVE_NAME).unlink()
    except OSError:
        return False
    return True


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _pragma(database: sqlite3.Connection, text: str) -> int:
    return int(database.execute(f"PRAGMA {text}").fetchone()[0])


def measure(database: sqlite3.Connection, folder: Path) -> Room:
    page, pages, spare, most = (
        _pragma(database, name)
        for name in ("page_size", "page_count", "freelist_count", "max_page_count")
    )
    main, wal = _size(folder / FILE_NAME), _size(folder / f"{FILE_NAME}-wal")
    on_disk = shutil.disk_usage(folder).free + main - pages * page  # the WAL's pages are to come
    growth = max(0, min(on_disk, (most - pages) * page))
    return Room((pages - spare) * page, main + wal, wal, growth + spare * page)


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._is_limiting = False

    def tend(self, database: sqlite3.Connection, is_full: bool) -> None:
        """Outside a transaction, on the connection that writes."""
        path, page = self._folder / RESERVE_NAME, _pragma(database, "page_size")
        disk = shutil.disk_usage(self._folder)
        size = min(RESERVE_BYTES, disk.total // 4)
        file_limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        limits = [file_limit] if file_limit >= 0 else []  # pages past it could never leave the WAL
        wal_bytes = min([size, *limits])
        is_wanted = disk.free < _TIGHT_BYTES or _pragma(database, "page_count") > _TRIAL_PAGES
        if is_full:
            release_reserve(self._folder)
        elif is_wanted and _size(path) < size == wal_bytes and disk.free >= 2 * size:
            self._claim(path, size)
        free = shutil.disk_usage(self._folder).free
        if _size(path) < size and free < 2 * size:
            limits.append(_size(self._folder / FILE_NAME) + free - size)
        if limits or self._is_limiting:
            pages = max(1, min(limits) // page) if limits else _NO_LIMIT_PAGES
            _pragma(database, f"max_page_count = {pages}")
        self._is_limiting = bool(limits)
        # Another program may have taken the reserve's room. The WAL must then turn in its own.
        wal_bytes = min(wal_bytes, _size(self._folder / f"{FILE_NAME}-wal") + free + _size(path))
        pages = max(1, min(_CHECKPOINT_PAGES, wal_bytes // page // 4))
        _pragma(database, f"wal_autocheckpoint = {pages}")
        if is_full:
            with suppress(sqlite3.Error):
                _pragma(database, "wal_checkpoint(PASSIVE)")

    def _claim(self, path: Path, size: int) -> None:
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                else:
                    file.write(bytes(size))
        except OSError:
            release_reserve(self._folder)
