"""The four kinds of time stamp. Units are those of HL7's Personal Health Device guide."""

import struct
from dataclasses import dataclass
from datetime import datetime, timedelta

from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import Attributes, Malformed

TICKS_PER_S = 8000  # of relative time
NO_RELATIVE_TIME = b"\xff" * 4

_BASE = datetime(1900, 1, 1)
_BASE_OFFSET = struct.Struct(">IHh")  # seconds, 65536ths of one, minutes to add for local time


@dataclass(frozen=True, slots=True)
class Stamp:
    """With neither field, it is the stamp of a device whose clock is not set."""

    time: datetime | None = None
    # Never made into a time: these counters wrap, and a real device counts seconds in one.
    count: int | None = None


def _sized(data: bytes, size: int) -> bytes:
    if len(data) != size:
        raise Malformed(f"a time has {len(data)} bytes instead of {size}")
    return data


def absolute_time(data: bytes) -> datetime | None:
    digits = _sized(data, 8).hex()
    try:
        month, day, hour, minute, second, part = (int(digits[n : n + 2]) for n in range(4, 16, 2))
        return datetime(int(digits[:4]), month, day, hour, minute, second, part * 10_000)
    except ValueError:
        return None


def absolute_time_bytes(time: datetime) -> bytes:
    return bytes.fromhex(f"{time.year:04d}{time:%m%d%H%M%S}00")


def base_offset_time(data: bytes) -> datetime | None:
    seconds, fraction, minutes = _BASE_OFFSET.unpack(_sized(data, 8))
    if seconds in (0, 0xFFFFFFFF) or abs(minutes) > 24 * 60:
        return None
    return _BASE + timedelta(seconds=seconds + fraction / 65536, minutes=minutes)


def relative_time(data: bytes) -> int | None:
    return None if data == NO_RELATIVE_TIME else int.from_bytes(_sized(data, 4))


def stamp_of(attributes: Attributes) -> Stamp | None:
    # Antidote's example of configuration 0x0191 labels the stamp as the MDS's own time.
    if (data := attributes.get(mdc.ABSOLUTE_STAMP, attributes.get(mdc.ABSOLUTE_TIME))) is not None:
        return Stamp(absolute_time(data))
    if (data := attributes.get(mdc.BASE_OFFSET_STAMP)) is not None:
        return Stamp(base_offset_time(data))
    if (data := attributes.get(mdc.RELATIVE_STAMP)) is not None:
        return Stamp(count=relative_time(data))
    if (data := attributes.get(mdc.HIGH_RESOLUTION_STAMP)) is not None:
        return Stamp(count=int.from_bytes(_sized(data, 8)))
    return None
