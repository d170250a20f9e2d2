"""Who has a patient number, and when their readings may lie outside the census's timelines."""

import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import orjson

from gateway.journal._codec import DAMAGED_ROW, decode_patient
from gateway.journal._meta import last_id, read_meta
from gateway.model._patients import Patient

MAX_AUDIT_ENTRIES = 100_000  # that one request looks through

_ALWAYS_MS = 2**62
_HAS_NUMBER = "key >= ?1 || char(31) AND key < ?1 || char(32)"  # see Patient.key


@dataclass(frozen=True, slots=True)
class Assignment:
    """Held data that an operator gave to a patient."""

    device: str
    from_ms: int
    until_ms: int
    key: str | None  # None if a merge has since retired it


def namesakes(database: sqlite3.Connection, number: str) -> dict[Patient, set[str]]:
    """All who have this number, each with the devices that have measured them, if any."""
    found: dict[Patient, set[str]] = {}
    query = f"SELECT patient, device FROM associations WHERE {_HAS_NUMBER}"
    for body, device in database.execute(query, (number,)):
        with suppress(*DAMAGED_ROW):
            found.setdefault(decode_patient(body), set()).add(device)
    query = f"SELECT body FROM census WHERE kind = 'person' AND {_HAS_NUMBER}"
    for (body,) in database.execute(query, (number,)):
        with suppress(*DAMAGED_ROW):
            found.setdefault(Patient(*orjson.loads(body)[0]), set())
    return {patient: devices for patient, devices in found.items() if patient.id == number}


def clock_steps(database: sqlite3.Connection) -> list[tuple[int, int, int]]:
    """For each time that the clock was set back: the last position before, from when, to when."""
    return [tuple(each) for each in read_meta(database, "clock_steps", [])]


def assignments(database: sqlite3.Connection) -> tuple[list[Assignment], int]:
    """With the time since which the audit trail shows them all, and the census has been whole."""
    last = last_id(database, "audit")
    first, count = database.execute(
        "SELECT min(id), count(*) FROM audit WHERE id > ?", (last - MAX_AUDIT_ENTRIES,)
    ).fetchone()
    if not count or count != last - first + 1:  # some were lost to damage
        return [], _ALWAYS_MS
    (since_ms,) = database.execute("SELECT arrived_ms FROM audit WHERE id = ?", (first,)).fetchone()
    found = []
    for arrived_ms, body in database.execute(
        "SELECT arrived_ms, body FROM audit WHERE id >= ? AND digest IS NULL"
        " AND (instr(body, ?) OR instr(body, ?))",
        (first, b'"event":"assign"', b'"event":"census emptied"'),
    ):
        try:
            entry = orjson.loads(body)
            if entry["event"] == "assign":
                found.append(_assignment(database, entry["changes"][0]))
                continue
        except DAMAGED_ROW:
            pass
        since_ms = max(since_ms, arrived_ms)
    return found, since_ms


def _assignment(database: sqlite3.Connection, change: dict[str, object]) -> Assignment:
    device, patient = str(change["device"]), change["patient"]
    if not isinstance(patient, dict):
        raise TypeError
    key = Patient(patient["id"], patient.get("authority")).key
    query = "SELECT 1 FROM associations WHERE key = ? AND device = ?"
    is_in_use = database.execute(query, (key, device)).fetchone()
    from_ms, until_ms = (
        round(datetime.fromisoformat(str(change[end])).timestamp() * 1000)
        for end in ("from", "until")
    )
    return Assignment(device, from_ms, until_ms, key if is_in_use else None)
