"""What a decoder makes of a device's bytes, before the core has judged it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, StrEnum, auto

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module

Status = tuple[str, str | None]  # condition, channel (None: the whole device)


class Age(Enum):
    """What the wire says of when a frame was measured."""

    LIVE = auto()
    DATED = auto()  # at `device_time`, which may be just now or long ago
    EXPORTED = auto()  # in the past: it is a row of a file that the device wrote
    STORED = auto()  # in the past: the device says that it comes from its memory
    UNKNOWN = auto()  # a result that the device was already showing


@dataclass(slots=True)
class Value:
    metric: str
    number: float | None  # None: the protocol's own mark for "missing"
    decimals: int = 0
    channel: str | None = None
    beyond_limit: bool = False
    conditions: frozenset[str] = frozenset()  # of this value alone; they raise no alarm


@dataclass(slots=True)
class Frame:
    """One record of values, with every condition that its module reports at that moment."""

    module: Module
    values: tuple[Value, ...]
    status: frozenset[Status] = frozenset()
    facts: Mapping[FactKey, FactValue] = field(default_factory=dict)
    device_time: datetime | None = None  # no zone: device clocks have none
    unmapped: tuple[str, ...] = ()  # status bits and codes of unknown meaning, as sent
    extras: tuple[str, ...] = ()  # other fields that no metric stands for, as sent
    age: Age = Age.LIVE
    spot: bool = False  # a single measurement, from a device that may also stream
    record: str = ""  # tells apart results with the same time and numbers, as a memory slot does
    elapsed_s: float | None = None  # since the first row, where a file says so without a clock


@dataclass(slots=True)
class Facts:
    """Identity or settings that arrive apart from any value."""

    facts: Mapping[FactKey, FactValue]


@dataclass(slots=True)
class Clock:
    """The device's clock as it stands now, by which the times of its records are corrected."""

    device_time: datetime


@dataclass(frozen=True, slots=True)
class Light:
    """The path that a NIRS intensity was measured along."""

    wavelength_nm: float
    distance_mm: float | None = None
    pair: str | None = None  # "a" or "b", on a symmetric probe

    @property
    def label(self) -> str:
        distance = f" distance_mm={self.distance_mm:g}" if self.distance_mm else ""
        pair = f" pair={self.pair}" if self.pair else ""
        return f"wavelength_nm={self.wavelength_nm:g}{distance}{pair}"


@dataclass(frozen=True, slots=True)
class Trace:
    """The shape of a protocol's waveform."""

    metric: str
    rate_hz: float | None  # None: one sample for each heartbeat, sent all at once
    low: float
    high: float
    normalized: bool  # scaled by the device, so its height says nothing of signal strength
    decimals: int = 0
    channel: str | None = None
    light: Light | None = None

    def __hash__(self) -> int:
        return hash((self.metric, self.channel, self.light))  # it is a key for every packet


@dataclass(slots=True)
class Samples:
    trace: Trace
    counts: tuple[float | None, ...]  # in the waveform's unit; None where the device has none
    conditions: frozenset[str] = frozenset()
    age: Age = Age.LIVE  # only a trace without a rate can be other than live


class Damage(StrEnum):
    NO_SYNC = "no_sync"
    MALFORMED = "malformed"
    BAD_CHECKSUM = "bad_checksum"
    INCOMPLETE = "incomplete"
    HISTORY = "history"
    UNSUPPORTED = "unsupported"  # well formed, but of a kind that we do not read


@dataclass(slots=True)
class Discarded:
    """Bytes that gave no value. Holds no content, since it goes to the log."""

    reason: Damage
    size: int
    advice: str = ""


@dataclass(slots=True)
class Send:
    """Bytes for the device."""

    data: bytes
    characteristic: str | None = None  # on Bluetooth; None is the profile's `write`
    once_journalled: bool = False  # not before everything reported so far is on disk


@dataclass(slots=True)
class HangUp:
    """The connection is of no more use. Whatever was to be sent before this goes first."""

    reason: str


Report = Frame | Facts | Clock | Samples | Discarded | Send | HangUp
