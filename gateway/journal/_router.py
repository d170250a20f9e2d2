"""Which groups each destination is owed, as they are written and as periods end.

The choice is committed with the groups themselves, so after a crash the same messages are due.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from operator import attrgetter

from gateway.journal._routing import Lane, Route
from gateway.model._events import Alarm, Group, Waveform

_READINGS, _HELD = Lane.READINGS, Lane.HELD  # looking up an enum's member costs as much as a call
_OWN_LANES = {Alarm: Lane.ALARMS, Waveform: Lane.WAVEFORMS}
_position_of = attrgetter("latest.position")

Owed = tuple[str, Lane, int, str | None]  # destination, lane, position, why it is held


@dataclass(slots=True, eq=False)
class Latest:
    """The newest group of a device's series. Periods share it, so a frame moves only one row."""

    id: int
    position: int = 0
    group: Group | None = None  # None if another writer wrote it
    patient_key: str | None = None
    routes: Sequence[Route] = ()
    periods: dict[str, "Period"] = field(default_factory=dict)  # by destination


@dataclass(slots=True, eq=False)
class Period:
    """One that has not ended, of one destination and series."""

    destination: str
    device: str
    series: str
    latest: Latest
    ends_ms: int
    hold: str | None
    stream: str  # the next run may have another bed, so it replaces nothing of this one
    patient_key: str | None

    def takes(self, route: Route, group: Group) -> bool:
        """Whether that later group replaces its own."""
        return (
            route.period_end_ms(group) == self.ends_ms
            and route.hold(group) == self.hold
            and group.stream == self.stream
            and (group.patient and group.patient.key) == self.patient_key
            and group.series == self.series
        )


@dataclass(slots=True)
class Changes:
    owed: list[Owed] = field(default_factory=list)
    groups: dict[int, Group] = field(default_factory=dict)  # of the owed, by position
    moved: dict[int, int] = field(default_factory=dict)  # positions, by the id of a `Latest`
    ended_by_ms: float | None = None  # all periods up to then; `periods` are changes after that
    periods: dict[tuple[str, int], Period | None] = field(default_factory=dict)


