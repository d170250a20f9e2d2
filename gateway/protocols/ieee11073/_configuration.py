"""A configuration: the objects that a device reports on, by handle."""

from gateway.model._facts import FactKey, FactValue
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import Attributes, Malformed, Reader, listed, whole, words
from gateway.protocols.ieee11073._objects import DeviceObject, describe

Configuration = dict[int, DeviceObject]

CONTINUOUS_OXIMETER, SPOT_OXIMETER, BLOOD_PRESSURE = 0x0190, 0x0191, 0x02BC
FIRST_EXTENDED_ID = 0x4000

_ACCURACIES = {
    (mdc.SPO2, mdc.PERCENT): "spo2_accuracy",
    (mdc.OXIMETER_PULSE, mdc.PER_MINUTE): "pulse_rate_accuracy",
}
_SFLOAT, _STAMP = (mdc.SFLOAT_VALUE, 2), (mdc.ABSOLUTE_STAMP, 8)


def metric_attributes(code: int, unit: int | None, *value_map: tuple[int, int]) -> Attributes:
    layout = listed(words(*entry) for entry in value_map)
    units = {mdc.UNIT: words(unit)} if unit else {}
    return {mdc.TYPE: code.to_bytes(4), **units, mdc.VALUE_MAP: layout}


def _standard() -> dict[int, Configuration]:
    spot = {mdc.SUPPLEMENTAL_TYPES: listed([mdc.SPOT.to_bytes(4)])}
    order = listed(words(code & 0xFFFF) for code in (mdc.SYSTOLIC, mdc.DIASTOLIC, mdc.MEAN))
    pressures = metric_attributes(mdc.PRESSURES, mdc.MMHG, (mdc.SFLOAT_VALUES, 10), _STAMP)
    numerics = {
        CONTINUOUS_OXIMETER: {
            1: metric_attributes(mdc.SPO2, mdc.PERCENT, _SFLOAT),
            10: metric_attributes(mdc.OXIMETER_PULSE, mdc.PER_MINUTE, _SFLOAT),
        },
        SPOT_OXIMETER: {
            1: metric_attributes(mdc.SPO2, mdc.PERCENT, _SFLOAT, _STAMP) | spot,
            10: metric_attributes(mdc.OXIMETER_PULSE, mdc.PER_MINUTE, _SFLOAT, _STAMP) | spot,
        },
        BLOOD_PRESSURE: {
            1: pressures | {mdc.METRIC_ID_LIST: order},
            2: metric_attributes(mdc.CUFF_PULSE, mdc.PER_MINUTE, _SFLOAT, _STAMP),
        },
    }
    return {
        identifier: {handle: describe(mdc.NUMERIC, each) for handle, each in objects.items()}
        for identifier, objects in numerics.items()
    }


STANDARD = _standard()


def read_configuration(info: bytes) -> tuple[int, Configuration]:
    """A report that names a standard configuration may leave its objects out."""
    identifier, entries = whole(info, lambda reader: (reader.u16(), reader.items(_object)))
    objects = dict(entries)
    if len(objects) < len(entries) or mdc.MDS_HANDLE in objects:
        raise Malformed("a configuration uses a handle twice")
    return identifier, objects or STANDARD.get(identifier, {})


def _object(reader: Reader) -> tuple[int, DeviceObject]:
    object_class, handle = reader.pair()
    return handle, describe(object_class, reader.attributes())


def is_usable(configuration: Configuration) -> bool:
    return any(each.module for each in configuration.values())


def handles_of(configuration: Configuration, *classes: int) -> list[int]:
    return [handle for handle, each in configuration.items() if each.object_class in classes]


def accuracies(configuration: Configuration) -> dict[FactKey, FactValue]:
    facts: dict[FactKey, FactValue] = {}
    for each in configuration.values():
        data = each.attributes.get(mdc.ACCURACY, b"")
        if each.module and (name := _ACCURACIES.get((each.type, each.unit))) and len(data) == 4:
            number, _ = Reader(data).float32()
            if number is not None and 0 < number <= 100:
                facts.setdefault((name, None), number)
    return facts
