"""What a device says of itself: the attributes of its MDS object."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from gateway.model._facts import FactKey, FactValue
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import Attributes, Malformed, Reader, whole, whole_list
from gateway.protocols.ieee11073._times import absolute_time, base_offset_time, relative_time

PRODUCTION_FACTS = {
    1: "serial_number",
    3: "hardware_version",
    4: "software_version",
    5: "firmware_version",
}
FACT_NAMES = (
    "system_id",
    "manufacturer",
    "model",
    *PRODUCTION_FACTS.values(),
    "battery_level",
    "spo2_accuracy",
    "pulse_rate_accuracy",
)

_MAX_TEXT_LENGTH = 128


@dataclass(slots=True)
class Mds:
    facts: dict[FactKey, FactValue] = field(default_factory=dict)
    time: datetime | None = None
    relative_time: int | None = None
    system_id: str | None = None
    configuration_id: int | None = None
    malformed: list[int] = field(default_factory=list)  # attribute ids


def read_mds(attributes: Attributes) -> Mds:
    """An attribute that is wrong within its own length spoils no other, and no measurement."""
    mds = Mds()
    for attribute, read in _READERS.items():
        if attribute in attributes:
            try:
                read(mds, attributes[attribute])
            except Malformed:
                mds.malformed.append(attribute)
    return mds


def _text(data: bytes) -> str | None:
    text = data.partition(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text[:_MAX_TEXT_LENGTH])).strip() or None


def _model(mds: Mds, data: bytes) -> None:
    manufacturer, model = whole(data, lambda reader: (reader.octets(), reader.octets()))
    mds.facts |= {("manufacturer", None): _text(manufacturer), ("model", None): _text(model)}


def _production(mds: Mds, data: bytes) -> None:
    """Where several components have a serial number, the first is taken for the device's."""
    for kind, (_, content) in whole_list(data, lambda reader: (reader.u16(), reader.tagged())):
        if kind in PRODUCTION_FACTS and (text := _text(content)):
            mds.facts.setdefault((PRODUCTION_FACTS[kind], None), text)


def _battery(mds: Mds, data: bytes) -> None:
    percent = whole(data, Reader.u16)
    mds.facts["battery_level", None] = percent if percent <= 100 else None


def _system_id(mds: Mds, data: bytes) -> None:
    system_id = whole(data, Reader.octets)
    mds.system_id = system_id.hex().upper() if len(system_id) == 8 else None


def _configuration_id(mds: Mds, data: bytes) -> None:
    mds.configuration_id = whole(data, Reader.u16)


def _absolute_time(mds: Mds, data: bytes) -> None:
    mds.time = absolute_time(data)


def _base_offset_time(mds: Mds, data: bytes) -> None:
    mds.time = mds.time or base_offset_time(data)


def _relative_time(mds: Mds, data: bytes) -> None:
    mds.relative_time = relative_time(data)


_READERS: dict[int, Callable[[Mds, bytes], None]] = {
    mdc.MODEL: _model,
    mdc.PRODUCTION_DATA: _production,
    mdc.BATTERY_LEVEL: _battery,
    mdc.SYSTEM_ID: _system_id,
    mdc.CONFIGURATION_ID: _configuration_id,
    mdc.ABSOLUTE_TIME: _absolute_time,
    mdc.BASE_OFFSET_TIME: _base_offset_time,
    mdc.RELATIVE_TIME: _relative_time,
}
