"""The sixteen forms of measurement report, each reduced to attributes by handle."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from gateway.protocols.ieee11073._apdus import Event
from gateway.protocols.ieee11073._configuration import Configuration
from gateway.protocols.ieee11073._mder import Attributes, Reader, whole, whole_list
from gateway.protocols.ieee11073._objects import Layout

UNKNOWN_PERSON = 0xFFFF

Skipped = Counter[str]  # bytes, by what they were
Entries = list[tuple[int, Attributes]]


class Form(Enum):
    FIXED = auto()
    VARIABLE = auto()
    GROUPED = auto()


#: By event type: the form, and whether it is per person. From the MDS, an episodic scanner and a
#: periodic one, in that order.
FORMS = {
    event_type: (form, per_person)
    for form, per_person, event_types in (
        (Form.FIXED, False, (0x0D1D, 0x0D23, 0x0D29)),
        (Form.VARIABLE, False, (0x0D1E, 0x0D22, 0x0D28)),
        (Form.GROUPED, False, (0x0D24, 0x0D2A)),
        (Form.FIXED, True, (0x0D1F, 0x0D26, 0x0D2C)),
        (Form.VARIABLE, True, (0x0D20, 0x0D25, 0x0D2B)),
        (Form.GROUPED, True, (0x0D27, 0x0D2D)),
    )
    for event_type in event_types
}

_HEADER_BYTES = 4  # the data request id and the report number, which real devices repeat


@dataclass(slots=True)
class Scan:
    """What a device reported together, of one person."""

    person: int
    entries: Entries


def fixed_parts(event: Event) -> list[tuple[int, list[tuple[int, bytes]]]]:
    """Of a fixed report: for each person, the handles with their packed values."""
    body = event.info[_HEADER_BYTES:]
    if FORMS[event.type][1]:
        return whole_list(body, lambda reader: (reader.u16(), reader.items(Reader.tagged)))
    return [(UNKNOWN_PERSON, whole_list(body, Reader.tagged))]


def read_scans(event: Event, configuration: Configuration, skipped: Skipped) -> list[Scan]:
    form, per_person = FORMS[event.type]
    body = event.info[_HEADER_BYTES:]
    if form is Form.FIXED:
        return [
            Scan(person, list(_fixed(parts, configuration, skipped)))
            for person, parts in fixed_parts(event)
        ]
    if form is Form.VARIABLE:
        if per_person:
            return whole_list(body, lambda reader: Scan(reader.u16(), _variable(reader)))
        return [Scan(UNKNOWN_PERSON, whole(body, _variable))]
    groups = whole_list(body, Reader.tagged if per_person else _anonymous)
    scanner = configuration.get(event.handle)
    if not scanner or not scanner.scan_map:
        skipped[f"a grouped report from handle {event.handle}, which has no map"] += len(body)
        return []
    return [Scan(person, _grouped(data, scanner.scan_map, skipped)) for person, data in groups]


def unpack(reader: Reader, layout: Layout) -> Entries:
    return [(handle, reader.mapped(value_map)) for handle, value_map in layout]


def not_configured(handle: int) -> str:
    return f"handle {handle}, which is not in the configuration"


def _fixed(
    parts: list[tuple[int, bytes]], configuration: Configuration, skipped: Skipped
) -> Iterator[tuple[int, Attributes]]:
    for handle, data in parts:
        if not (source := configuration.get(handle)):
            skipped[not_configured(handle)] += len(data)
        elif not source.module:
            skipped[source.label] += len(data)
        else:
            reader = Reader(data)
            yield handle, reader.mapped(source.value_map)
            if reader.remaining:
                skipped[f"surplus to the value map of {source.label}"] += reader.remaining


def _variable(reader: Reader) -> Entries:
    return reader.items(lambda each: (each.u16(), each.attributes()))


def _anonymous(reader: Reader) -> tuple[int, bytes]:
    return UNKNOWN_PERSON, reader.octets()


def _grouped(data: bytes, layout: Layout, skipped: Skipped) -> Entries:
    reader = Reader(data)
    entries = unpack(reader, layout)
    if reader.remaining:
        skipped["surplus to a scanner's map"] += reader.remaining
    return entries
