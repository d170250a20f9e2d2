"""The shape of a protocol.

A decoder has no port and no clock. Bytes go in and reports come out, the same ones however the
bytes are chunked. Damage is a report too, never an exception or a guessed value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from gateway.model._metrics import Module
from gateway.model._reports import Report, Status


class Decoder(ABC):
    @abstractmethod
    def feed(self, data: bytes) -> list[Report]: ...

    @abstractmethod
    def flush(self) -> list[Report]:
        """The stream has ended or broken: report what is buffered, and start afresh."""

    def pause(self) -> list[Report]:
        """The stream has gone quiet: report what was only waiting for the next frame."""
        return []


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


Encoder = Callable[[Scene], bytes]


@dataclass(frozen=True, slots=True)
class Protocol:
    modules: tuple[Module, ...]
    decoder: Callable[..., Decoder]  # takes the options as keywords
    encoder: Callable[[], Encoder]
    text: bool  # its captures may have been saved by a text editor
    options: tuple[str, ...] = ()
    reports_serial: bool = False
    channels: tuple[str, ...] = ()


def device_clock(*fields: int) -> datetime | None:
    """From year, month, day, hour, minute and second. A wrong clock does not spoil a value."""
    year, month, day, hour, minute, second = fields
    try:
        return datetime(year + 2000 if year < 100 else year, month, day, hour, minute, second)
    except ValueError:
        return None


def conditions_in(word: int, bits: Mapping[int, str]) -> set[Status]:
    return {(condition, None) for bit, condition in bits.items() if word & bit}
