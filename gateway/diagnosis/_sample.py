"""The first bytes heard on a link, and what they look like before any decoder sees them."""

import re
from dataclasses import dataclass

from gateway.model._reports import Report
from gateway.protocols._base import Decoder

PAUSE_S = 0.6  # longer than the gap between two packets of any waveform

_MIN_BYTES = 16  # fewer look like anything
_MOSTLY = 0.9
_TEXT = bytes([*range(0x20, 0x7F), *b"\r\n\t"])
_WITHOUT_BIT_7 = bytes(range(128)) * 2
_EVEN = bytes(byte for byte in range(256) if not byte.bit_count() % 2)
# A port that is set too fast sees each bit at least twice. Start bit first, then bit 0.
_STRETCHED = bytes(b for b in range(256) if not re.search("^01|010|101", f"{b:08b}0"[::-1]))


@dataclass(slots=True)
class _Burst:
    data: bytearray
    characteristic: str | None


class Sample:
    """May hold patient data, so only its size and its looks may be logged."""

    def __init__(self, max_bytes: int) -> None:
        self.size = 0
        self._max_bytes = max_bytes
        self._bursts: list[_Burst] = []

    @property
    def is_full(self) -> bool:
        return self.size >= self._max_bytes

    @property
    def data(self) -> bytes:
        return b"".join(burst.data for burst in self._bursts)

    @property
    def characteristics(self) -> set[str]:
        return {burst.characteristic for burst in self._bursts if burst.characteristic}

    def add(self, data: bytes, characteristic: str | None = None, paused: bool = False) -> None:
        """`paused`: the line had gone quiet before these bytes."""
        if self.is_full or not data:
            return
        if characteristic is None:
            data = data[: self._max_bytes - self.size]
        self.size += len(data)
        last = self._bursts[-1] if self._bursts else None
        if last and last.characteristic is None and characteristic is None and not paused:
            last.data += data
        else:
            self._bursts.append(_Burst(bytearray(data), characteristic))

    def through(self, decoder: Decoder) -> list[Report]:
        reports: list[Report] = []
        for number, burst in enumerate(self._bursts):
            if number and burst.characteristic is None:
                reports += decoder.pause()
            reports += decoder.take(bytes(burst.data), burst.characteristic)
        return reports + decoder.flush()


def _share(data: bytes, alphabet: bytes) -> float:
    return 1 - len(data.translate(None, alphabet)) / len(data) if data else 0.0


def is_printable(data: bytes) -> bool:
    """With room for the accents of an export's heading, and for a noisy line."""
    return _share(data, _TEXT) >= 0.8


def is_text(data: bytes) -> bool:
    """Hardly any stream still reads as lines of text at the wrong baud rate."""
    has_lines = b"\r" in data or b"\n" in data
    return len(data) >= _MIN_BYTES and has_lines and _share(data, _TEXT) >= 0.97


def is_stretched(data: bytes) -> bool:
    """Whether the device is slower than the port."""
    return len(data) >= _MIN_BYTES and _share(data, _STRETCHED) >= _MOSTLY


def parity_of_text(data: bytes) -> str | None:
    """Of 7-bit text that was read as 8 bits without parity."""
    if is_text(data) or not is_text(data.translate(_WITHOUT_BIT_7)):
        return None
    return {1.0: "even", 0.0: "odd"}.get(_share(data, _EVEN))
