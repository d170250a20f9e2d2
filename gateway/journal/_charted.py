"""Readings that have a patient, found with a bounded amount of work."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any

from gateway.journal._codec import DAMAGED_ROW, decode_group, decode_patient, decode_source
from gateway.model._device import Source
from gateway.model._events import Group
from gateway.model._metrics import Module
from gateway.model._patients import Patient

# For one request. A step is a look at one second of one device, which takes a few microseconds.
MAX_STEPS = 150_000
MAX_GROUPS = 5000

_STEPS_PER_QUERY = 50
_FIRST_SECONDS = 16
_COLUMNS = "time_ms, position, source, association, stream, sequence, body"
_IS_CHARTED = "kind = 'reading' AND association IS NOT NULL"
_NEAREST = (
    "(SELECT time_ms / 1000 FROM groups INDEXED BY groups_by_second"
    " WHERE time_ms / 1000 {} ORDER BY 1 {} LIMIT 1)"
)
_PROBES, _PROBE_ROWS = 32, 5000

# One instance for each source, since the mappers' caches go by identity.
_source = lru_cache(maxsize=16384)(decode_source)

Kind = tuple[Module, str]  # module, metric


@dataclass(frozen=True, slots=True)
class Stretch:
    from_ms: int
    until_ms: int
    sources: frozenset[int]


class Chart:
    """One snapshot of the journal. A reading without a patient is held, and is not in it."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self.damaged = 0  # rows that were passed over
        self.sources: dict[int, Source] = {}
        self._patient = lru_cache(maxsize=None)(self._load_patient)
        for number, body in database.execute("SELECT id, body FROM sources ORDER BY id"):
            try:
                self.sources[number] = _source(body)
            except DAMAGED_ROW:
                self.damaged += 1

    def at(self, position: int) -> Group | None:
        query = f"SELECT {_COLUMNS} FROM groups WHERE position = ? AND {_IS_CHARTED}"
        row = self.database.execute(query, (position,)).fetchone()
        return self.decode(row) if row else None

    def decode(self, row: tuple[Any, ...]) -> Group | None:
        time_ms, _, source, association, stream, sequence, body = row
        try:
            columns = [stream, sequence, time_ms, "reading", body]
            return decode_group(self.sources[source], self._patient(association), columns)
        except DAMAGED_ROW:
            self.damaged += 1
            return None

    def likely_position(self, stream: str, sequence: int) -> int | None:
        """Of an event's group, by bisection. It can miss one of a device that seldom speaks."""

        def probe(start: int) -> tuple[int, int] | None:
            row: tuple[int, int] | None = self.database.execute(
                "SELECT position, sequence FROM groups WHERE position >= ?1 AND position < ?1 + ?2"
                " AND stream = ?3 ORDER BY position LIMIT 1",
                (start, _PROBE_ROWS, stream),
            ).fetchone()
            return row

        low, high = (
            self.database.execute(f"SELECT coalesce({end}(position), 0) FROM groups").fetchone()[0]
            for end in ("min", "max")
        )
        stride = max(_PROBE_ROWS, (high - low) // _PROBES)
        starts = range(high + 1 - _PROBE_ROWS, low - _PROBE_ROWS, -stride)
        inside, best = next(filter(None, map(probe, starts)), None), None
        while inside and low <= high:
            middle = (low + high) // 2
            found = probe(middle)
            if found and found[1] <= sequence:
                best, low = found[0], found[0] + 1
            elif found or middle > inside[0]:
                high = middle - 1
            else:
                low = middle + _PROBE_ROWS
        return best

    def _load_patient(self, association: int) -> Patient:
        query = "SELECT patient FROM associations WHERE id = ?"
        return decode_patient(self.database.execute(query, (association,)).fetchone()[0])


class Scan:
    """Goes through the groups by time, then position, until its allowance of work is spent."""

    def __init__(
        self,
        chart: Chart,
        kinds: frozenset[Kind],
        newest_first: bool,
        last_position: int,
        patient_keys: Collection[str] | None = None,
        event: tuple[str, int] | None = None,
    ) -> None:
        """It passes over most groups that lack `kinds` or `event`, but not all."""
        self.kinds = kinds  # the caller may narrow them on the way
        self.stopped_at_ms: int | None = None  # the edge of what was looked at, if that is not all
        self._chart = chart
        self._newest_first = newest_first
        self._steps, self._groups = MAX_STEPS, MAX_GROUPS
        self._condition = f"{_IS_CHARTED} AND position <= :last"
        self._values: dict[str, object] = {"last": last_position}
        if patient_keys is not None:
            keys = {f"key{n}": key for n, key in enumerate(patient_keys)}
            self._values |= keys
            self._condition += (
                " AND association IN (SELECT id FROM associations"
                f" WHERE key IN ({', '.join(f':{name}' for name in keys)}))"
            )
        if event:
            self._values |= {"stream": event[0], "sequence": event[1]}
            self._condition += " AND stream = :stream AND :sequence - sequence BETWEEN 0 AND 255"

    def through(self, stretches: Iterable[Stretch]) -> Iterator[tuple[int, Group]]:
        """Each group with its position. The stretches must not overlap."""
        for stretch in sorted(stretches, key=lambda s: s.from_ms, reverse=self._newest_first):
            from_ms, until_ms, seconds = stretch.from_ms, stretch.until_ms, _FIRST_SECONDS
            while from_ms < until_ms and (sources := self._able(stretch.sources)):
                if self._steps <= 0 or self._groups <= 0:
                    self.stopped_at_ms = until_ms if self._newest_first else from_ms
                    return
                cost = 1 + len(sources)
                seconds = min(seconds, self._steps // cost + 1, (until_ms - from_ms) // 1000 + 2)
                self._steps -= seconds * cost + _STEPS_PER_QUERY
                kinds, rows = self.kinds, self._rows(sources, from_ms, until_ms, seconds)
                for (second, count), of_second in groupby(rows, itemgetter(0, 1)):
                    yield from self._decoded([row[2:] for row in of_second if row[3]])
                    if count == seconds or self._groups <= 0 or kinds != self.kinds:
                        if self._newest_first:
                            until_ms = second * 1000
                        else:
                            from_ms = (second + 1) * 1000
                        break
                else:
                    break
                seconds = seconds * 2 if kinds == self.kinds else _FIRST_SECONDS

    def _able(self, sources: frozenset[int]) -> list[int]:
        modules = {module for module, _ in self.kinds}
        return [n for n in sources if not modules.isdisjoint(self._chart.sources[n].modules)]

    def _decoded(self, rows: list[tuple[Any, ...]]) -> Iterator[tuple[int, Group]]:
        for row in sorted(rows, reverse=self._newest_first):
            self._groups -= 1
            if group := self._chart.decode(row):
                yield row[1], group

    def _rows(
        self, sources: list[int], from_ms: int, until_ms: int, seconds: int
    ) -> sqlite3.Cursor:
        """From that many seconds with any data. The last of them gives a row even if it is null."""
        if self._newest_first:
            order, first, step, more = "DESC", "<= (:until - 1) / 1000", "<", "> :from / 1000"
        else:
            order, first, step, more = "", ">= :from / 1000", ">", "< (:until - 1) / 1000"
        metrics = sorted({metric for _, metric in self.kinds})
        # A stored reading starts with its metric, so most groups need no decoding.
        names = {f"metric{n}": f'["{metric}'.encode() for n, metric in enumerate(metrics)}
        return self._chart.database.execute(
            "WITH RECURSIVE seconds (second, count) AS ("
            f" SELECT {_NEAREST.format(first, order)}, 1 UNION ALL"
            f" SELECT {_NEAREST.format(f'{step} second', order)}, count + 1"
            f" FROM seconds WHERE second {more} AND count < :seconds)"
            f" SELECT second, count, {_COLUMNS} FROM seconds"
            " LEFT JOIN groups INDEXED BY groups_by_second"
            f" ON time_ms / 1000 = second AND source IN ({', '.join(map(str, sources))})"
            f" AND time_ms >= :from AND time_ms < :until AND {self._condition}"
            f" AND ({' OR '.join(f'instr(body, :{name})' for name in names)})"
            " WHERE position IS NOT NULL OR (count = :seconds AND second IS NOT NULL)",
            self._values | names | {"from": from_ms, "until": until_ms, "seconds": seconds},
        )
