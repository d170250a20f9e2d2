"""A device's events in order of time, a page at a time, with a limit to the work for each."""

import re
import sqlite3
from dataclasses import dataclass, field
from typing import Any, Self

from gateway.journal._past import (
    DAMAGE,
    END_MS,
    Decoder,
    Row,
    holds,
    last_position,
    listed,
    occupied_ms,
    rows_between,
    rows_where,
)
from gateway.mappers._json import Json, events_as_json
from gateway.model._events import Group
from gateway.model._metrics import METRICS, WAVEFORMS
from gateway.model._patients import Patient

_FIRST_WINDOW_MS, _LONGEST_WINDOW_MS = 32_000, 3_600_000
_WINDOWS_PER_STEP = 8
_ROWS_PER_STEP = 2000
_PAST_ALL = 2**62
_OWN_ROWS = ("reading", "waveform", "alarm", "link")  # the sets share the kind "sets"
_CURSOR = re.compile(r"([ad])" + r"\.(\d{1,19})" * 4, re.ASCII)

Place = tuple[int, int, int]  # time_ms, position, index in the group


@dataclass(frozen=True, slots=True)
class Filter:
    sources: list[int]
    span_ms: tuple[int, int] = (0, END_MS)
    kinds: frozenset[str] = frozenset()  # empty: all but waveforms
    metrics: frozenset[str] = frozenset()
    patient: Patient | None = None
    origin: str | None = None

    def takes(self, event: Json) -> bool:
        return (
            (not self.kinds or event["kind"] in self.kinds)
            and (not self.metrics or event.get("metric") in self.metrics)
            and self.origin in (None, event.get("origin"))
        )

    @property
    def row_kinds(self) -> set[str]:
        if self.kinds:
            return {kind if kind in _OWN_ROWS else "sets" for kind in self.kinds}
        if not self.metrics:
            return {"reading", "alarm", "link", "sets"}
        values = ("reading", "alarm") if self.metrics & METRICS.keys() else ()
        return {*values, *(("waveform",) if self.metrics & WAVEFORMS.keys() else ())}


@dataclass(frozen=True, slots=True)
class Cursor:
    newest_first: bool
    ceiling: int  # the journal's last position when the first page was read
    passed: Place

    @classmethod
    def parse(cls, text: str) -> Self | None:
        if not (match := _CURSOR.fullmatch(text)):
            return None
        ceiling, time_ms, position, index = (min(int(n), _PAST_ALL) for n in match.groups()[1:])
        return cls(match[1] == "d", ceiling, (min(time_ms, END_MS), position, index))

    def __str__(self) -> str:
        return ".".join(map(str, ("d" if self.newest_first else "a", self.ceiling, *self.passed)))


def hold_of(group: Group, position: int, held: dict[int, str]) -> str | None:
    """What was held from the start stays so until it is given a patient."""
    return held.get(position) or (None if group.patient else group.hold)


