"""Judged events: what the journal keeps and the mappers publish."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import lru_cache
from operator import attrgetter

from gateway.model._conditions import Priority
from gateway.model._device import Source
from gateway.model._facts import Fact, Origin
from gateway.model._metrics import METRICS, Module
from gateway.model._patients import Patient
from gateway.model._reports import Trace

Limits = tuple[float | None, float | None]


class Quality(StrEnum):
    GOOD = "good"
    QUESTIONABLE = "questionable"
    INVALID = "invalid"


@dataclass(frozen=True, slots=True)
class Derivation:
    """How the gateway computed a reading."""

    method: str
    parameters: tuple[tuple[str, float | str], ...] = ()
    supplementary: bool = False  # not for the chart, as when the device gives the same metric
    reason: str | None = None  # why there is no value

    @classmethod
    def of(cls, method: str, parameters: Mapping[str, float | str]) -> "Derivation":
        return cls(method, tuple(parameters.items()))

    @property
    def label(self) -> str:
        reason = (("reason", self.reason),) if self.reason else ()
        pairs = (("method", self.method), *self.parameters, *reason)
        return " ".join(f"{k}={v}" if isinstance(v, str) else f"{k}={v:g}" for k, v in pairs)


@dataclass(slots=True)
class Reading:
    """Not to be changed once it is in a group, since later groups may share it."""

    metric: str
    value: float | None  # None whenever the quality is invalid
    quality: Quality = Quality.GOOD
    flags: tuple[str, ...] = ()
    decimals: int = 0
    channel: str | None = None
    limits: Limits | None = None  # the device's low and high alarm limits
    origin: Origin = Origin.DEVICE
    derivation: Derivation | None = None

    @classmethod
    def missing(cls, metric: str) -> "Reading":
        """Stands in where a format needs a value that the frame did not have."""
        return cls(metric, None, Quality.INVALID, ("no_value",))

    @property
    def text(self) -> str:
        """The number with the device's own decimals; empty when there is none."""
        return "" if self.value is None else f"{self.value:.{self.decimals}f}"

    def withheld(self) -> "Reading":
        if self.quality is not Quality.QUESTIONABLE:
            return self
        return replace(self, value=None, flags=(*self.flags, "withheld"))


@dataclass(slots=True)
class Waveform:
    """Up to a second of samples. The first is at the group's time."""

    trace: Trace
    samples: tuple[float | None, ...]  # all None when the quality is invalid
    quality: Quality = Quality.GOOD
    flags: tuple[str, ...] = ()

    @property
    def duration_ms(self) -> int:
        rate_hz = self.trace.rate_hz
        return round(len(self.samples) * 1000 / rate_hz) if rate_hz else 0


@dataclass(slots=True)
class Alarm:
    condition: str
    active: bool  # True at its start, False at its end
    alarm_id: str  # the id of its start event
    started_ms: int
    priority: Priority
    channel: str | None = None
    inactivation: str | None = None
    reading: Reading | None = None  # the value at this moment, for a physiological alarm
    onset: Reading | None = None  # at its end, the value that it started with


@dataclass(slots=True)
class LinkChange:
    up: bool
    reason: str | None = None


@dataclass(slots=True)
class FactSet:
    name: str
    facts: tuple[Fact, ...]


Measured = Reading | Waveform  # what may be charted, and so must have the right patient
Event = Measured | Alarm | LinkChange | FactSet


def event_id(stream: str, sequence: int) -> str:
    """At most 20 characters, the length of MSA-2, for the first 2**36 events of a device."""
    return f"{stream}-{sequence:x}"


_name_of = attrgetter("metric", "channel")


@lru_cache(maxsize=1024)
def _series(
    module: Module, how: tuple[str, bool] | None, values: tuple[tuple[str, str | None], ...]
) -> str:
    names = [
        f"{metric}/{channel}" if channel else metric
        for metric, channel in values
        if METRICS[metric].expires
    ]
    method = (how[0], f"{how[1]:d}") if how else ()
    return " ".join((module, *method, *sorted(names)))


@dataclass(slots=True)
class Group:
    """Events of one type and one moment: one journal row, one HL7 message, one FHIR upload."""

    source: Source
    stream: str  # random for each device and run, so that ids never repeat
    sequence: int  # of the first event; the others follow on
    time_ms: int
    module: Module
    events: tuple[Event, ...]
    patient: Patient | None = None
    device_time: str | None = None
    urgent: bool = False  # goes out at once, whatever a destination's period
    hold: str | None = None  # why no destination may have it
    unmapped: tuple[str, ...] = ()
    fingerprints: tuple[int, ...] = ()  # of a record that the device may send again
    # For the journal as it writes. They do not come back from it.
    conflict: bool = field(default=False, repr=False, compare=False)  # so it has no patient
    pinned: bool = field(default=False, repr=False, compare=False)  # later news does not re-bind it
    raw: bytes | None = field(default=None, repr=False, compare=False)  # what it was decoded from

    @property
    def id(self) -> str:
        return event_id(self.stream, self.sequence)

    @property
    def derivation(self) -> Derivation | None:
        """Of its first reading. Derived readings are never grouped with a device's."""
        first = self.events[0]
        return first.derivation if isinstance(first, Reading) else None

    @property
    def series(self) -> str:
        """Within a period, a group replaces the device's last one of the same series.

        It names the main values, since a frame that lacks one of them cannot stand in for it.
        """
        how = self.derivation
        names = tuple(map(_name_of, self.events)) if isinstance(self.events[0], Reading) else ()
        return _series(self.module, how and (how.method, how.supplementary), names)

    def event_id(self, index: int) -> str:
        return event_id(self.stream, self.sequence + index)

    def withheld(self) -> "Group":
        """The same group without the numbers that the device doubts."""
        for event in self.events:
            if _withhold(event) is not event:
                return replace(self, events=tuple(map(_withhold, self.events)))
        return self


def _withhold(event: Event) -> Event:
    if isinstance(event, Reading):
        return event.withheld()
    if isinstance(event, Alarm):
        reading, onset = (each and each.withheld() for each in (event.reading, event.onset))
        return replace(event, reading=reading, onset=onset)
    return event
