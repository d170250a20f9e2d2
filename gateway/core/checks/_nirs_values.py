"""Checks on a NIRS monitor's own numbers, which need no raw signal."""

import math
from collections import Counter

from gateway.core._fact_book import FactBook
from gateway.core.checks._base import Check, Derived, add_flags, derived_reading
from gateway.model._device import Recompute
from gateway.model._events import Derivation, Quality, Reading
from gateway.model._metrics import Module
from gateway.model._time import Instant, iso_time
from gateway.signals._burden import METHOD, AreaUnderLimit, fall_from

CHANGES = ("delta_hbo2", "delta_hb", "delta_thb")

_FRAMES_TO_MISMATCH = 5
_SUM_TOLERANCE = 0.01  # umol/L, beyond what rounding explains
_REPORT_EVERY_S = 10.0


class SumCheck(Check):
    """dtHb = dHbO2 + dHb."""

    def __init__(self) -> None:
        self._failures: Counter[str | None] = Counter()

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        found = {(each.metric, each.channel): each for each in readings if each.value is not None}
        for channel in {channel for _, channel in found}:
            three = [each for name in CHANGES if (each := found.get((name, channel)))]
            if len(three) < len(CHANGES):
                continue
            hbo2, hb, total = (each.value or 0 for each in three)
            rounding = sum(0.5 * 10.0**-each.decimals for each in three)
            wrong = abs(hbo2 + hb - total) > rounding + _SUM_TOLERANCE
            self._failures[channel] = self._failures[channel] + 1 if wrong else 0
            for reading in three if self._failures[channel] >= _FRAMES_TO_MISMATCH else ():
                add_flags(reading, ("mismatch",))
        return []


class BurdenCheck(Check):
    """The fall from the baseline and the area under the limit, where those two are known."""

    def __init__(self, facts: FactBook, settings: Recompute) -> None:
        self._facts = facts
        self._settings = settings
        self._areas: dict[str | None, tuple[AreaUnderLimit, float, Derivation]] = {}
        self._reported_s = -math.inf

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        saturations = [each for each in readings if each.metric == "rso2"]
        for reading in saturations:
            self._integrate(reading, now)
        # An export's time may go back.
        if not saturations or 0 <= now.monotonic_s - self._reported_s < _REPORT_EVERY_S:
            return []
        derived = [each for reading in saturations for each in self._report(reading)]
        if derived:
            self._reported_s = now.monotonic_s
        return [Derived(now.wall_ms, Module.NIRS, derived)] if derived else []

    def _known(self, stated: float | None, fact: str, channel: str | None) -> float | None:
        value = stated or self._facts.value(fact, channel)
        return value if isinstance(value, int | float) and value > 0 else None

    def _integrate(self, reading: Reading, now: Instant) -> None:
        channel = reading.channel
        limit = self._known(self._settings.rso2_limit, "rso2_limit_low", channel)
        if not limit:
            self._areas.pop(channel, None)
            return
        if channel not in self._areas or self._areas[channel][1] != limit:
            parameters: dict[str, float | str] = {"limit": limit, "since": iso_time(now.wall_ms)}
            self._areas[channel] = (AreaUnderLimit(), limit, Derivation.of(METHOD, parameters))
        self._areas[channel][0].add(now.monotonic_s, _good(reading), limit)

    def _report(self, reading: Reading) -> list[Reading]:
        channel, rso2, derived = reading.channel, _good(reading), []
        if baseline := self._known(self._settings.rso2_baseline, "rso2_baseline", channel):
            fall = None if rso2 is None else fall_from(baseline, rso2)
            derivation = Derivation.of(METHOD, {"baseline": baseline})
            reason = "no_good_value" if rso2 is None else None
            derived.append(derived_reading("rso2_fall", fall, 1, derivation, reason, channel))
        if channel in self._areas:
            area, _, derivation = self._areas[channel]
            total = area.percent_minutes
            derived.append(derived_reading("rso2_area", total, 1, derivation, None, channel))
        return derived


def _good(reading: Reading) -> float | None:
    return reading.value if reading.quality is Quality.GOOD else None
