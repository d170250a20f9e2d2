"""The services that any Bluetooth LE device may have beside its own.

Devices fill them in carelessly, so a value that makes no sense gives no fact and nothing worse.
"""

from collections.abc import Callable

from gateway.model._facts import FactValue
from gateway.model._reports import Clock, Facts, Report
from gateway.protocols._base import Decoder
from gateway.protocols.bluetooth._fields import DATE_TIME, date_time

CURRENT_TIME = "2a2b"

MAX_TEXT_LENGTH = 100
_MAX_UDI_BYTES = 200
_UDI_LABEL, _UDI_DEVICE_IDENTIFIER = 0x01, 0x02


def device_text(value: bytes) -> str | None:
    """Up to the first NUL. Odd bytes are escaped, so that two serial numbers stay different."""
    return _escaped(value.partition(b"\0")[0].rstrip(b"\xff"))[:MAX_TEXT_LENGTH] or None


def _escaped(value: bytes) -> str:
    text = value.decode(errors="backslashreplace").strip()
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _system_id(value: bytes) -> str | None:
    unset = value in (bytes(8), b"\xff" * 8)
    return value[::-1].hex().upper() if len(value) == 8 and not unset else None


def _udi(value: bytes) -> str | None:
    """The label, or else the device identifier. Part of one would name another device."""
    first, terminator, _ = value[1:].partition(b"\0")
    if not terminator or len(first) > _MAX_UDI_BYTES:
        return None
    return _escaped(first) or None if value[0] & (_UDI_LABEL | _UDI_DEVICE_IDENTIFIER) else None


def _battery_level(value: bytes) -> int | None:
    return value[0] if len(value) == 1 and value[0] <= 100 else None


_FACTS: dict[str, tuple[str, Callable[[bytes], FactValue]]] = {
    "2a29": ("manufacturer", device_text),
    "2a24": ("model", device_text),
    "2a25": ("serial_number", device_text),
    "2a26": ("firmware_version", device_text),
    "2a27": ("hardware_version", device_text),
    "2a28": ("software_version", device_text),
    "2a23": ("system_id", _system_id),
    "2bff": ("udi", _udi),
    "2a19": ("battery_level", _battery_level),
}

STANDARD_FACTS = tuple(name for name, _ in _FACTS.values())
#: Read on connecting, where the device has them: Device Information, battery, then its clock.
STANDARD_READS = (*_FACTS, CURRENT_TIME)
STANDARD_NOTIFICATIONS = ("2a19", CURRENT_TIME)


def read_standard(characteristic: str, value: bytes) -> list[Report]:
    """`characteristic` is one of STANDARD_READS."""
    if characteristic == CURRENT_TIME:
        clock = date_time(value[: DATE_TIME.size])
        return [Clock(clock)] if clock else []
    name, read = _FACTS[characteristic]
    fact = read(value)
    return [] if fact is None else [Facts({(name, None): fact})]


class WithStandardServices(Decoder):
    def __init__(self, inner: Decoder) -> None:
        self._inner = inner

    def notify(self, characteristic: str, value: bytes) -> list[Report]:
        if characteristic in STANDARD_READS:
            return read_standard(characteristic, value)
        return self._inner.notify(characteristic, value)

    def feed(self, data: bytes) -> list[Report]:
        return self._inner.feed(data)

    def flush(self) -> list[Report]:
        return self._inner.flush()

    def pause(self) -> list[Report]:
        return self._inner.pause()

    def start(self) -> list[Report]:
        return self._inner.start()

    def tick(self, now_s: float) -> list[Report]:
        return self._inner.tick(now_s)
