"""The journal's SQLite file: its schema, and opening it safely."""

import fcntl
import sqlite3
from pathlib import Path
from typing import IO

from gateway.model._errors import UserError

FILE_NAME = "journal.sqlite3"

_APPLICATION_ID = 0x56474A4C  # "VGJL"

# Step n takes a journal from schema version n to n + 1. A released step never changes.
_MIGRATIONS = (
    """
    CREATE TABLE devices (device TEXT PRIMARY KEY, next_sequence INTEGER NOT NULL);
    CREATE TABLE sources (id INTEGER PRIMARY KEY, body BLOB NOT NULL UNIQUE);
    CREATE TABLE associations (
        id INTEGER PRIMARY KEY,
        device TEXT NOT NULL,
        patient BLOB NOT NULL,
        UNIQUE (device, patient)
    );
    CREATE TABLE groups (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        source INTEGER NOT NULL REFERENCES sources,
        association INTEGER REFERENCES associations,
        stream TEXT NOT NULL,
        sequence INTEGER NOT NULL,
        time_ms INTEGER NOT NULL,
        kind TEXT NOT NULL,
        body BLOB NOT NULL
    );
    CREATE TABLE open_alarms (
        alarm_id TEXT PRIMARY KEY, device TEXT NOT NULL, position INTEGER NOT NULL REFERENCES groups
    );
    CREATE TABLE last_results (
        device TEXT PRIMARY KEY, position INTEGER NOT NULL REFERENCES groups
    );
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        destination TEXT NOT NULL,
        lane TEXT NOT NULL,
        position INTEGER NOT NULL REFERENCES groups,
        note TEXT
    );
    CREATE INDEX outbox_lanes ON outbox (destination, lane, id);
    CREATE TABLE periods (
        destination TEXT NOT NULL,
        device TEXT NOT NULL,
        module TEXT NOT NULL,
        position INTEGER NOT NULL REFERENCES groups,
        ends_ms INTEGER NOT NULL,
        hold TEXT,
        PRIMARY KEY (destination, device, module)
    ) WITHOUT ROWID;
    CREATE TABLE deliveries (destination TEXT PRIMARY KEY, delivered INTEGER NOT NULL);
    """,
    """
    CREATE TABLE records (
        device TEXT NOT NULL,
        position INTEGER NOT NULL,
        fingerprint INTEGER NOT NULL,
        PRIMARY KEY (device, position, fingerprint)
    ) WITHOUT ROWID;
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)


def lock_folder(folder: Path) -> IO[bytes]:
    """Two gateways on one journal would overwrite each other's work. Close the file to let go."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / FILE_NAME).touch(mode=0o600)
        lock = (folder / "lock").open("wb")
    except OSError as error:
        raise UserError(f"{folder}: cannot keep the journal here: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        lock.close()
        raise UserError(f"{folder}: another gateway is using this state folder") from None
    return lock


def connect(folder: Path, lock_wait_s: float = 5.0) -> sqlite3.Connection:
    path = folder / FILE_NAME
    try:
        # Shared between threads, though never at once: COMMIT waits for the disk off the loop.
        database = sqlite3.connect(
            path, timeout=lock_wait_s, isolation_level=None, check_same_thread=False
        )
        try:
            _prepare(database, path)
        except BaseException:
            database.close()
            raise
    except sqlite3.Error as error:
        raise UserError(f"{path}: cannot open the journal: {error}") from None
    return database


def _prepare(database: sqlite3.Connection, path: Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    (application,) = database.execute("PRAGMA application_id").fetchone()
    if (
        application != _APPLICATION_ID
        and database.execute("SELECT 1 FROM sqlite_master").fetchone()
    ):
        raise UserError(f"{path}: not a Vitalgate journal")
    if version > SCHEMA_VERSION:
        raise UserError(
            f"{path}: written by a newer release (schema {version}; this one reads up to "
            f"{SCHEMA_VERSION})"
        )
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    for number, step in enumerate(_MIGRATIONS[version:], version + 1):
        database.executescript(
            f"BEGIN IMMEDIATE; {step} PRAGMA application_id = {_APPLICATION_ID};"
            f" PRAGMA user_version = {number}; COMMIT;"
        )
