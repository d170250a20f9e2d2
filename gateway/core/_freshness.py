"""When each continuous value was last new: the 30 s rule and the measured update period.

ISO 80601-2-61 201.12.4.101 and 201.3.204. An unflagged value is new even when unchanged. A
doubted one is new only if the device's numbers moved, and a held one never is.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gateway.core._judging import invalidate
from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._device import DeviceSpec
from gateway.model._events import Quality, Reading
from gateway.model._metrics import METRIC_MODULES, METRICS, Module

CURRENT_FOR_S = 30.0

Series = tuple[Module, str, str | None]  # module, metric, channel

_HOLD_FLAGS = frozenset(name for name, entry in CONDITIONS.items() if entry.effect is Effect.HOLD)
_EXPIRING = frozenset(name for name, metric in METRICS.items() if metric.expires)
_GOOD = Quality.GOOD
_WINDOW_S = 10.0
_WINDOW_UPDATES = 5
_PERIOD_TOLERANCE = 0.25  # so that jitter on the link is not announced as a setting change


def expected_series(spec: DeviceSpec) -> list[Series]:
    """The values whose absence is an alarm, even if the device never speaks."""
    given = spec.gives | spec.computed if spec.period_s else frozenset()
    expiring = [name for name, metric in METRICS.items() if metric.expires and name in given]
    tissue = [name for name in expiring if METRIC_MODULES.get(name) is Module.NIRS]
    series: list[Series] = []
    if Module.OXIMETER in spec.source.modules:
        series += [(Module.OXIMETER, name, None) for name in expiring if name not in tissue]
    if tissue:  # only the first, since a monitor may leave the others out
        channels = [placement.channel for placement in spec.source.placements] or [None]
        series += [(Module.NIRS, tissue[0], channel) for channel in channels]
    return series


@dataclass(slots=True)
class _Watch:
    new_at_s: float
    value: float | None = None
    stale: bool = False


class Freshness:
    def __init__(self, expected: Iterable[Series], now_s: float, stale: set[str | None]) -> None:
        """`stale` is the channels that were not current when the gateway last stopped."""
        self._watches = {
            series: _Watch(-math.inf, stale=True)
            if stale and series[2] in (None, *stale)
            else _Watch(now_s)
            for series in expected
        }
        self.period_s: float | None = None
        self._window_start_s: float | None = None
        self._window_updates = 0
        self._renewable: list[_Watch] = []
        self.safe_until_s = -math.inf  # no later than `deadline_s`
        self._take_stock()

    @property
    def deadline_s(self) -> float:
        """After this moment some value is no longer current."""
        current = (watch.new_at_s for watch in self._watches.values() if not watch.stale)
        return min(current, default=math.inf) + CURRENT_FOR_S

    @property
    def is_watching(self) -> bool:
        return bool(self._watches)

    @property
    def can_renew(self) -> bool:
        """Whether the device's last values that expire were all good."""
        return bool(self._renewable)

    def is_overdue(self, now_s: float) -> bool:
        # New values only put the deadline off, so it is not looked for until the last has passed.
        if now_s > self.safe_until_s:
            self.safe_until_s = self.deadline_s
        return now_s > self.safe_until_s

    def observe(
        self, module: Module, readings: list[Reading], now_s: float, from_device: bool = True
    ) -> bool:
        """Marks the readings that are not current. True if any turned so, or current again."""
        watched, moved = [], set()
        for reading in readings:
            if reading.metric in _EXPIRING:
                series = (module, reading.metric, reading.channel)
                watch = self._watches.get(series) or self._start_watching(series, now_s)
                watched.append((reading, watch))
                if reading.value != watch.value and reading.value is not None:
                    moved.add(reading.channel)
        turned = updated = False
        good = []
        for reading, watch in watched:
            if reading.value is not None:
                watch.value = reading.value
                if reading.quality is _GOOD:
                    good.append(watch)
                if reading.quality is _GOOD or (
                    reading.channel in moved and _HOLD_FLAGS.isdisjoint(reading.flags)
                ):
                    watch.new_at_s = now_s
                    updated = True
            stale = now_s - watch.new_at_s > CURRENT_FOR_S
            turned |= stale != watch.stale
            watch.stale = stale
            if stale:
                invalidate(reading, "not_current")
        if turned:
            self._take_stock()
        if from_device:
            self._renewable = good if len(good) == len(watched) else []
        if from_device and (turned or not updated):
            self.interrupt()
        if from_device and updated:
            self._count_update(now_s)
        return turned

    def renew(self, now_s: float) -> bool:
        """As `observe` of the same good readings, none stale. Whether `period_s` has changed."""
        for watch in self._renewable:
            watch.new_at_s = now_s
        period_s = self.period_s
        self._count_update(now_s)
        return self.period_s != period_s

    def expire(self, now_s: float) -> list[Series]:
        """The series that have just stopped being current."""
        expired = [
            series
            for series, watch in self._watches.items()
            if not watch.stale and now_s - watch.new_at_s > CURRENT_FOR_S
        ]
        for series in expired:
            self._watches[series].stale = True
        self._take_stock()
        return expired

    def forget_stream(self, module: Module) -> None:
        """The module now gives spot checks, so a stream that ended long ago is missed no more."""
        own = [series for series in self._watches if series[0] is module]
        if all(self._watches[series].stale for series in own):
            for series in own:
                del self._watches[series]
            self._take_stock()

    def interrupt(self) -> None:
        """A gap in valid data is no measure of the update period."""
        self._window_start_s = None

    def _start_watching(self, series: Series, now_s: float) -> _Watch:
        # A named channel replaces the unnamed one that stood in until the device spoke.
        stand_in = self._watches.pop((*series[:2], None), None)
        self._watches[series] = stand_in or _Watch(now_s)
        self._take_stock()
        return self._watches[series]

    def _take_stock(self) -> None:
        """After a series has come or gone, or turned stale or current."""
        self.stale_channels = {series[2] for series, each in self._watches.items() if each.stale}
        self.safe_until_s = -math.inf

    def _count_update(self, now_s: float) -> None:
        if self._window_start_s is None:
            self._window_start_s, self._window_updates = now_s, 0
            return
        self._window_updates += 1
        span_s = now_s - self._window_start_s
        if span_s >= _WINDOW_S and self._window_updates >= _WINDOW_UPDATES:
            mean_s = span_s / self._window_updates
            if not self.period_s or abs(mean_s - self.period_s) > self.period_s * _PERIOD_TOLERANCE:
                self.period_s = round(mean_s, 1) if mean_s > 0.9 else float(f"{mean_s:.2g}")
            self._window_start_s, self._window_updates = now_s, 0
