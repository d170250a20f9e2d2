"""The journal's SQLite file: its schema, and opening it safely."""

import sqlite3
from contextlib import ExitStack
from pathlib import Path

from gateway.journal._codec import decode_patient
from gateway.journal._faults import Fault, Watched, fault_of
from gateway.journal._folder import FILE_NAME, InUse, is_locked_here, lock_folder
from gateway.model._errors import UserError

__all__ = ["FILE_NAME", "lock_folder"]

WAL_LIMIT_BYTES = 8 * 2**20  # it is cut back to this after a burst or a long read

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
    """
    CREATE TABLE meta (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID;

    ALTER TABLE sources ADD COLUMN device TEXT;
    UPDATE sources SET device = json_extract(CAST(body AS TEXT), '$.device')
        WHERE json_valid(CAST(body AS TEXT));
    CREATE INDEX sources_by_device ON sources (device);

    CREATE TABLE keyed_associations (
        id INTEGER PRIMARY KEY, device TEXT NOT NULL, patient BLOB NOT NULL, key TEXT NOT NULL
    );
    INSERT INTO keyed_associations SELECT *, patient_key(patient) FROM associations;
    DROP TABLE associations;
    ALTER TABLE keyed_associations RENAME TO associations;
    CREATE INDEX associations_by_key ON associations (key, device);

    ALTER TABLE groups ADD COLUMN pinned INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE groups ADD COLUMN raw BLOB;
    CREATE INDEX groups_by_second ON groups (time_ms / 1000, source);
    CREATE INDEX alarms_by_source ON groups (source, time_ms) WHERE kind = 'alarm';
    CREATE INDEX outbox_by_position ON outbox (position);

    CREATE TABLE sent (
        position INTEGER NOT NULL,
        destination TEXT NOT NULL,
        association INTEGER,
        time_ms INTEGER NOT NULL,
        answer TEXT,
        PRIMARY KEY (position, destination)
    ) WITHOUT ROWID;
    CREATE TABLE corrections (
        position INTEGER NOT NULL,
        destination TEXT NOT NULL,
        association INTEGER NOT NULL,
        done INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (position, destination, association)
    ) WITHOUT ROWID;
    CREATE TABLE losses (
        id INTEGER PRIMARY KEY,
        time_ms INTEGER NOT NULL,
        cause TEXT NOT NULL,
        destination TEXT,
        count INTEGER NOT NULL
    );

    CREATE TABLE census (
        kind TEXT NOT NULL, key TEXT NOT NULL, body BLOB NOT NULL, PRIMARY KEY (kind, key)
    ) WITHOUT ROWID;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        arrived_ms INTEGER NOT NULL,
        digest TEXT,
        body BLOB NOT NULL
    );
    CREATE INDEX audit_by_digest ON audit (digest) WHERE digest IS NOT NULL;

    CREATE TABLE marks (
        ran_ms INTEGER PRIMARY KEY, position INTEGER NOT NULL, audit INTEGER NOT NULL
    );
    CREATE INDEX waveforms ON groups (position) WHERE kind = 'waveform';

    CREATE TABLE latest (id INTEGER PRIMARY KEY, position INTEGER NOT NULL);
    CREATE TABLE open_periods (
        destination TEXT NOT NULL,
        latest INTEGER NOT NULL,
        ends_ms INTEGER NOT NULL,
        hold TEXT,
        PRIMARY KEY (destination, latest)
    ) WITHOUT ROWID;
    INSERT INTO latest SELECT DISTINCT position, position FROM periods;
    INSERT OR IGNORE INTO open_periods SELECT destination, position, ends_ms, hold FROM periods;
    DROP TABLE periods;
    CREATE VIEW periods AS
        SELECT destination, position, ends_ms, hold FROM open_periods JOIN latest ON id = latest;
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)


class CannotOpen(UserError):
    def __init__(self, path: Path, error: Exception) -> None:
        self.fault = fault_of(error)
        advice = {
            Fault.DAMAGED: "; `vitalgate run` sets it aside and salvages it",
            Fault.FULL: "; is there room on its disk?",
        }.get(self.fault, "")
        super().__init__(f"{path}: cannot open the journal: {error}{advice}")


def connect(folder: Path, lock_wait_s: float = 5.0) -> Watched:
    """Migrates an older journal, unless another process is running on it."""
    path = folder / FILE_NAME
    try:
        with ExitStack() as stack:
            # Shared between threads, though never at once: COMMIT waits for the disk off the loop.
            database = sqlite3.connect(
                path,
                timeout=lock_wait_s,
                isolation_level=None,
                check_same_thread=False,
                factory=Watched,
            )
            stack.callback(database.close)
            _prepare(database, folder)
            stack.pop_all()
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise CannotOpen(path, error) from None
    return database


def connect_read_only(path: Path) -> sqlite3.Connection:
    """As it is, of whatever schema. Raises sqlite3.Error."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def schema_version(database: sqlite3.Connection, path: Path) -> int:
    """Refuses a file that is another program's or a newer release's."""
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
    return int(version)


def migrate(database: sqlite3.Connection, version: int, to: int = SCHEMA_VERSION) -> None:
    database.create_function("patient_key", 1, _patient_key)
    for number, step in enumerate(_MIGRATIONS[version:to], version + 1):
        database.executescript(
            f"BEGIN IMMEDIATE; {step} PRAGMA application_id = {_APPLICATION_ID};"
            f" PRAGMA user_version = {number}; COMMIT;"
        )


def _patient_key(body: bytes) -> str:
    try:
        return decode_patient(body).key
    except (ValueError, TypeError):  # a damaged row must not stop the migration
        return ""


def _prepare(database: sqlite3.Connection, folder: Path) -> None:
    path = folder / FILE_NAME
    version = schema_version(database, path)
    with ExitStack() as stack:
        if version < SCHEMA_VERSION and not is_locked_here(folder):
            try:
                stack.enter_context(lock_folder(folder))
            except InUse as error:
                raise InUse(
                    f"{error}, with an older schema ({version}); restart it with this release first"
                ) from None
            version = schema_version(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA secure_delete = ON")
        database.execute(f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}")
        migrate(database, version)
