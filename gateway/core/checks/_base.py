"""The shape of a check. It may add flags to a device's readings, and never removes a number."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._events import Derivation, Quality, Reading, Waveform
from gateway.model._facts import Origin
from gateway.model._metrics import METRICS, Module
from gateway.model._time import Instant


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
    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        """The readings of one of the device's frames."""
        return []

    def lets_pass(self, module: Module, readings: Sequence[Reading], now: Instant) -> bool:
        """Stands in for `readings` if that would flag and derive nothing. It may be repeated."""
        return False

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        return []

    def interrupt(self) -> None:
        """Samples were lost."""

    def finish(self) -> list[Derived]:
        """The stream has stopped."""
        return []

    def restart(self) -> None:
        """A link is up, perhaps to another device."""


def with_nan(samples: Iterable[float | None]) -> list[float]:
    """As the signal maths marks a missing sample."""
    return [math.nan if each is None else each for each in samples]


def add_flags(reading: Reading, flags: Iterable[str]) -> None:
    reading.flags = tuple(sorted({*reading.flags, *flags}))


def doubt(reading: Reading, *flags: str) -> None:
    add_flags(reading, (*flags, "signal_inadequate"))
    if reading.quality is Quality.GOOD:
        reading.quality = Quality.QUESTIONABLE


def casts_doubt(flags: Iterable[str]) -> bool:
    return any(name in CONDITIONS and CONDITIONS[name].effect is not Effect.NOTE for name in flags)


def inherit(reading: Reading, waveform_flags: set[str]) -> None:
    """What the device doubts in its waveform is doubtful in anything made from it."""
    if reading.value is None:
        return
    add_flags(reading, waveform_flags & CONDITIONS.keys())
    if casts_doubt(waveform_flags):
        doubt(reading)


def derived_reading(
    metric: str,
    value: float | None,
    decimals: int,
    derivation: Derivation,
    reason: str | None = None,
    channel: str | None = None,
) -> Reading:
    """`reason` says why there is no value, if there is none."""
    (low, high), origin = METRICS[metric].possible, Origin.DERIVED
    if value is not None and low <= value <= high:
        number = round(float(value), decimals) + 0.0 if decimals else round(value)  # never -0.0
        return Reading(
            metric, number, Quality.GOOD, (), decimals, channel, None, origin, derivation
        )
    derivation = replace(derivation, reason=reason or "out_of_range")
    flags = ("not_computed",)
    return Reading(metric, None, Quality.INVALID, flags, 0, channel, None, origin, derivation)
