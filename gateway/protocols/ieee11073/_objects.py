"""One object of a device, known by its type: a handle means nothing outside one configuration."""

from dataclasses import dataclass

from gateway.model._metrics import Module
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import (
    Attributes,
    Reader,
    ValueMap,
    u16_of,
    whole,
    whole_list,
)
from gateway.protocols.ieee11073._sample_arrays import SampleFormat, sample_format

#: By class and type. What is not here is skipped.
_MODULES = {
    (object_class, code): module
    for object_class, module, codes in (
        (mdc.NUMERIC, Module.OXIMETER, (mdc.SPO2, mdc.OXIMETER_PULSE)),
        (mdc.NUMERIC, Module.OXIMETER, (mdc.SIGNAL_QUALITY, mdc.RELATIVE_PERFUSION)),
        (mdc.ENUMERATION, Module.OXIMETER, (mdc.SENSOR_STATUS, mdc.PULSE_QUALITY)),
        (mdc.SAMPLE_ARRAY, Module.OXIMETER, (mdc.PLETH,)),
        (mdc.NUMERIC, Module.NIBP, (mdc.PRESSURES, mdc.SYSTOLIC, mdc.DIASTOLIC, mdc.MEAN)),
        (mdc.NUMERIC, Module.NIBP, (mdc.CUFF_PULSE,)),
        (mdc.ENUMERATION, Module.NIBP, (mdc.CUFF_STATUS,)),
    )
    for code in codes
}

#: These stay in force when a report changes them. Values, status and time stamps never do.
_DESCRIPTIVE = (
    {mdc.TYPE, mdc.SUPPLEMENTAL_TYPES, mdc.PROPERTIES, mdc.UNIT, mdc.VALUE_MAP, mdc.SCAN_MAP}
    | {mdc.METRIC_ID, mdc.METRIC_ID_PARTITION, mdc.METRIC_ID_LIST}
    | {mdc.SAMPLE_PERIOD, mdc.SAMPLE_SPECIFICATION, mdc.SCALE_8, mdc.SCALE_16, mdc.SCALE_32}
)

_MANUAL_OR_SETTING = 0x0008 | 0x0004
_MODALITIES = {mdc.FAST: "fast", mdc.SLOW: "slow"}

Layout = tuple[tuple[int, ValueMap], ...]  # by handle: how several objects' values are packed


@dataclass(frozen=True, slots=True)
class DeviceObject:
    object_class: int
    attributes: Attributes
    type: int
    label: str  # for the log
    module: Module | None  # None: its observations are skipped
    spot: bool
    unit: int
    components: tuple[int, ...]  # the types within a compound value
    value_map: ValueMap
    scan_map: Layout
    samples: SampleFormat | None

    def changed_by(self, observed: Attributes) -> "DeviceObject":
        if _DESCRIPTIVE.isdisjoint(observed):
            return self
        changes = {key: data for key, data in observed.items() if key in _DESCRIPTIVE}
        attributes = self.attributes | changes
        return self if attributes == self.attributes else describe(self.object_class, attributes)


def describe(object_class: int, attributes: Attributes) -> DeviceObject:
    code = whole(attributes.get(mdc.TYPE, bytes(4)), Reader.u32)
    partition = u16_of(attributes, mdc.METRIC_ID_PARTITION, code >> 16) << 16
    if mdc.METRIC_ID in attributes:
        code = partition | u16_of(attributes, mdc.METRIC_ID)
    terms = whole_list(attributes.get(mdc.METRIC_ID_LIST, bytes(4)), Reader.u16)
    supplements = whole_list(attributes.get(mdc.SUPPLEMENTAL_TYPES, bytes(4)), Reader.u32)
    # A fast or slow average is another series than the displayed one, and has no metric.
    qualifiers = [_MODALITIES.get(each, str(each)) for each in supplements[:4] if each != mdc.SPOT]
    if u16_of(attributes, mdc.PROPERTIES) & _MANUAL_OR_SETTING:
        qualifiers.append("a setting or a manual entry")
    ordinary = not qualifiers and set(supplements) <= {mdc.SPOT}
    module = _MODULES.get((object_class, code)) if ordinary else None
    is_wave = module and object_class == mdc.SAMPLE_ARRAY
    return DeviceObject(
        object_class,
        attributes,
        code,
        f"type {code} ({', '.join(qualifiers)})" if qualifiers else f"type {code}",
        module,
        mdc.SPOT in supplements or module is Module.NIBP,
        u16_of(attributes, mdc.UNIT),
        tuple(partition | term for term in terms),
        whole(attributes.get(mdc.VALUE_MAP, bytes(4)), Reader.value_map),
        packed(whole_list(attributes.get(mdc.SCAN_MAP, bytes(4)), _handle_and_map)),
        sample_format(attributes) if is_wave else None,
    )


def packed(entries: list[tuple[int, ValueMap]]) -> Layout:
    """Without the objects that take up no bytes, so that work is bounded by what is sent."""
    return tuple((handle, value_map) for handle, value_map in entries if value_map)


def _handle_and_map(reader: Reader) -> tuple[int, ValueMap]:
    return reader.u16(), reader.value_map()
