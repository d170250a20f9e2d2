"""The audit trail: every notice and operator's command, with what it changed."""

import math
import sqlite3
from typing import Any

import orjson

from gateway.core.census._census import Outcome
from gateway.mappers._json import patient_as_json
from gateway.model._notices import Change, Merge, Movement, Notice
from gateway.model._time import iso_time

Json = dict[str, Any]


def _time(time_ms: float | None) -> str | None:
    return None if time_ms is None or time_ms == math.inf else iso_time(int(time_ms))


def _change(change: Change) -> Json:
    if isinstance(change, Movement):
        bed = change.location and change.location.text
        fields: Json = {"action": change.move, "bed": bed, "visit": change.visit}
        return fields | {"patient": patient_as_json(change.patient)}
    if isinstance(change, Merge):
        fields = {"action": "merge", "retired": patient_as_json(change.retired)}
        return fields | {"patient": patient_as_json(change.survivor)}
    fields = {"action": change.tie, "device": change.device, "until": _time(change.until_ms)}
    return fields | {"patient": patient_as_json(change.patient)}


def entry(origin: str, event: str, author: str, changes: list[Json], time_ms: int | None) -> Json:
    return {
        "origin": origin,
        "event": event,
        "author": author,
        "message_id": None,
        "effective": _time(time_ms),
        "changes": changes,
        "effects": [],
        "remarks": [],
    }


def notice_entry(notice: Notice, outcome: Outcome, now_ms: int) -> Json:
    effects = [
        {
            "device": post.device,
            "bed": post.bed,
            "from": _time(span.from_ms),
            "until": _time(span.until_ms),
            "patient": patient_as_json(span.binding.patient),
            "conflict": [patient_as_json(each) for each in span.binding.rivals],
            "was": patient_as_json(span.before.patient),
        }
        for post, _, spans in outcome.changed
        for span in spans
    ]
    time_ms = now_ms if notice.time_ms is None else notice.time_ms
    changes = [*map(_change, notice.changes)]
    return entry(notice.origin, notice.event, notice.author, changes, time_ms) | {
        "message_id": notice.message_id or None,
        "effects": effects,
        "remarks": list(dict.fromkeys(outcome.remarks)),
    }


def write_entry(
    database: sqlite3.Connection, now_ms: int, body: Json, digest: str | None = None
) -> None:
    database.execute(
        "INSERT INTO audit VALUES (NULL, ?, ?, ?)", (now_ms, digest, orjson.dumps(body))
    )


def has_digest(database: sqlite3.Connection, digest: str) -> bool:
    return bool(database.execute("SELECT 1 FROM audit WHERE digest = ?", (digest,)).fetchone())


def read_entries(
    database: sqlite3.Connection, limit: int, before: int | None = None, about: str | None = None
) -> list[Json]:
    """Newest first. `about` is a device's id, a patient's identifier or a bed, as a whole."""
    rows = database.execute(
        "SELECT id, arrived_ms, body FROM audit WHERE id < ? AND instr(body, ?) ORDER BY id DESC"
        " LIMIT ?",
        (before or 2**62, orjson.dumps(about) if about else b"{", limit),
    )
    return [{"id": n, "time": iso_time(at_ms)} | orjson.loads(body) for n, at_ms, body in rows]
