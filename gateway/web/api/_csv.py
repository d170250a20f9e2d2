"""Readings as CSV (RFC 4180) that a spreadsheet opens without running or changing any of it."""

import csv
import io
import re
from collections.abc import Iterable
from urllib.parse import quote

from gateway.mappers._json import Json
from gateway.model._events import Reading
from gateway.web.api._pages import Pager

COLUMNS = (
    *("time", "device", "bed", "patient", "patient_authority", "module", "metric", "channel"),
    *("value", "unit", "quality", "flags", "held", "origin", "method", "device_time", "id"),
)

# A spreadsheet leaves alone what starts with a letter, unless it is a truth value or a date.
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CONVERTED = re.compile(rf"[\W\d_]|(true|false)\s*$|({_MONTHS})[a-z]*[\s./-]*\d", re.IGNORECASE)
# Where the list separator is not a comma, a cell may be taken to start here.
_INNER_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@])""")


def as_text(text: str | None) -> str:
    """With an apostrophe in front, if it could pass for a formula, a number or a date."""
    text = _INNER_FORMULA.sub("'", text or "")
    return f"'{text}" if _CONVERTED.match(text) else text


def disposition(device: str, stamp: str) -> str:
    name = re.sub(r"[^\w-]+", "_", device).strip("_-")[:60] or "device"
    plain = re.sub(r"[^A-Za-z0-9-]+", "_", name)
    return (
        f'attachment; filename="vitalgate-{plain}-{stamp}.csv";'
        f" filename*=UTF-8''vitalgate-{quote(name)}-{stamp}.csv"
    )


def heading() -> bytes:
    return "\ufeff".encode() + _lines([COLUMNS])


def page_lines(device: str, page: Pager) -> bytes:
    rows = [
        _cells(event, reading.text)
        for event, group, place in zip(page.events, page.groups, page.places, strict=True)
        if isinstance(reading := group.events[place[2]], Reading)
    ]
    damaged = {"device": as_text(device), "quality": "invalid", "flags": "damaged_in_journal"}
    rows += [damaged] * page.damaged
    return _lines([row.get(column) for column in COLUMNS] for row in rows)


def _cells(event: Json, value: str) -> Json:
    patient = event["patient"] or {}
    return event | {
        "device": as_text(event["device"]),
        "bed": as_text(event["bed"]),
        "patient": as_text(patient.get("id")),
        "patient_authority": as_text(patient.get("authority")),
        "channel": as_text(event["channel"]),
        "value": value,
        "flags": " ".join(event["flags"]),
    }


def _lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
