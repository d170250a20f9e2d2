"""Giving journalled groups to another patient, and noting those that have gone out already."""

from collections.abc import Sequence, Set
from dataclasses import dataclass

import orjson

from gateway.core.census._timeline import Span, Timeline
from gateway.journal._codec import DAMAGED_ROW, encode_patient
from gateway.journal._history import groups_between, posts
from gateway.journal._meta import last_id, read_meta, write_meta
from gateway.journal._routing import Lane, Route
from gateway.journal._writer import Writer, association_id
from gateway.model._patients import Binding, Patient

_MEASURED = ("reading", "waveform")
_CHARTED = (*_MEASURED, "alarm")
_KEY = "(SELECT key FROM associations WHERE id = association)"
_STARTED_MS, _READING = 3, 7  # in a stored alarm
_MAX_CLOCK_STEPS = 100

# Whoever ticked a correction off has moved the message to the patient whom it had until now.
_CORRECTED_IN_VAIN = """
    REPLACE INTO corrections (position, destination, association)
    SELECT position, destination, groups.association FROM corrections JOIN groups USING (position)
    WHERE position = ? AND groups.association IS NOT NULL GROUP BY destination HAVING min(done)
"""

Row = tuple[int, str, int | None]  # position, kind, association


@dataclass(frozen=True, slots=True)
class Doubts:
    """The parcels that a receiver may have, though it has not said so."""

    ids: Set[int] = frozenset()
    up_to: int = 0  # after a crash, all that were waiting

    def __contains__(self, parcel_id: int) -> bool:
        return parcel_id <= self.up_to or parcel_id in self.ids


def rename(writer: Writer, old_key: str, patient: Patient) -> None:
    writer.database.execute(
        "UPDATE associations SET patient = ?, key = ? WHERE key = ?",
        (encode_patient(patient), patient.key, old_key),
    )


def note_clock_set_back(writer: Writer, from_ms: int, to_ms: int) -> None:
    """The groups so far that are stamped after `to_ms` were in truth made before it."""
    steps = read_meta(writer.database, "clock_steps", [])
    steps.append([last_id(writer.database, "groups"), from_ms, to_ms])
    write_meta(writer.database, "clock_steps", steps[-_MAX_CLOCK_STEPS:])
    writer.close_periods()


class Rebinder:
    def __init__(self, writer: Writer, device: str, doubts: Doubts) -> None:
        self._writer = writer
        self._database = writer.database
        self._device = device
        self._doubts = doubts
        self._routes = {route.destination: route for route in writer.router.routes}
        self._clock_steps = read_meta(self._database, "clock_steps", [])

    def follow(self, bed: str | None, timeline: Timeline, spans: list[Span], by_hand: bool) -> int:
        """Returns how many groups changed. Only an operator overrules an operator's assignment."""
        sources = [each[0] for each in posts(self._database, self._device) if each[2] == bed]
        free = "(NOT pinned OR association IS NOT NULL)" if by_hand else "NOT pinned"
        count = 0
        for span in spans if sources else ():
            rows = self._in_span(sources, span, free) + self._alarms(sources, span, timeline, free)
            self.bind(sorted(rows), span.binding)
            count += len(rows)
        return count

    def bind(self, rows: Sequence[Row], binding: Binding) -> None:
        if not rows:
            return
        self._writer.close_periods(self._device)
        patient = binding.patient
        association = association_id(self._database, self._device, patient) if patient else None
        charted = [row[:1] for row in rows if row[1] in _CHARTED]
        self._database.executemany(_CORRECTED_IN_VAIN, charted)
        self._database.executemany(
            "UPDATE groups SET association = ?, pinned = ? WHERE position = ?",
            ((association, binding.pinned, row[0]) for row in rows),
        )
        self._database.executemany(
            "INSERT OR IGNORE INTO corrections (position, destination, association)"
            " SELECT position, destination, association FROM sent"
            " WHERE position = ? AND association IS NOT NULL",
            charted,
        )
        for row in rows:
            if row[1] in _CHARTED:
                self._reroute(row, binding)

    def _reroute(self, row: Row, binding: Binding) -> None:
        position, kind, before = row
        execute = self._database.execute
        query = "SELECT id, destination, lane FROM outbox WHERE position = ?"
        for parcel_id, destination, lane in execute(query, (position,)).fetchall():
            route = self._routes.get(destination) or Route(destination, hold_unassigned=True)
            if before and route.names_patient and lane != Lane.HELD and parcel_id in self._doubts:
                values = (position, destination, before)
                execute("INSERT OR IGNORE INTO corrections VALUES (?, ?, ?, 0)", values)
            unbound = kind in _MEASURED and not binding.patient
            if hold := route.hold_without_patient(bool(binding.rivals)) if unbound else None:
                change = "UPDATE outbox SET lane = ?, note = ? WHERE id = ?"
                execute(change, (Lane.HELD, hold, parcel_id))
            elif lane == Lane.HELD:
                execute("DELETE FROM outbox WHERE id = ?", (parcel_id,))
                late = "INSERT INTO outbox (destination, lane, position) VALUES (?, ?, ?)"
                execute(late, (destination, Lane.LATE, position))

    def _is_within(self, span: Span, position: int, time_ms: int, key: str | None) -> bool:
        true_ms = min([time_ms, *(to_ms for at, _, to_ms in self._clock_steps if position <= at)])
        # Several patients may share the moment to which the clock went back.
        was_as_before = key == (span.before.patient and span.before.patient.key)
        return span.from_ms <= true_ms < span.until_ms and (true_ms == time_ms or was_as_before)

    def _in_span(self, sources: list[int], span: Span, free: str) -> list[Row]:
        repeated = [
            high for _, high, low in self._clock_steps if span.from_ms <= low < span.until_ms
        ]
        rows = groups_between(
            self._database,
            sources,
            (span.from_ms, max([span.until_ms, *(each + 1 for each in repeated)])),
            f"position, kind, association, time_ms, {_KEY}",
            f"kind != 'alarm' AND {free}",
        )
        return [row[:3] for row in rows if self._is_within(span, row[0], *row[3:])]

    def _alarms(self, sources: list[int], span: Span, timeline: Timeline, free: str) -> list[Row]:
        """An alarm stays with the patient of its start, and its end has no other's number."""
        found: list[Row] = []
        for position, association, time_ms, key, stored in self._database.execute(
            f"SELECT position, association, time_ms, {_KEY}, body FROM groups"
            f" WHERE kind = 'alarm' AND source IN ({', '.join(map(str, sources))})"
            f" AND time_ms >= ? AND {free}",
            (span.from_ms,),
        ).fetchall():
            try:
                body = orjson.loads(stored)
                alarm = body[1][0]
                started_ms, reading = int(alarm[_STARTED_MS]), alarm[_READING]
            except DAMAGED_ROW:
                continue  # a damaged row is never sent
            if self._is_within(span, position, started_ms, key):
                found.append((position, "alarm", association))
            if reading and timeline.at(started_ms).subject != timeline.at(time_ms).subject:
                alarm[_READING] = None
                change = "UPDATE groups SET body = ? WHERE position = ?"
                self._database.execute(change, (orjson.dumps(body), position))
        return found
