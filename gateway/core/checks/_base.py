"""The shape of a check. It may add flags to a device's readings, and never removes a number."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gateway.model._events import Derivation, Quality, Reading, Waveform
from gateway.model._facts import Origin
from gateway.model._metrics import METRICS, Module
from gateway.model._time import Instant

_MAX_GAP_MS = 500  # as for the blocks themselves


@dataclass(slots=True)
class Derived:
    """The values of one calculation."""

    time_ms: int
    module: Module
    readings: list[Reading]
    stands_alone: bool = False  # the device gives no such value, so the 30 s rule applies to ours

    def flag(self, flag: str) -> None:
        for reading in self.readings:
            add_flags(reading, (flag,))


class Check:
    #: The technical alarms that it raises at present.
    conditions: frozenset[str] = frozenset()

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        """The readings of one of the device's frames."""
        return []

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        return []

    def interrupt(self) -> None:
        """Samples were lost."""

    def finish(self) -> list[Derived]:
        """The stream has stopped."""
        return []

    def restart(self) -> None:
        """A link is up, perhaps to another device."""


class Continuity:
    """Whether one waveform's blocks follow on from each other."""

    def __init__(self) -> None:
        self._end_ms: int | None = None

    def follows(self, start_ms: int, waveform: Waveform) -> bool:
        last_end_ms, self._end_ms = self._end_ms, start_ms + waveform.duration_ms
        return last_end_ms is not None and start_ms - last_end_ms <= _MAX_GAP_MS


def add_flags(reading: Reading, flags: Iterable[str]) -> None:
    reading.flags = tuple(sorted({*reading.flags, *flags}))


def derived_reading(
    metric: str,
    value: float | None,
    decimals: int,
    derivation: Derivation,
    reason: str | None = None,
    channel: str | None = None,
) -> Reading:
    """`reason` says why there is no value, if there is none."""
    low, high = METRICS[metric].possible
    reading = Reading(metric, None, channel=channel, origin=Origin.DERIVED, derivation=derivation)
    if value is not None and low <= value <= high:
        number = round(float(value), decimals) + 0.0 if decimals else round(value)  # never -0.0
        return replace(reading, value=number, decimals=decimals)
    derivation = replace(derivation, reason=reason or "out_of_range")
    return replace(reading, quality=Quality.INVALID, flags=("not_computed",), derivation=derivation)
