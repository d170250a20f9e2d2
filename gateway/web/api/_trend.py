"""Readings thinned for a chart, so that neither an extreme nor a gap is lost."""

import sqlite3
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

from gateway.core._freshness import CURRENT_FOR_S
from gateway.journal._past import DAMAGE, Decoder, source_ids
from gateway.mappers._json import patient_as_json
from gateway.model._events import event_id
from gateway.model._metrics import METRICS, Module
from gateway.model._time import iso_time
from gateway.web.api._history_shapes import Point, TrendSeries
from gateway.web.api._trend_rows import Name, Row, Sample, Track, read_rows

MISSING = "missing"  # the quality of a gap that no event stands for

_SLICE_MS = 3_600_000
_SHORTEST_SILENCE_MS, _LONGEST_SILENCE_MS = 3000, CURRENT_FOR_S * 1000
_SILENT_INTERVALS = 2.5  # so that one late frame is no gap, and two lost ones are
_NIBP = Module.NIBP.value
_ORDER = {name: number for number, name in enumerate(METRICS)}


class _Gap(NamedTuple):
    time_ms: int
    quality: str = MISSING
    id: str | None = None


def _widen(cell: list[Any], sample: Sample, value: float) -> None:
    cell[0] = sample
    if value < cell[1]:
        cell[1] = value
    elif value > cell[2]:
        cell[2] = value


