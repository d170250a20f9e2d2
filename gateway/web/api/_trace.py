"""One group from its bytes to each destination, with what became of it there."""

import sqlite3
from dataclasses import replace
from typing import Any, get_args

from gateway.config._destinations import DestinationTable
from gateway.config._site import Site
from gateway.destinations._factory import route_for
from gateway.destinations._render import render
from gateway.journal._fate import Fate, fates
from gateway.journal._past import Decoder, holds, rows_where
from gateway.mappers._json import Json, events_as_json, patient_as_json
from gateway.model._events import Group
from gateway.model._time import iso_time
from gateway.web.api._explaining import outcome
from gateway.web.api._history_shapes import Format, RawBytes
from gateway.web.api._pages import hold_of

NOTE = (
    "Each message is rebuilt from the journal with today's settings and patient details, so it may"
    " differ from the bytes that went out."
)

# For a format that no destination has. Nothing connects to these.
_EXAMPLE_URLS = {
    "hl7v2": "mllp://localhost:1",
    "fhir": "http://localhost",
    "mqtt": "mqtt://localhost",
}
_ESCAPES = {0x09: "\\t", 0x0A: "\\n", 0x0D: "\\r", 0x5C: "\\\\"}


def trace(database: sqlite3.Connection, site: Site, position: int) -> Json | None:
    """None if it has just been pruned. Raises DAMAGE."""
    if not (rows := rows_where(database, f"position = {position}")):
        return None
    group = Decoder(database).group(rows[0])
    query = "SELECT CAST(raw AS BLOB) FROM groups WHERE position = ?"
    (raw,) = database.execute(query, (position,)).fetchone()
    held = hold_of(group, position, holds(database, [position]))
    found = fates(database, position, group, [route_for(table) for table in site.destinations])
    outputs = []
    for name in get_args(Format):
        tables = [table for table in site.destinations if table.format == name]
        outputs += [_output(table, site, group, found.pop(table.name)) for table in tables]
        if not tables:
            example = {"name": name, "format": name, "url": _EXAMPLE_URLS[name]}
            outputs.append(_output(DestinationTable.model_validate(example), site, group, None))
    return {
        "id": group.id,
        "message_id": group.id,
        "device": group.source.device,
        "time": iso_time(group.time_ms),
        "raw": _raw(raw) if raw else None,
        "events": [event | {"held": held} for event in events_as_json(group)],
        "outputs": outputs,
        "former_destinations": [
            outcome(name, None, group, fate) for name, fate in found.items() if fate.is_recorded
        ],
        "note": NOTE,
    }


def _raw(data: bytes) -> RawBytes:
    text = (_ESCAPES.get(b) or (chr(b) if 0x20 <= b < 0x7F else f"\\x{b:02x}") for b in data)
    return {"hex": data.hex(" "), "text": "".join(text)}


def _output(table: DestinationTable, site: Site, group: Group, fate: Fate | None) -> dict[str, Any]:
    route, shown = route_for(table), group
    if fate and fate.receipt and not fate.lane and route.names_patient:
        shown = replace(group, patient=fate.receipt.patient)
    return {
        **outcome(table.name if fate else None, route, group, fate),
        "format": table.format,
        "message": render(table, site, shown),
        "patient": patient_as_json(shown.patient) if route.names_patient else None,
    }