@dataclass(slots=True)
class Pager:
    """Call `step` until the page is full or `is_over`. Each may have a snapshot of its own."""

    filter: Filter
    newest_first: bool
    limit: int
    cursor: Cursor | None = None
    is_over: bool = False
    damaged: int = 0
    rows_read: int = 0
    events: list[Json] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)  # of each event
    _window_ms: int = _FIRST_WINDOW_MS

    @property
    def is_done(self) -> bool:
        return self.is_over or len(self.events) >= self.limit

    def step(self, database: sqlite3.Connection) -> None:
        start = (END_MS, 0, 0) if self.newest_first else (0, 0, 0)
        cursor = self.cursor or Cursor(self.newest_first, last_position(database), start)
        decoder, passed = Decoder(database), cursor.passed
        condition = self._condition(database, decoder, cursor.ceiling)
        self.is_over = condition is None
        first, enough = len(self.events), self.rows_read + _ROWS_PER_STEP
        for _ in range(_WINDOWS_PER_STEP):
            if condition is None or self.is_done or self.rows_read >= enough:
                break
            rows, edge = self._window(database, condition, passed)
            self.rows_read += len(rows)
            stopped = self._take(decoder, rows[::-1] if self.newest_first else rows, passed)
            self.is_over = not (stopped or edge)
            passed = stopped or edge or passed
        self.cursor = Cursor(self.newest_first, cursor.ceiling, passed)
        held = holds(database, [place[1] for place in self.places[first:]])
        for at in range(first, len(self.events)):
            self.events[at]["held"] = hold_of(self.groups[at], self.places[at][1], held)

    def _condition(self, database: sqlite3.Connection, decoder: Decoder, top: int) -> str | None:
        """None if nothing can match."""
        kinds = ", ".join(f"'{kind}'" for kind in self.filter.row_kinds)
        condition = f"position <= {top} AND kind IN ({kinds})"
        if self.filter.metrics:  # known names only, so they need no escaping
            named = (f"instr(body, CAST('\"{name}\"' AS BLOB))" for name in self.filter.metrics)
            condition += f" AND (kind = 'alarm' OR {' OR '.join(named)})"
        if not (wanted := self.filter.patient):
            return condition
        associations = []
        for (number,) in database.execute(
            "SELECT id FROM associations WHERE key >= ?1 || char(31) AND key < ?1 || char(32)"
            " AND device IN"
            f" (SELECT device FROM sources WHERE id IN {listed(self.filter.sources)})",
            (wanted.id,),
        ).fetchall():
            try:
                patient = decoder.patient(number)
                is_theirs = patient and (not wanted.authority or patient.key == wanted.key)
            except DAMAGE:
                is_theirs = True  # so that its rows are counted as damaged
            associations += [number] if is_theirs else []
        return f"{condition} AND association IN {listed(associations)}" if associations else None

    def _window(
        self, database: sqlite3.Connection, condition: str, passed: Place
    ) -> tuple[list[Row], Place | None]:
        """The next rows, and the place up to which they are all. None: to the end."""
        (low, high), sources, newest = self.filter.span_ms, self.filter.sources, self.newest_first
        low, high = (low, min(high, passed[0] + 1)) if newest else (max(low, passed[0]), high)
        if self.filter.row_kinds == {"alarm"}:  # few and far apart, but with an index of their own
            rows = rows_where(
                database,
                f"kind = 'alarm' AND source IN {listed(sources)} AND {condition}"
                f" AND time_ms >= {low} AND time_ms < {high}"
                f" AND (time_ms, position) {'<=' if newest else '>='} {passed[:2]}"
                f" ORDER BY time_ms {'DESC' * newest}, position {'DESC' * newest}"
                f" LIMIT {_ROWS_PER_STEP}",
            )
            last: Any = rows[0 if newest else -1] if len(rows) >= _ROWS_PER_STEP else None
            return rows, last and (last[0], last[1], 0)
        if (second_ms := occupied_ms(database, (low, high), newest)) is None:
            return [], None
        edge: Place | None
        if newest:
            start_ms = max(low, second_ms - self._window_ms)
            span_ms, edge = (start_ms, high), (start_ms, 0, 0) if start_ms > low else None
        else:
            end_ms = min(high, second_ms + self._window_ms)
            span_ms, edge = (low, end_ms), (end_ms, 0, 0) if end_ms < high else None
        rows = rows_between(database, sources, span_ms, condition)
        if len(rows) < self.limit:
            self._window_ms = min(self._window_ms * 4, _LONGEST_WINDOW_MS)
        return rows, edge

    def _take(self, decoder: Decoder, rows: list[Row], passed: Place) -> Place | None:
        """The place at which the page became full, if it did."""
        sign = -1 if self.newest_first else 1
        for row in rows:
            here, there = (row[0], row[1]), passed[:2]
            if here > there if self.newest_first else here < there:
                continue
            try:
                group = decoder.group(row)
                events = list(enumerate(events_as_json(group)))
            except DAMAGE:
                self.damaged += here != there
                continue
            for index, event in events[::sign]:
                if (here != there or index * sign > passed[2] * sign) and self.filter.takes(event):
                    self.events.append(event)
                    self.groups.append(group)
                    self.places.append((*here, index))
                    if len(self.events) >= self.limit:
                        return self.places[-1]
        return None