class _Line:
    """One series. Of a continuous one it keeps the last reading of each step.

    Qualities and patients are kept apart, and so is what came before a step's first gap.
    """

    def __init__(self, continuous: bool, from_ms: int, step_ms: int) -> None:
        self._continuous, self._from_ms, self._step_ms = continuous, from_ms, step_ms
        self._cells: dict[object, list[Any]] = {}  # sample, low, high, number of gaps before it
        self._gaps: list[_Gap] = []
        self._last: Sample | None = None
        self._step, self._gaps_before_step = -1, 0
        self._silence_ms = _LONGEST_SILENCE_MS if continuous else float("inf")

    def extend(self, samples: list[Sample]) -> None:
        if self._continuous and len(samples) > 2:
            usual_ms = median_low([b[0] - a[0] for a, b in pairwise(samples)])
            silence_ms = max(_SHORTEST_SILENCE_MS, usual_ms * _SILENT_INTERVALS)
            self._silence_ms = min(silence_ms, _LONGEST_SILENCE_MS)
        cells, gaps, last = self._cells, self._gaps, self._last
        silence_ms, step_end_ms = self._silence_ms, 0
        last_cell: list[Any] | None = None  # that of `last`, if it is a number in a stream
        for sample in samples:
            time_ms, value, quality, stream, sequence, patient = sample
            if (
                last_cell
                and last
                and value is not None
                and time_ms < step_end_ms
                and time_ms - last[0] <= silence_ms
                and quality == last[2]
                and patient == last[5]
            ):
                _widen(last_cell, last := sample, value)
                continue
            last_cell = None
            is_open = last is not None and last[1] is not None
            if last and is_open and (time_ms - last[0] > silence_ms or patient != last[5]):
                gaps.append(_Gap(min(last[0] + 1, time_ms)))
                is_open = False
            if not self._continuous:
                cells[len(cells)] = [sample, value, value, len(gaps)]
            elif value is None:
                if is_open or not last:
                    gaps.append(_Gap(time_ms, quality, event_id(stream, sequence)))
            else:
                if (step := (time_ms - self._from_ms) // self._step_ms) != self._step:
                    self._step, self._gaps_before_step = step, len(gaps)
                key = (step, len(gaps) > self._gaps_before_step, quality, patient)
                step_end_ms = self._from_ms + (step + 1) * self._step_ms
                if last_cell := cells.get(key):
                    _widen(last_cell, sample, value)
                    last_cell[3] = len(gaps)
                else:
                    last_cell = cells[key] = [sample, value, value, len(gaps)]
            last = sample
        self._last = last

    def points(self, end_ms: int) -> list[Point]:
        gaps, last = self._gaps.copy(), self._last
        if last and last[1] is not None and end_ms - last[0] > self._silence_ms:
            gaps.append(_Gap(last[0] + 1))
        points: list[Point] = []
        shown = 0

        def show_gap(count: int) -> None:
            if count > shown:
                time_ms, quality, name = gaps[shown]
                points.append((time_ms, None, None, None, quality, name))

        cells = sorted(self._cells.values(), key=lambda cell: (cell[0][0], cell[3]))
        for (time_ms, value, quality, stream, sequence, _), low, high, count in cells:
            show_gap(count)
            shown = count
            points.append((time_ms, value, low, high, quality, event_id(stream, sequence)))
        show_gap(len(gaps))
        return points


class TrendBuilder:
    """Call `step` until `is_over`. Each reads an hour, and may have a snapshot of its own."""

    def __init__(self, device: str, span_ms: tuple[int, int], points: int) -> None:
        self.sources: list[int] = []
        self._device, (self._from_ms, self._until_ms) = device, span_ms
        self._step_ms = -((self._from_ms - self._until_ms) // points)
        self._reached_ms = self._from_ms
        self._lines: dict[tuple[Name, bool], _Line] = {}
        self._tracks: dict[Name, Track] = {}
        self._patients: list[list[Any]] = []  # key, patient, first and last time
        self._not_live = self._damaged = 0

    @property
    def is_over(self) -> bool:
        return self._reached_ms >= self._until_ms

    def step(self, database: sqlite3.Connection) -> None:
        span_ms = (self._reached_ms, min(self._reached_ms + _SLICE_MS, self._until_ms))
        self.sources = source_ids(database, self._device)
        rows, damaged = read_rows(database, self.sources, span_ms, self._track_of)
        self._reached_ms, self._damaged = span_ms[1], self._damaged + damaged
        self._sort(rows, Decoder(database))
        for name, track in self._tracks.items():
            for continuous, samples in ((True, track.streamed), (False, track.single)):
                if samples:
                    line = _Line(continuous, self._from_ms, self._step_ms)
                    self._lines.setdefault((name, continuous), line).extend(samples)
                    samples.clear()

    def result(self, now_ms: int) -> dict[str, object]:
        keys = sorted(self._lines, key=lambda k: (k[0][0], _ORDER[k[0][1]], k[0][3] != "device"))
        return {
            "from": iso_time(self._from_ms),
            "until": iso_time(self._until_ms),
            "step": self._step_ms / 1000,
            "series": [self._series(*key, min(now_ms, self._until_ms)) for key in keys],
            "patients": [
                {"from": iso_time(first), "until": iso_time(last), "patient": patient_as_json(who)}
                for _, who, first, last in self._patients
            ],
            "not_live": self._not_live,
            "damaged": self._damaged,
        }

    def _series(self, name: Name, continuous: bool, end_ms: int) -> TrendSeries:
        module, metric, channel, origin, method = name
        return {
            "module": module,
            "metric": metric,
            "label": METRICS[metric].label,
            "unit": METRICS[metric].unit,
            "channel": channel,
            "origin": origin,
            "method": method,
            "continuous": continuous,
            "points": self._lines[name, continuous].points(end_ms),
        }

    def _track_of(self, name: Name) -> Track:
        return self._tracks.get(name) or self._tracks.setdefault(name, Track(name))

    def _sort(self, rows: list[Row], decoder: Decoder) -> None:
        noted, who = None, ""
        for at, (time_ms, _, association, stream, sequence, body) in enumerate(rows):
            module, is_urgent, not_live, readings = body
            if not readings:
                self._not_live += not_live
                continue
            if association == noted:
                self._patients[-1][3] = time_ms
            else:
                try:
                    noted, who = association, self._note_patient(decoder, association, time_ms)
                except DAMAGE:
                    self._damaged += 1
                    continue
            streams = not is_urgent or self._is_turn(rows[at : at + 16])
            for track, value, quality, is_stale in readings:
                track.is_stale = is_stale
                continuous = track.name[1] == "cuff_pressure" if module == _NIBP else streams
                samples = track.streamed if continuous else track.single
                samples.append((time_ms, value, quality, stream, sequence, who))
                sequence += 1

    def _is_turn(self, rows: list[Row]) -> bool:
        """A stream is urgent, like a spot check, as it turns not current or current again."""
        time_ms, *_, body = rows[0]
        if any(is_stale for *_, is_stale in body.readings):
            return True
        before = [track.is_stale for track, *_ in body.readings if track.is_stale is not None]
        if before and not any(before):
            return False
        if before and self._reached_ms - time_ms <= _SHORTEST_SILENCE_MS:
            return True  # too soon to see whether the stream goes on
        return any(
            later_ms - time_ms <= _LONGEST_SILENCE_MS
            and later.module == body.module
            and not later.is_urgent
            for later_ms, *_, later in rows[1:]
        )

    def _note_patient(self, decoder: Decoder, association: int, time_ms: int) -> str:
        patient = decoder.patient(association)
        last = self._patients[-1] if self._patients else None
        key = patient.key if patient else ""
        if last and last[0] == key:
            last[1], last[3] = patient, time_ms
        else:
            self._patients.append([key, patient, time_ms, time_ms])
        return key
