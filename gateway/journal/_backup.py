"""Copying a journal, in use or not, to one file; and making such a file the journal again."""

import errno
import os
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from gateway.journal._database import connect_read_only, migrate, schema_version
from gateway.journal._folder import (
    DRAFT_NAME,
    FILE_NAME,
    adopt_draft,
    create_private,
    lock_folder,
    remove_database,
    sync,
)
from gateway.journal._losses import distrust_census
from gateway.model._errors import UserError, describe

_FIRST_WITH_CENSUS = 3


def back_up(folder: Path, target: Path) -> int:
    """Returns how many messages are undelivered in the copy."""
    source = folder / FILE_NAME
    if not source.exists():
        raise UserError(f"{folder}: no journal yet; the gateway has not run")
    try:
        if os.path.lexists(target):
            raise FileExistsError
        descriptor, name = tempfile.mkstemp(".partial", ".vitalgate-", target.parent)
        try:
            os.close(descriptor)
            undelivered = _copy(source, Path(name), upgrade=False)
            _publish(Path(name), target)
        finally:
            remove_database(Path(name))
    except FileExistsError:
        raise UserError(f"{target}: already exists; a backup never overwrites") from None
    except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
        raise UserError(f"cannot back up {source} to {target}: {describe(error)}") from None
    return undelivered


def restore(folder: Path, backup: Path) -> tuple[int, Path | None]:
    """Returns how many messages are undelivered, and where the journal that was there now is."""
    if not backup.is_file():
        raise UserError(f"{backup}: no such file")
    _check_owner(folder)
    draft = folder / DRAFT_NAME
    with lock_folder(folder):
        try:
            remove_database(draft)
            create_private(draft)
            return _copy(backup, draft, upgrade=True), adopt_draft(folder)
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            raise UserError(f"cannot restore {backup}: {describe(error)}") from None
        finally:
            remove_database(draft)


def _check_owner(folder: Path) -> None:
    """A journal that root restored would be closed to the gateway, which then cannot start."""
    present = next(filter(os.path.exists, (folder / FILE_NAME, folder)), None)
    if present and present.stat().st_uid not in (0, os.geteuid()):
        raise UserError(f"{present}: is another user's; restore as the gateway's own user")


def _copy(source: Path, target: Path, upgrade: bool) -> int:
    """One snapshot, without its free pages, into an empty file."""
    now_ms = time.time_ns() // 1_000_000
    with closing(connect_read_only(source)) as database:
        if not schema_version(database, source):
            raise UserError(f"{source}: is empty, not a Vitalgate journal")
        _allow_signals(database)
        database.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(target.absolute()),))
    with closing(sqlite3.connect(target, isolation_level=None)) as copy:
        _allow_signals(copy)
        if copy.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
            raise UserError(f"{source}: is damaged; its copy fails SQLite's integrity check")
        version = schema_version(copy, source)
        if upgrade:
            migrate(copy, version)
        if upgrade or version >= _FIRST_WITH_CENSUS:
            distrust_census(copy, now_ms)
        return int(copy.execute("SELECT count(*) FROM outbox").fetchone()[0])


def _allow_signals(database: sqlite3.Connection) -> None:
    """Python runs a signal's handler only when it gets a turn."""
    database.set_progress_handler(lambda: 0, 100_000)


def _publish(whole: Path, target: Path) -> None:
    sync(whole)
    try:
        os.link(whole, target)  # unlike a rename, it fails if the name has been taken meanwhile
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        create_private(target)  # a file system without links
        whole.replace(target)
    sync(target.parent)
