"""The attributes that one object reported, as values, conditions or samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.model._metrics import MMHG_PER_KPA, Module
from gateway.model._reports import Samples, Value
from gateway.protocols._floats import Number
from gateway.protocols._status_words import BLOOD_PRESSURE_STATUS, MEASUREMENT_STATUS, SENSOR_STATUS
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import Attributes, Reader, u16_of, whole, whole_list
from gateway.protocols.ieee11073._objects import DeviceObject
from gateway.protocols.ieee11073._scans import Skipped
from gateway.protocols.ieee11073._times import Stamp, stamp_of

_PRESSURES = {mdc.SYSTOLIC: "nibp_systolic", mdc.DIASTOLIC: "nibp_diastolic", mdc.MEAN: "nibp_mean"}

#: By module, type and unit. A number in any other unit is skipped.
_METRICS = {
    (Module.OXIMETER, mdc.SPO2, mdc.PERCENT): "spo2",
    (Module.OXIMETER, mdc.OXIMETER_PULSE, mdc.PER_MINUTE): "pulse_rate",
    (Module.OXIMETER, mdc.SIGNAL_QUALITY, mdc.PERCENT): "signal_quality",
    (Module.OXIMETER, mdc.RELATIVE_PERFUSION, mdc.PERCENT): "perfusion_index",
    (Module.OXIMETER, mdc.RELATIVE_PERFUSION, mdc.DIMENSIONLESS): "pulse_amplitude",
    (Module.NIBP, mdc.CUFF_PULSE, mdc.PER_MINUTE): "pulse_rate",
} | {
    (Module.NIBP, code, unit): metric
    for code, metric in _PRESSURES.items()
    for unit in (mdc.MMHG, mdc.KPA)
}

#: By type: the conditions, and the bits that are understood and need none.
STATUS_WORDS: dict[int, tuple[Mapping[int, str], int]] = {
    mdc.SENSOR_STATUS: (SENSOR_STATUS, 0),
    mdc.PULSE_QUALITY: (
        {0x4000: "marginal_perfusion", 0x2000: "low_signal_quality", 0x1000: "questionable_pulse"},
        0x8000,  # nominal
    ),
    mdc.CUFF_STATUS: (
        {0x8000 // mask: name for mask, name in BLOOD_PRESSURE_STATUS.items()},
        0,
    ),
}

_ONGOING_OR_VALIDATED = 0x0020 | 0x0080
_INVALID_OR_UNAVAILABLE = 0x8000 | 0x2000

_Reported = tuple[int, int, int, Number]  # type, status, unit, number


@dataclass(slots=True)
class Observation:
    source: DeviceObject
    stamp: Stamp | None
    values: list[Value] = field(default_factory=list)
    conditions: frozenset[str] | None = None  # of a status object
    samples: Samples | None = None
    unmapped: list[str] = field(default_factory=list)


def observe(source: DeviceObject, attributes: Attributes, skipped: Skipped) -> Observation | None:
    """None if the attributes hold nothing that can be published."""
    observation = Observation(source, stamp_of(attributes))
    status = u16_of(attributes, mdc.MEASUREMENT_STATUS) or u16_of(
        source.attributes, mdc.MEASUREMENT_STATUS
    )
    if source.object_class == mdc.NUMERIC:
        _read_values(observation, attributes, status, skipped)
    elif source.object_class == mdc.ENUMERATION:
        _read_status(observation, attributes, skipped)
    elif mdc.SAMPLES in attributes:
        data = whole(attributes[mdc.SAMPLES], Reader.octets)
        if not source.samples:
            skipped[f"{source.label} without a usable unit, period and scale"] += len(data)
        elif data:
            conditions = _doubts(status, observation)
            observation.samples = Samples(
                source.samples.trace, source.samples.read(data), conditions
            )
    holds_any = observation.values or observation.samples or observation.conditions is not None
    return observation if holds_any else None


def size_of(attributes: Attributes) -> int:
    return sum(map(len, attributes.values()))


def _named(word: int, bits: Mapping[int, str], harmless: int) -> tuple[frozenset[str], int]:
    """The conditions in a status word, and its bits of unknown meaning."""
    names = frozenset(name for mask, name in bits.items() if word & mask)
    return names, word & ~(sum(bits) | harmless)


def _doubts(status: int, observation: Observation) -> frozenset[str]:
    if not status:
        return frozenset()
    conditions, unknown = _named(status, MEASUREMENT_STATUS, _ONGOING_OR_VALIDATED)
    if unknown:
        observation.unmapped.append(f"{observation.source.type}.status=0x{unknown:04X}")
    return conditions


def _read_status(observation: Observation, attributes: Attributes, skipped: Skipped) -> None:
    code = observation.source.type
    if mdc.BITS_16 in attributes:
        word, rest = u16_of(attributes, mdc.BITS_16), 0
    elif mdc.BITS_32 in attributes:  # bit 0 is the most significant, so the known ones come first
        word, rest = whole(attributes[mdc.BITS_32], Reader.pair)
    else:
        skipped[f"type {code} without a bit string"] += size_of(attributes)
        return
    observation.conditions, unknown = (
        _named(word, *STATUS_WORDS[code]) if word else (frozenset(), 0)
    )
    if unknown or rest:
        observation.unmapped.append(f"{code}=0x{unknown:04X}" + (f"{rest:04X}" if rest else ""))


def _read_values(
    observation: Observation, attributes: Attributes, status: int, skipped: Skipped
) -> None:
    source = observation.source
    reported = _numbers(source, attributes, status, skipped)
    for code, own_status, unit, (number, decimals) in reported:
        metric = source.module and _METRICS.get((source.module, code, unit))
        if not metric or (code != source.type and code not in _PRESSURES):
            skipped[f"type {code} in unit {unit}"] += size_of(attributes) // len(reported)
            continue
        if code == mdc.MEAN and number == 0:  # how a monitor says that it has none
            number = None
        if unit == mdc.KPA and number is not None:
            number, decimals = round(number * MMHG_PER_KPA, 1), 1
        conditions = _doubts(status | own_status, observation)
        observation.values.append(Value(metric, number, decimals, conditions=conditions))


def _numbers(
    source: DeviceObject, attributes: Attributes, status: int, skipped: Skipped
) -> list[_Reported]:
    for attribute, read in ((mdc.SFLOAT_VALUE, Reader.sfloat), (mdc.FLOAT_VALUE, Reader.float32)):
        if attribute in attributes:
            return [(source.type, 0, source.unit, whole(attributes[attribute], read))]
    for attribute, read in ((mdc.SFLOAT_VALUES, Reader.sfloat), (mdc.FLOAT_VALUES, Reader.float32)):
        if attribute in attributes:
            numbers = whole_list(attributes[attribute], read)
            pairs = zip(source.components, numbers, strict=False)
            fits = len(numbers) == len(source.components)
            reported = [(code, 0, source.unit, number) for code, number in pairs] if fits else []
            return _distinct(reported, source, attributes, skipped)

    def full(reader: Reader) -> _Reported:
        return source.type & ~0xFFFF | reader.u16(), reader.u16(), reader.u16(), reader.float32()

    if mdc.FULL_VALUE in attributes:
        return [whole(attributes[mdc.FULL_VALUE], full)]
    if mdc.FULL_VALUES in attributes:
        return _distinct(whole_list(attributes[mdc.FULL_VALUES], full), source, attributes, skipped)
    if status & _INVALID_OR_UNAVAILABLE and mdc.MEASUREMENT_STATUS in attributes:
        codes = dict.fromkeys(source.components or (source.type,))
        return [(code, 0, source.unit, (None, 0)) for code in codes]
    return []


def _distinct(
    reported: list[_Reported], source: DeviceObject, attributes: Attributes, skipped: Skipped
) -> list[_Reported]:
    if reported and len({code for code, *_ in reported}) == len(reported):
        return reported
    skipped[f"{source.label} with parts that its metric ids do not name"] += size_of(attributes)
    return []
