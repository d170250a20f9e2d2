"""The shape of a protocol.

A decoder has no port and no clock. Bytes go in and reports come out, the same ones however the
bytes are chunked. Damage is a report too, never an exception or a guessed value. So is anything
to be sent to the device: the caller decides whether it is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from gateway.model._metrics import Module
from gateway.model._reports import Light, Report, Status


class Decoder(ABC):
    @abstractmethod
    def feed(self, data: bytes) -> list[Report]:
        """The next bytes of a stream."""

    @abstractmethod
    def flush(self) -> list[Report]:
        """The stream has ended, broken or long been silent: report what is buffered."""

    def pause(self) -> list[Report]:
        """The stream has gone quiet: report what was only waiting for the next frame."""
        return []

    def notify(self, characteristic: str, value: bytes) -> list[Report]:
        """A whole Bluetooth value, or a line of a .hex file. `characteristic` is "" if unnamed."""
        return self.feed(value)

    def start(self) -> list[Report]:
        """A link is up, perhaps to another device. A capture need not begin with this."""
        return []

    def tick(self, now_s: float) -> list[Report]:
        """Called five times a second while a link is up, for polls and time-outs."""
        return []

    def take(self, data: bytes, characteristic: str | None) -> list[Report]:
        return self.feed(data) if characteristic is None else self.notify(characteristic, data)


@dataclass(frozen=True, slots=True)
class Scene:
    """What a simulated device shows at one moment."""

    clock: datetime
    values: Mapping[str, float]  # by metric, or "metric/channel"; absent means missing
    status: frozenset[Status] = frozenset()
    serial_number: int = 1

    def has(self, condition: str, channel: str | None = None) -> bool:
        return (condition, channel) in self.status

    def mask(self, bits: Mapping[int, str]) -> int:
        return sum(bit for bit, condition in bits.items() if self.has(condition))

    def number(self, key: str, layout: str, missing: str) -> str:
        value = self.values.get(key)
        return missing if value is None else format(value, layout)

    def whole(self, key: str, missing: int, scale: float = 1) -> int:
        value = self.values.get(key)
        return missing if value is None else round(value * scale)


#: What a device sends in one of its profile's periods, or for one spot measurement.
Encoder = Callable[[Scene], bytes]


class Dialogue(ABC):
    """An encoder that also listens to its host."""

    @abstractmethod
    def __call__(self, scene: Scene) -> bytes: ...

    @abstractmethod
    def answer(self, data: bytes, scene: Scene) -> bytes:
        """`data` is the host's next bytes, cut anywhere."""


@dataclass(frozen=True, slots=True)
class Introduction:
    """How a device names itself when it connects, so that several can share a port."""

    #: From the first bytes: its system id, or None while more are needed. Raises ValueError.
    system_id: Callable[[bytes], str | None]
    refusal: bytes


@dataclass(frozen=True, slots=True)
class Protocol:
    modules: tuple[Module, ...]
    decoder: Callable[..., Decoder]  # these two take the options as keywords
    encoder: Callable[..., Encoder]
    #: The metrics, waveforms and facts on the wire, and "signal_inadequate" if it has such flags.
    gives: tuple[str, ...]
    text: bool = False  # its captures may have been saved by a text editor
    checksummed: bool = False
    needs_host: bool = False  # the device is silent until it is sent something
    options: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    lights: Mapping[str | None, tuple[Light, ...]] = field(default_factory=dict)  # by channel
    introduction: Introduction | None = None


def device_clock(*fields: int) -> datetime | None:
    """From year, month, day, hour, minute and second. A wrong clock does not spoil a value."""
    year, month, day, hour, minute, second = fields
    try:
        return datetime(year + 2000 if year < 100 else year, month, day, hour, minute, second)
    except ValueError:
        return None


def conditions_in(word: int, bits: Mapping[int, str]) -> set[Status]:
    return {(condition, None) for bit, condition in bits.items() if word & bit}
