"""Opening a damaged journal for reading, even when its first page is gone.

Offsets are those of https://www.sqlite.org/fileformat2.html, sections 1.3 and 1.6.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from gateway.journal._database import SCHEMA_VERSION, connect_read_only, migrate, schema_version
from gateway.journal._folder import FILE_NAME, create_private, remove_database
from gateway.journal._remains import UNREADABLE

_MAGIC = b"SQLite format 3\0"
_HEADER_BYTES = 100
_PAGE_BYTES = 4096
_PAGE_COUNT_AND_FREELIST = slice(28, 40)  # as zeros: go by the file's size; no free pages
_INTERIOR_PAGE = 5
_SCHEMA = "SELECT name, rootpage, sql FROM sqlite_master ORDER BY name"


def is_foreign(path: Path) -> bool:
    """Whether it neither starts like a database nor is made of pages."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_MAGIC)) != _MAGIC and path.stat().st_size % _PAGE_BYTES != 0
    return False


@contextmanager
def open_wreck(folder: Path) -> Iterator[tuple[sqlite3.Connection, int]]:
    """With its schema version. An empty database stands in for one that cannot be opened."""
    path, copy = folder / FILE_NAME, folder / "journal.mended"
    try:
        database = _open(path) or _open_mended(path, copy) or sqlite3.connect(":memory:")
        with closing(database):
            yield database, _version(database, path)
    finally:
        remove_database(copy)


def _open(path: Path) -> sqlite3.Connection | None:
    database = connect_read_only(path)
    try:
        # Lets it read a file that is cut short, and the tables whose definitions are whole.
        database.execute("PRAGMA writable_schema = ON")
        database.execute("PRAGMA cell_size_check = ON")
        database.execute("SELECT position FROM groups LIMIT 0")
    except UNREADABLE:
        database.close()
        return None
    return database


def _open_mended(path: Path, copy: Path) -> sqlite3.Connection | None:
    """Tries a new journal's header on a copy, and then its whole first page."""
    with closing(sqlite3.connect(":memory:")) as model:
        migrate(model, 0)
        schema = model.execute(_SCHEMA).fetchall()
        page = bytearray(model.serialize()[:_PAGE_BYTES])
    page[_PAGE_COUNT_AND_FREELIST] = bytes(12)
    remove_database(copy)
    create_private(copy)
    shutil.copyfile(path, copy)
    _overwrite(copy, page[:_HEADER_BYTES])
    if database := _open(copy):
        return database
    # The page says only where the tables' definitions are, so finding them all there proves it.
    _overwrite(copy, page)
    if page[_HEADER_BYTES] == _INTERIOR_PAGE and (database := _open(copy)):
        with suppress(*UNREADABLE):
            if database.execute(_SCHEMA).fetchall() == schema:
                return database
        database.close()
    return None


def _overwrite(path: Path, start: bytearray) -> None:
    with path.open("r+b") as file:
        file.write(start)


def _version(database: sqlite3.Connection, path: Path) -> int:
    """By its tables, since the header may not be its own."""
    with suppress(*UNREADABLE):
        stated = schema_version(database, path)
        names = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if names & {"meta", "sent", "marks"}:
            return max(stated, 3)
        if names:
            return 2 if "records" in names else 1
    return SCHEMA_VERSION