class Router:
    def __init__(self, routes: Sequence[Route], periods: Iterable[Period], next_id: int) -> None:
        """`periods` keep their own `Latest` until it is replaced, since routes may differ now."""
        self.routes = routes
        self._ids = count(next_id)
        self._series: defaultdict[str, dict[str, Latest]] = defaultdict(dict)  # by device
        self._last_moved: dict[str, Latest] = {}  # by device
        self._ending: defaultdict[int, dict[Period, None]] = defaultdict(dict)  # by `ends_ms`
        self._wanted_by: dict[tuple[type, bool | None], list[Route]] = {}
        self._changes = Changes()
        for period in periods:
            self._open(period, self._latest_of(period.device, period.series))

    def route(self, step: Sequence[Group], first_position: int) -> None:
        """`step` is the groups that one input to a device's core gave."""
        for position, group in enumerate(step, first_position):
            if not group.urgent:
                self._thin(position, group)
                continue
            lane = _OWN_LANES.get(type(group.events[0]), _READINGS)
            for route in self._takers(group):
                hold = group.hold if group.patient else route.hold(group)
                if lane is _READINGS and route.every_ms and not hold:
                    self._make_way(route, group, step[position - first_position + 1 :])
                self._owe(route, lane, position, group, hold)

    def has_due(self, now_ms: float) -> bool:
        return bool(self._ending) and min(self._ending) <= now_ms

    def close_due(self, now_ms: float) -> None:
        if not self.has_due(now_ms):
            return
        changes = self._changes
        changes.ended_by_ms = max(now_ms, changes.ended_by_ms or -math.inf)
        due = [each for ends_ms, some in self._ending.items() if ends_ms <= now_ms for each in some]
        self._close(due, one_by_one=False)

    def close_early(self, device: str | None, only_held: bool) -> None:
        """One device's periods, or all."""
        devices = self._series.values() if device is None else [self._series[device]]
        periods = (p for series in devices for e in series.values() for p in e.periods.values())
        self._close([each for each in periods if each.hold or not only_held])

    def take(self) -> Changes:
        """Since the last call."""
        changes, self._changes = self._changes, Changes()
        return changes

    def _takers(self, group: Group) -> list[Route]:
        derivation = group.derivation
        sort = (type(group.events[0]), derivation.supplementary if derivation else None)
        if sort not in self._wanted_by:
            self._wanted_by[sort] = [route for route in self.routes if route.wants(group)]
        return self._wanted_by[sort]

    def _latest_of(self, device: str, series: str) -> Latest:
        known = self._series[device]
        return known.get(series) or known.setdefault(series, Latest(next(self._ids)))

    def _thin(self, position: int, group: Group) -> None:
        device, patient = group.source.device, group.patient
        latest = self._last_moved.get(device)
        if not (latest and latest.group and latest.group.events is group.events):
            latest = self._last_moved[device] = self._latest_of(device, group.series)
            latest.routes = latest.routes or self._takers(group)
        if not (latest.group and latest.group.patient is patient):
            latest.patient_key = patient.key if patient else None
        is_in_a_period = False
        for route in latest.routes:
            hold = group.hold if patient else route.hold(group)
            if not (every_ms := route.every_ms):
                lane = _OWN_LANES.get(type(group.events[0]), _READINGS)
                self._owe(route, lane, position, group, hold)
                continue
            is_in_a_period, ends_ms = True, (group.time_ms // every_ms + 1) * every_ms
            period = latest.periods.get(route.destination)
            if period and (
                period.ends_ms != ends_ms
                or period.patient_key != latest.patient_key
                or period.hold != hold
                or period.stream != group.stream
            ):
                self._close_with_older(period)
            elif period and period.latest is latest:
                continue
            elif period:
                self._forget(period)
            series, key = group.series, latest.patient_key
            period = Period(
                route.destination, device, series, latest, ends_ms, hold, group.stream, key
            )
            self._open(period, latest)
            self._changes.periods[route.destination, latest.id] = period
        latest.position, latest.group = position, group
        if is_in_a_period:
            self._changes.moved[latest.id] = position

    def _owe(self, route: Route, lane: Lane, position: int, group: Group, hold: str | None) -> None:
        self._changes.owed.append((route.destination, _HELD if hold else lane, position, hold))
        self._changes.groups[position] = group

    def _open(self, period: Period, series: Latest) -> None:
        series.periods[period.destination] = period
        self._ending[period.ends_ms][period] = None

    def _open_for(self, destination: str, device: str) -> list[Period]:
        periods = (each.periods.get(destination) for each in self._series[device].values())
        return [each for each in periods if each]

    def _make_way(self, route: Route, group: Group, later: Sequence[Group]) -> None:
        """Older readings go first to keep the order, unless this step is about to replace them."""
        periods = self._open_for(route.destination, group.source.device)
        self._close([p for p in periods if not any(p.takes(route, each) for each in later)])

    def _close_with_older(self, last: Period) -> None:
        """With whatever older ones are due no later, to keep the order."""
        self._close(
            [
                each
                for each in self._open_for(last.destination, last.device)
                if each.latest.position <= last.latest.position and each.ends_ms <= last.ends_ms
            ]
        )

    def _close(self, periods: list[Period], one_by_one: bool = True) -> None:
        changes = self._changes
        for period in sorted(periods, key=_position_of):
            latest, lane = period.latest, _HELD if period.hold else _READINGS
            changes.owed.append((period.destination, lane, latest.position, period.hold))
            if latest.group:
                changes.groups[latest.position] = latest.group
            self._forget(period, one_by_one)

    def _forget(self, period: Period, one_by_one: bool = True) -> None:
        del self._series[period.device][period.series].periods[period.destination]
        ending = self._ending[period.ends_ms]
        del ending[period]
        if not ending:
            del self._ending[period.ends_ms]
        key = (period.destination, period.latest.id)
        if one_by_one or key in self._changes.periods:
            self._changes.periods[key] = None
