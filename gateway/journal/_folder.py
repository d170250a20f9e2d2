"""The state folder: one gateway at a time, its owner's alone, and swapping the journal in it."""

import fcntl
import logging
import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO
from weakref import WeakValueDictionary

from gateway.model._errors import UserError

FILE_NAME = "journal.sqlite3"
LOCK_NAME = "lock"
RESERVE_NAME = "reserve"
DRAFT_NAME = "journal.draft"  # a replacement, while it is being written

_NEXT_NAME = "journal.next"  # a whole replacement, so a crash from then on loses nothing
_OWN_FILES = ("journal.*", LOCK_NAME, RESERVE_NAME, "set-aside-*", "set-aside-*/*")

_locks: WeakValueDictionary[Path, IO[bytes]] = WeakValueDictionary()

log = logging.getLogger(__name__)


class InUse(UserError):
    """Another process has the state folder."""


def lock_folder(folder: Path) -> IO[bytes]:
    """Two gateways on one journal would overwrite each other's work. Close the file to let go."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise _unusable(folder, error) from None
    lock = os.fdopen(descriptor, "r+b", buffering=0)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        with lock:
            pid = lock.read(20).strip()
        who = f" (process {pid.decode()})" if pid.isdigit() else ""
        raise InUse(f"{folder}: another gateway{who} is using this state folder") from None
    with suppress(OSError):  # a full disk must not stop the start
        lock.truncate(lock.write(b"%d\n" % os.getpid()))
    try:
        _finish_swap(folder)
        with suppress(FileExistsError):
            create_private(folder / FILE_NAME)  # SQLite gives the WAL the same mode
        _make_private(folder)
    except OSError as error:
        lock.close()
        raise _unusable(folder, error) from None
    _locks[folder.resolve()] = lock
    return lock


def is_locked_here(folder: Path) -> bool:
    lock = _locks.get(folder.resolve())
    return lock is not None and not lock.closed


def create_private(path: Path) -> None:
    os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))


def remove_database(path: Path) -> None:
    for suffix in ("-wal", "-shm", "-journal", ""):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def sync(path: Path) -> None:
    """A file or a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def adopt_draft(folder: Path) -> Path | None:
    """Makes the draft the journal, with nothing connected. Returns where the old one now is."""
    sync(folder / DRAFT_NAME)
    (folder / DRAFT_NAME).rename(folder / _NEXT_NAME)
    sync(folder)
    return _finish_swap(folder)


def _finish_swap(folder: Path) -> Path | None:
    if not (folder / _NEXT_NAME).exists():
        return None
    aside = None
    files = (folder / f"{FILE_NAME}{suffix}" for suffix in ("", "-wal", "-journal"))
    if old := [path for path in files if path.exists() and path.stat().st_size]:
        prefix = time.strftime("set-aside-%Y%m%dT%H%M%SZ-", time.gmtime())
        aside = Path(tempfile.mkdtemp(prefix=prefix, dir=folder))
        for path in old:
            path.rename(aside / path.name)
        sync(aside)
    remove_database(folder / FILE_NAME)
    (folder / _NEXT_NAME).rename(folder / FILE_NAME)
    sync(folder)
    return aside


def _make_private(folder: Path) -> None:
    for path in (folder, *(each for pattern in _OWN_FILES for each in folder.glob(pattern))):
        with suppress(FileNotFoundError):  # a reader has just closed the WAL
            mode = stat.S_IMODE(path.stat().st_mode)
            if mode & 0o077 and not _tighten(path, mode):
                log.warning("%s is open to other users; give the gateway a folder of its own", path)


def _tighten(path: Path, mode: int) -> bool:
    if mode & stat.S_ISVTX:  # a folder like /tmp, which others need
        return False
    try:
        path.chmod(mode & 0o700)
    except PermissionError:
        return False
    return True


def _unusable(folder: Path, error: OSError) -> UserError:
    return UserError(f"{folder}: cannot keep the journal here: {error.strerror}")
