"""The stored form of the census: JSON arrays, in an order that is part of the schema version."""

import math
import sqlite3
from typing import Any

import orjson

from gateway.core.census._claims import Claim
from gateway.core.census._people import Person
from gateway.core.census._roll import Record, Roll
from gateway.core.census._steps import Step
from gateway.model._notices import Location, Move
from gateway.model._patients import Patient

Rows = list[tuple[str, str, bytes | None]]  # kind, key, and the body unless it is gone


def _patient(p: Patient | None) -> list[Any] | None:
    return [p.id, p.authority, p.type, p.family, p.given] if p else None


def _step(s: Step) -> list[Any]:
    at = s.location and [s.location.unit, s.location.room, s.location.bed, s.location.facility]
    return [s.move, s.time_ms, s.number, s.arrived_ms, at, s.visit, s.too_early, s.sent_ms]


def _claim(c: Claim) -> list[Any]:
    until_ms = None if c.until_ms == math.inf else c.until_ms
    return [_patient(c.patient), c.from_ms, until_ms, c.origin, c.number, c.made_ms, c.reference]


def _encode(record: Record) -> bytes:
    if isinstance(record, Person):
        steps, history = ([*map(_step, each)] for each in (record.steps, record.history))
        return orjson.dumps([_patient(record.patient), steps, record.named_ms, history])
    return orjson.dumps(_patient(record) if isinstance(record, Patient) else [*map(_claim, record)])


def _decode_steps(steps: list[Any]) -> list[Step]:
    return [
        Step(Move(move), time_ms, number, arrived_ms, at and Location(*at), *rest)
        for move, time_ms, number, arrived_ms, at, *rest in steps
    ]


def _decode_person(fields: list[Any]) -> Person:
    patient, steps, named_ms, history = fields
    return Person(Patient(*patient), _decode_steps(steps), named_ms, _decode_steps(history))


def _decode_claims(claims: list[Any]) -> list[Claim]:
    return [
        Claim(who and Patient(*who), from_ms, math.inf if until_ms is None else until_ms, *rest)
        for who, from_ms, until_ms, *rest in claims
    ]


def unstored_rows(roll: Roll, everything: bool = False) -> Rows:
    return [(*key, _encode(r) if r else None) for key, r in roll.take_unstored(everything).items()]


def store_rows(database: sqlite3.Connection, rows: Rows) -> None:
    database.executemany("DELETE FROM census WHERE kind = ? AND key = ?", (r[:2] for r in rows))
    database.executemany("INSERT INTO census VALUES (?, ?, ?)", (r for r in rows if r[2]))


def load_roll(database: sqlite3.Connection) -> tuple[Roll, bool]:
    """With whether all of it could be read."""
    decoders: dict[str, Any] = {
        "person": _decode_person,
        "alias": lambda fields: Patient(*fields),
        "claims": _decode_claims,
        "fixed": _decode_claims,
    }
    tables: dict[str, Any] = {kind: {} for kind in decoders}
    is_whole = True
    for kind, key, body in database.execute("SELECT * FROM census"):
        try:
            tables[kind][key] = decoders[kind](orjson.loads(body))
        except (ValueError, TypeError, LookupError):
            is_whole = False
    return Roll(*tables.values()), is_whole
