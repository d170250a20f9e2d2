"""The field types of the Bluetooth SIG's characteristics."""

import struct
from datetime import datetime
from typing import Literal

from gateway.protocols._floats import Number, sfloat

ByteOrder = Literal["little", "big"]

DATE_TIME = struct.Struct("<H5B")

_FIRST_YEAR = 1582  # 0 means unknown


class Fields:
    """Walks a value from its start. Raises ValueError where the value ends too soon."""

    def __init__(self, value: bytes) -> None:
        self._value = value
        self._at = 0

    @property
    def left(self) -> int:
        return len(self._value) - self._at

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise ValueError("the value is shorter than its layout requires")
        self._at += size
        return self._value[self._at - size : self._at]

    def unsigned(self, size: int, order: ByteOrder = "little") -> int:
        return int.from_bytes(self.take(size), order)

    def sfloat(self) -> Number:
        return sfloat(self.unsigned(2))


def date_time(field: bytes) -> datetime | None:
    """None if the field is absent, or any part of it unknown or impossible."""
    if len(field) != DATE_TIME.size:
        return None
    year, month, day, hour, minute, second = DATE_TIME.unpack(field)
    try:
        return datetime(year, month, day, hour, minute, second) if year >= _FIRST_YEAR else None
    except ValueError:
        return None


def to_date_time(clock: datetime) -> bytes:
    return DATE_TIME.pack(*clock.timetuple()[:6])
