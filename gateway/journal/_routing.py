"""Which groups each destination is owed, and in which lane.

The choice is committed with the groups themselves, so after a crash the same messages are due.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from gateway.model._events import Alarm, FactSet, Group, LinkChange, Measured, Waveform

UNASSIGNED = "unassigned"


class Lane(StrEnum):
    ALARMS = "alarms"
    READINGS = "readings"
    WAVEFORMS = "waveforms"
    LATE = "late"
    HELD = "held"
    REFUSED = "refused"  # dead letters


SENDING_LANES = (Lane.ALARMS, Lane.READINGS, Lane.WAVEFORMS, Lane.LATE)  # most urgent first
_OWN_LANES = {Alarm: Lane.ALARMS, Waveform: Lane.WAVEFORMS}


@dataclass(frozen=True, slots=True)
class Route:
    destination: str
    every_ms: int = 0
    hold_unassigned: bool = False
    waveforms: bool = True
    alarms: bool = True
    sets: bool = True
    links: bool = True
    derived: bool = True
    supplementary: bool = True

    def wants(self, group: Group) -> bool:
        event = group.events[0]
        if isinstance(event, Waveform):
            return self.waveforms
        if isinstance(event, Alarm):
            return self.alarms
        if isinstance(event, FactSet):
            return self.sets
        if derivation := group.derivation:
            return self.supplementary if derivation.supplementary else self.derived
        return self.links or not isinstance(event, LinkChange)

    def hold(self, group: Group) -> str | None:
        unassigned = group.patient is None and isinstance(group.events[0], Measured)
        return group.hold or (UNASSIGNED if unassigned and self.hold_unassigned else None)

    def period_end_ms(self, group: Group) -> int | None:
        """None for a group that goes out at once."""
        if group.urgent or not self.every_ms:
            return None
        return (group.time_ms // self.every_ms + 1) * self.every_ms


@dataclass(frozen=True, slots=True)
class Period:
    """The latest readings of a period that has not ended."""

    position: int
    ends_ms: int
    hold: str | None
    stream: str  # the next run may have another patient, so it replaces nothing of this one

    def takes(self, route: Route, group: Group) -> bool:
        """Whether a later group of its series replaces it."""
        return (
            route.period_end_ms(group) == self.ends_ms
            and route.hold(group) == self.hold
            and group.stream == self.stream
        )


PeriodKey = tuple[str, str, str]  # destination, device, series
Owed = tuple[str, Lane, int, str | None]  # destination, lane, position, why it is held


class Router:
    def __init__(
        self, routes: Sequence[Route], periods: Iterable[tuple[PeriodKey, Period]]
    ) -> None:
        self._routes = routes
        self._periods = dict(periods)
        self._series: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
        for destination, device, series in self._periods:
            self._series[destination, device].add(series)
        self._next_end_ms = self._earliest_end_ms()
        self._owed: list[Owed] = []
        self._changed: set[PeriodKey] = set()

    def route(self, step: Sequence[tuple[int, Group]]) -> None:
        """`step` is the groups that one input to a device's core gave, with their positions."""
        for route in self._routes:
            for position, group in step:
                if route.wants(group):
                    self._route(route, position, group, step)

    def has_due(self, now_ms: float) -> bool:
        return self._next_end_ms is not None and self._next_end_ms <= now_ms

    def close_due(self, now_ms: float) -> None:
        if self.has_due(now_ms):
            self._close([key for key, each in self._periods.items() if each.ends_ms <= now_ms])
            self._next_end_ms = self._earliest_end_ms()

    def take(self) -> tuple[list[Owed], dict[PeriodKey, Period | None]]:
        """What has become owed, and which periods have changed, since the last call."""
        owed, self._owed = self._owed, []
        changed, self._changed = self._changed, set()
        return owed, {key: self._periods.get(key) for key in changed}

    def _earliest_end_ms(self) -> int | None:
        return min((each.ends_ms for each in self._periods.values()), default=None)

    def _route(
        self, route: Route, position: int, group: Group, step: Sequence[tuple[int, Group]]
    ) -> None:
        hold, device = route.hold(group), (route.destination, group.source.device)
        if ends_ms := route.period_end_ms(group):
            key = (*device, group.series)
            if (period := self._periods.get(key)) and not period.takes(route, group):
                # With whatever older ones are due no later, to keep the order.
                self._close(
                    other
                    for other, each in self._open(device)
                    if each.position <= period.position and each.ends_ms <= period.ends_ms
                )
            self._periods[key] = Period(position, ends_ms, hold, group.stream)
            self._series[device].add(key[2])
            self._changed.add(key)
            self._next_end_ms = min(ends_ms, self._next_end_ms or ends_ms)
            return
        lane = _OWN_LANES.get(type(group.events[0]), Lane.READINGS)
        if lane is Lane.READINGS and route.every_ms and not hold:
            # Older readings go first to keep the order, unless this step is about to replace them.
            later = [each for at, each in step if at > position]
            self._close(
                key
                for key, period in self._open(device)
                if not any(period.takes(route, each) and each.series == key[2] for each in later)
            )
        self._owed.append((route.destination, Lane.HELD if hold else lane, position, hold))

    def _open(self, device: tuple[str, str]) -> list[tuple[PeriodKey, Period]]:
        keys = ((*device, series) for series in self._series[device])
        return [(key, self._periods[key]) for key in keys if key in self._periods]

    def _close(self, keys: Iterable[PeriodKey]) -> None:
        closing = [(self._periods.pop(key), key) for key in keys]
        for period, key in sorted(closing, key=lambda pair: pair[0].position):
            lane = Lane.HELD if period.hold else Lane.READINGS
            self._owed.append((key[0], lane, period.position, period.hold))
            self._changed.add(key)
