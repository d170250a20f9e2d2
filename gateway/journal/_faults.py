"""What an error from SQLite means for the gateway."""

import re
import sqlite3
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Fault(Enum):
    FULL = auto()
    DAMAGED = auto()
    LOCKED = auto()
    OTHER = auto()


_FAULTS = {
    sqlite3.SQLITE_FULL: Fault.FULL,
    sqlite3.SQLITE_IOERR_WRITE: Fault.FULL,  # how a quota or a limit on file size shows
    sqlite3.SQLITE_IOERR_SHMSIZE: Fault.FULL,
    sqlite3.SQLITE_CORRUPT: Fault.DAMAGED,
    sqlite3.SQLITE_NOTADB: Fault.DAMAGED,
    sqlite3.SQLITE_BUSY: Fault.LOCKED,
}

# What a damaged header gives, with no code of its own: a wrong format or schema number.
_DAMAGED_HEADER = re.compile(r"unsupported file format|table \w+ already exists")


def fault_of(error: BaseException) -> Fault:
    # The second is SQLite quoting a damaged schema.
    if _DAMAGED_HEADER.fullmatch(str(error)) or isinstance(error, UnicodeDecodeError):
        return Fault.DAMAGED
    code = getattr(error, "sqlite_errorcode", 0)
    return _FAULTS.get(code) or _FAULTS.get(code & 0xFF, Fault.OTHER)


@dataclass(frozen=True, slots=True)
class Failure:
    """Why the journal takes nothing."""

    fault: Fault
    reason: str
    attempts: int


class Watched(sqlite3.Connection):
    """Remembers having met damage, whoever made the query and caught the error."""

    met_damage = False

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        try:
            return self.cursor(_Rows).execute(sql, parameters)
        except sqlite3.DatabaseError as error:
            self.note(error)
            raise

    def note(self, error: sqlite3.Error) -> None:
        self.met_damage |= fault_of(error) is Fault.DAMAGED


class _Rows(sqlite3.Cursor):
    connection: Watched

    def fetchall(self) -> list[Any]:
        try:
            return super().fetchall()
        except sqlite3.DatabaseError as error:
            self.connection.note(error)
            raise
