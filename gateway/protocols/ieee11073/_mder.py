"""MDER, the encoding of IEEE 11073-20601: big-endian, unaligned, with nested lengths.

There is no checksum, so the lengths are the only evidence that an APDU is whole. Every one is
checked, and a wrong one raises Malformed.
"""

import struct
from collections.abc import Callable, Iterable
from typing import TypeVar

from gateway.protocols._floats import Number, float32, sfloat

Attributes = dict[int, bytes]
ValueMap = tuple[tuple[int, int], ...]  # attribute id and size, in the order sent

_Item = TypeVar("_Item")
_PAIR = struct.Struct(">HH")


class Malformed(ValueError):
    """The peer's bytes break the encoding. The message holds none of their content."""


class Reader:
    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int) -> bytes:
        at = self._at
        if at + size > len(self._data):
            raise Malformed(f"a field needs {size} bytes and has {self.remaining}")
        self._at = at + size
        return self._data[at : at + size]

    def u16(self) -> int:
        return int.from_bytes(self.take(2))

    def u32(self) -> int:
        return int.from_bytes(self.take(4))

    def pair(self) -> tuple[int, int]:
        return _PAIR.unpack(self.take(4))

    def octets(self) -> bytes:
        return self.take(self.u16())

    def tagged(self) -> tuple[int, bytes]:
        """A choice, an attribute, or anything else that is a number and then an octet string."""
        tag, size = _PAIR.unpack(self.take(4))
        return tag, self.take(size)

    def items(self, read_item: Callable[["Reader"], _Item]) -> list[_Item]:
        count, content = self.tagged()
        inner = Reader(content)
        items = [read_item(inner) for _ in range(count)]
        inner.end()
        return items

    def attributes(self) -> Attributes:
        return dict(self.items(Reader.tagged))

    def value_map(self) -> ValueMap:
        entries = tuple(self.items(Reader.pair))
        if not all(size for _, size in entries):
            raise Malformed("a value map gives an attribute no size")
        return entries

    def mapped(self, value_map: ValueMap) -> Attributes:
        return {attribute: self.take(size) for attribute, size in value_map}

    def sfloat(self) -> Number:
        return sfloat(self.u16())

    def float32(self) -> Number:
        return float32(self.u32())

    def end(self) -> None:
        if self._at != len(self._data):
            raise Malformed("a length exceeds its content")


def whole(data: bytes, read: Callable[[Reader], _Item]) -> _Item:
    """What `read` makes of `data`, which must hold nothing else."""
    reader = Reader(data)
    item = read(reader)
    reader.end()
    return item


def whole_list(data: bytes, read_item: Callable[[Reader], _Item]) -> list[_Item]:
    return whole(data, lambda reader: reader.items(read_item))


def u16_of(attributes: Attributes, attribute: int, absent: int = 0) -> int:
    return whole(attributes[attribute], Reader.u16) if attribute in attributes else absent


def words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}H", *numbers)


def octets(data: bytes) -> bytes:
    return words(len(data)) + data


def tagged(tag: int, data: bytes) -> bytes:
    return words(tag, len(data)) + data


def listed(items: Iterable[bytes]) -> bytes:
    parts = list(items)
    return tagged(len(parts), b"".join(parts))


def attribute_list(attributes: Attributes) -> bytes:
    return listed(tagged(*each) for each in attributes.items())
