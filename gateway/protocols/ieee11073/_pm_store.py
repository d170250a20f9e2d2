"""A device's memory: segments of entries, each packed as the segment's map says."""

from dataclasses import dataclass

from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import (
    Attributes,
    Malformed,
    Reader,
    ValueMap,
    tagged,
    u16_of,
    whole,
    whole_list,
    words,
)
from gateway.protocols.ieee11073._objects import Layout, packed
from gateway.protocols.ieee11073._scans import UNKNOWN_PERSON, Scan, unpack

ALL_SEGMENTS = tagged(1, words(0))
TRANSFER_STARTED, SEGMENT_EMPTY = 0, 3

_HEADER_TIMES = {
    0x8000: (mdc.ABSOLUTE_STAMP, 8),
    0x4000: (mdc.RELATIVE_STAMP, 4),
    0x2000: (mdc.HIGH_RESOLUTION_STAMP, 8),
}
_LAST, _DEVICE_ABORT, _CONFIRM, _MANAGER_ABORT = 0x4000, 0x0800, 0x0080, 0x0008
_POSITION_FLAGS = 0xC000


@dataclass(frozen=True, slots=True)
class Segment:
    header: ValueMap
    layout: Layout  # empty if the entries cannot be read
    types: dict[int, int]  # by handle, as they were when the entries were written
    person: int
    is_empty: bool
    clock_was_changed: bool  # since the entries were written, so their times cannot be corrected

    def scans(self, chunk: "Chunk") -> list[Scan]:
        maps = (self.header, *(value_map for _, value_map in self.layout))
        if chunk.count * sum(size for each in maps for _, size in each) != len(chunk.entries):
            raise Malformed("a segment's entries do not fit its map")
        reader, scans = Reader(chunk.entries), []
        for _ in range(chunk.count):
            times = reader.mapped(self.header)
            entries = [(handle, times | own) for handle, own in unpack(reader, self.layout)]
            scans.append(Scan(self.person, entries))
        return scans


@dataclass(frozen=True, slots=True)
class Chunk:
    """One event of a segment's transfer."""

    segment: int
    first_index: int
    count: int
    status: int
    entries: bytes

    @classmethod
    def parse(cls, info: bytes) -> "Chunk":
        return whole(info, lambda r: cls(r.u16(), r.u32(), r.u32(), r.u16(), r.octets()))

    @property
    def is_aborted(self) -> bool:
        return bool(self.status & _DEVICE_ABORT)

    @property
    def is_last(self) -> bool:
        return bool(self.status & _LAST)

    def reply(self, taken: bool) -> bytes:
        status = self.status & _POSITION_FLAGS | (_CONFIRM if taken else _MANAGER_ABORT)
        place = self.first_index.to_bytes(4) + self.count.to_bytes(4)
        return words(self.segment) + place + words(status)


def read_segments(info: bytes) -> dict[int, Segment]:
    return dict(whole_list(info, lambda reader: (reader.u16(), _segment(reader.attributes()))))


def _segment(attributes: Attributes) -> Segment:
    entry_map = attributes.get(mdc.ENTRY_MAP, bytes(6))
    flags, elements = whole(entry_map, lambda reader: (reader.u16(), reader.items(_element)))
    is_known = not flags & ~sum(_HEADER_TIMES)
    return Segment(
        tuple(time for flag, time in _HEADER_TIMES.items() if flags & flag),
        packed([(handle, value_map) for _, handle, value_map in elements]) if is_known else (),
        {handle: code for code, handle, _ in elements},
        u16_of(attributes, mdc.SEGMENT_PERSON, UNKNOWN_PERSON),
        attributes.get(mdc.ENTRY_COUNT) == bytes(4),
        any(attributes.get(mdc.CLOCK_ADJUSTMENT, b"")),
    )


def _element(reader: Reader) -> tuple[int, int, ValueMap]:
    reader.u16()  # its class, which the configuration has too
    return reader.u32(), reader.u16(), reader.value_map()
