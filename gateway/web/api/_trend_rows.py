"""A device's readings in their stored form, as cheaply as a trend can have them.

Making events of them would take several times as long, all of it holding the interpreter's lock.
"""

import re
import sqlite3
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from gateway.core._ages import STORED, UNKNOWN_AGE
from gateway.journal._past import DAMAGE, listed
from gateway.model._events import Quality
from gateway.model._metrics import METRICS

Name = tuple[str, str, str | None, str, str | None]  # module, metric, channel, origin, method
Sample = tuple[int, float | None, str, str, int, str]  # time, value, quality, id's parts, patient
Row = list[Any]  # time, position, association, stream, sequence and Body

_NOT_LIVE = frozenset({STORED, UNKNOWN_AGE, "wrong_device"})
_QUALITIES = frozenset(each.value for each in Quality)
_NUMBERS = (int, float, type(None))
_START_OF_ROW = re.compile(rb"\[\d+,\d+,")

# The cost is in pages read, and they may not be in the system's cache. So the seconds are counted,
# not looked up, and waveforms are told by their index, whose pages all devices share.
# One value for all the rows, as in journal._past. JSON has no bare tab or line break.
_LINES = """
    WITH RECURSIVE seconds (second) AS (
        SELECT :from / 1000 UNION ALL SELECT second + 1 FROM seconds WHERE second < :until / 1000
    ), places (place) AS (
        SELECT position FROM seconds CROSS JOIN groups AS found INDEXED BY groups_by_second
        ON time_ms / 1000 = second AND source IN {sources}
        WHERE NOT EXISTS (
            SELECT 1 FROM groups INDEXED BY waveforms
            WHERE kind = 'waveform' AND position = found.position
        )
    )
    SELECT CAST(group_concat(
        printf('[%d,%d,%d,"%s",%d]\t%s', time_ms, position, association, stream, sequence, body),
        char(10)
    ) AS BLOB)
    FROM places CROSS JOIN groups ON position = place
    WHERE time_ms >= :from AND time_ms < :until AND kind = 'reading'
"""


class Track:
    """One series, with its samples that are not yet drawn."""

    __slots__ = ("is_stale", "name", "single", "streamed")

    def __init__(self, name: Name) -> None:
        self.name = name
        self.is_stale: bool | None = None  # whether its last reading, if any, was not current
        self.streamed: list[Sample] = []
        self.single: list[Sample] = []


class Body(NamedTuple):
    module: str
    is_urgent: bool
    not_live: int  # the number of its readings, if they must be left out
    readings: list[tuple[Track, float | None, str, bool]]  # with value, quality, and if not current


def read_rows(
    database: sqlite3.Connection,
    sources: list[int],
    span_ms: tuple[int, int],
    track_of: Callable[[Name], Track],
) -> tuple[list[Row], int]:
    """Of an hour or so, by time, then position; and how many are damaged."""
    database.execute("PRAGMA cache_size = 64")  # most are read once, so reuse warm memory
    query, span = _LINES.format(sources=listed(sources)), {"from": span_ms[0], "until": span_ms[1]}
    (text,) = database.execute(query, span).fetchone()
    bodies: dict[bytes, Body] = {}  # a monitor says the same thing many times in an hour
    rows, damaged = [], 0
    for line in (text or b"").split(b"\n"):
        head, _, stored = line.partition(b"\t")
        try:
            if (body := bodies.get(stored)) is None:
                body = bodies[stored] = _parse(stored, track_of)
            (row := orjson.loads(head)).append(body)
        except DAMAGE:
            damaged += bool(_START_OF_ROW.match(head))
        else:
            if len(row) == 6 and type(row[0]) is type(row[1]) is int:
                rows.append(row)
    rows.sort()  # no two have one position
    return rows, damaged


def _parse(stored: bytes, track_of: Callable[[Name], Track]) -> Body:
    module, events, _, urgent, hold, _ = orjson.loads(stored)
    readings = []
    for each in events:
        metric, value, quality, flags, _, channel, _, origin = each[:8]
        if metric not in METRICS or type(value) not in _NUMBERS or quality not in _QUALITIES:
            raise ValueError("not a reading")
        if hold or (flags and not _NOT_LIVE.isdisjoint(flags)):
            return Body(module, urgent, len(events), [])
        track = track_of((module, metric, channel, origin, each[8] if len(each) > 8 else None))
        readings.append((track, value, quality, "not_current" in flags))
    return Body(module, urgent, 0, readings)
