"""Which groups each destination is owed, and in which lane.

The choice is committed with the groups themselves, so after a crash the same messages are due.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from gateway.model._events import Alarm, FactSet, Group, LinkChange, Measured, Waveform

UNASSIGNED, CONFLICT = "unassigned", "patient_conflict"


class Lane(StrEnum):
    ALARMS = "alarms"
    READINGS = "readings"
    WAVEFORMS = "waveforms"
    LATE = "late"
    HELD = "held"
    REFUSED = "refused"  # dead letters


SENDING_LANES = (Lane.ALARMS, Lane.READINGS, Lane.WAVEFORMS, Lane.LATE)  # most urgent first
_READINGS = Lane.READINGS  # looking up an enum's member costs as much as a call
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
    names_patient: bool = True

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
        if group.hold or group.patient or not isinstance(group.events[0], Measured):
            return group.hold
        return self.hold_without_patient(group.conflict)

    def hold_without_patient(self, conflict: bool) -> str | None:
        """A receiver that is never told the patient cannot be misled by a conflict."""
        if conflict and (self.names_patient or self.hold_unassigned):
            return CONFLICT
        return UNASSIGNED if self.hold_unassigned else None

    def period_end_ms(self, group: Group) -> int | None:
        """None for a group that goes out at once."""
        if group.urgent or not self.every_ms:
            return None
        return (group.time_ms // self.every_ms + 1) * self.every_ms


@dataclass(slots=True)
class Period:
    """The latest readings of a period that has not ended."""

    position: int
    ends_ms: int
    hold: str | None
    stream: str  # the next run may have another bed, so it replaces nothing of this one
    patient_key: str | None

    def takes(self, route: Route, group: Group) -> bool:
        """Whether a later group of its series replaces it."""
        return (
            route.period_end_ms(group) == self.ends_ms
            and route.hold(group) == self.hold
            and group.stream == self.stream
            and (group.patient and group.patient.key) == self.patient_key
        )


PeriodKey = tuple[str, str, str]  # destination, device, series
Owed = tuple[str, Lane, int, str | None]  # destination, lane, position, why it is held


class Router:
    def __init__(
        self, routes: Sequence[Route], periods: Iterable[tuple[PeriodKey, Period]]
    ) -> None:
        self.routes = routes
        self._periods = dict(periods)
        self._series: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
        for destination, device, series in self._periods:
            self._series[destination, device].add(series)
        self._next_end_ms = self._earliest_end_ms()
        self._wanted_by: dict[tuple[type, bool | None], list[Route]] = {}
        self._owed: list[Owed] = []
        self._changed: dict[PeriodKey, Period | None] = {}

    def route(self, step: Sequence[tuple[int, Group]]) -> None:
        """`step` is the groups that one input to a device's core gave, with their positions."""
        for position, group in step:
            series, patient_key = None, group.patient.key if group.patient else None
            for route in self._takers(group):
                hold = group.hold if group.patient else route.hold(group)
                if ends_ms := route.period_end_ms(group):
                    series = series or group.series
                    key = (route.destination, group.source.device, series)
                    period = self._periods.get(key)
                    if not (
                        period
                        and period.ends_ms == ends_ms
                        and period.patient_key == patient_key
                        and period.hold == hold
                        and period.stream == group.stream
                    ):
                        period = Period(position, ends_ms, hold, group.stream, patient_key)
                        self._begin(key, period)
                    period.position = position
                    self._changed[key] = period
                else:
                    self._owe(route, position, group, hold, step)

    def has_due(self, now_ms: float) -> bool:
        return self._next_end_ms is not None and self._next_end_ms <= now_ms

    def close_due(self, now_ms: float) -> None:
        if self.has_due(now_ms):
            self._close([key for key, each in self._periods.items() if each.ends_ms <= now_ms])
            self._next_end_ms = self._earliest_end_ms()

    def close_early(self, device: str | None, only_held: bool) -> None:
        """One device's periods, or all."""
        periods = ((key, each) for key, each in self._periods.items() if device in (None, key[1]))
        self._close([key for key, each in periods if each.hold or not only_held])

    def take(self) -> tuple[list[Owed], dict[PeriodKey, Period | None]]:
        """What has become owed, and which periods have changed, since the last call."""
        owed, self._owed = self._owed, []
        changed, self._changed = self._changed, {}
        return owed, changed

    def _earliest_end_ms(self) -> int | None:
        return min([each.ends_ms for each in self._periods.values()], default=None)

    def _takers(self, group: Group) -> list[Route]:
        derivation = group.derivation
        sort = (type(group.events[0]), derivation.supplementary if derivation else None)
        if sort not in self._wanted_by:
            self._wanted_by[sort] = [route for route in self.routes if route.wants(group)]
        return self._wanted_by[sort]

    def _begin(self, key: PeriodKey, period: Period) -> None:
        if last := self._periods.get(key):
            # With whatever older ones are due no later, to keep the order.
            self._close(
                [
                    other
                    for other, each in self._open(key[:2])
                    if each.position <= last.position and each.ends_ms <= last.ends_ms
                ]
            )
        self._periods[key] = period
        self._series[key[:2]].add(key[2])
        self._next_end_ms = min(period.ends_ms, self._next_end_ms or period.ends_ms)

    def _owe(
        self,
        route: Route,
        position: int,
        group: Group,
        hold: str | None,
        step: Sequence[tuple[int, Group]],
    ) -> None:
        lane = _OWN_LANES.get(type(group.events[0]), _READINGS)
        if lane is _READINGS and route.every_ms and not hold:
            # Older readings go first to keep the order, unless this step is about to replace them.
            later = [each for at, each in step if at > position]
            self._close(
                key
                for key, period in self._open((route.destination, group.source.device))
                if not any(period.takes(route, each) and each.series == key[2] for each in later)
            )
        self._owed.append((route.destination, Lane.HELD if hold else lane, position, hold))

    def _open(self, device: tuple[str, str]) -> list[tuple[PeriodKey, Period]]:
        keys = ((*device, series) for series in self._series[device])
        return [(key, self._periods[key]) for key in keys if key in self._periods]

    def _close(self, keys: Iterable[PeriodKey]) -> None:
        closing = [(self._periods.pop(key), key) for key in keys]
        for period, key in sorted(closing, key=lambda pair: pair[0].position):
            lane = Lane.HELD if period.hold else _READINGS
            self._owed.append((key[0], lane, period.position, period.hold))
            self._changed[key] = None
