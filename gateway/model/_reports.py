"""What a decoder makes of a device's bytes, before the core has judged it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module

Status = tuple[str, str | None]  # condition, channel (None: the whole device)


@dataclass(slots=True)
class Value:
    metric: str
    number: float | None  # None: the protocol's own mark for "missing"
    decimals: int = 0
    channel: str | None = None
    beyond_limit: bool = False


@dataclass(slots=True)
class Frame:
    """One record of values, with every condition that the device reports at that moment."""

    module: Module
    values: tuple[Value, ...]
    status: frozenset[Status] = frozenset()
    facts: Mapping[FactKey, FactValue] = field(default_factory=dict)
    device_time: datetime | None = None  # no zone: device clocks have none
    unmapped: tuple[str, ...] = ()  # status bits and codes of unknown meaning, as sent
    extras: tuple[str, ...] = ()  # other fields that no metric stands for, as sent
    stored: bool = False


@dataclass(slots=True)
class Facts:
    """Identity or settings that arrive apart from any value."""

    facts: Mapping[FactKey, FactValue]


@dataclass(frozen=True, slots=True)
class Trace:
    """The shape of a protocol's waveform."""

    metric: str
    rate_hz: int
    low: int
    high: int
    normalized: bool  # scaled by the device, so its height says nothing of signal strength


@dataclass(slots=True)
class Samples:
    trace: Trace
    counts: tuple[int, ...]
    conditions: frozenset[str] = frozenset()


class Damage(StrEnum):
    NO_SYNC = "no_sync"
    MALFORMED = "malformed"
    BAD_CHECKSUM = "bad_checksum"
    INCOMPLETE = "incomplete"
    HISTORY = "history"


@dataclass(slots=True)
class Discarded:
    """Bytes that gave no value. Holds no content, since it goes to the log."""

    reason: Damage
    size: int
    advice: str = ""


Report = Frame | Facts | Samples | Discarded
