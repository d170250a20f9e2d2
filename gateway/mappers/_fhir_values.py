"""The elements of an Observation that carry a value, its status and its place on the body."""

from collections.abc import Iterable

import orjson

from gateway.mappers._codes import Codes
from gateway.mappers._fhir_parts import (
    POCD,
    TERMINOLOGY,
    TEST_DATA,
    codings,
    concept,
    extension,
    hl7_concept,
    present,
    quantity,
)
from gateway.mappers._json import Json
from gateway.mappers._samples import joined_samples
from gateway.model._conditions import FLAG_LABELS, UNAVAILABLE_FLAGS
from gateway.model._device import Placement
from gateway.model._events import Limits, Quality, Reading, Waveform
from gateway.model._facts import FACT_TYPES, Fact, Form
from gateway.model._metrics import METRICS, WAVEFORMS, Module

_SECURITY = {Quality.QUESTIONABLE: "UNCERTREL", Quality.INVALID: "UNRELIABLE"}
_ALARM_LIMITS = {
    "coding": [{"system": f"{POCD}CodeSystem/reference-range-type", "code": "alarm-limits"}]
}


def flag_coding(codes: Codes, flag: str) -> Json:
    return {"system": codes.local_system.uri, "code": flag, "display": FLAG_LABELS[flag]}


def _flag_concept(codes: Codes, module: Module, flag: str) -> Json:
    return {"coding": [flag_coding(codes, flag), *codings(codes.status_bits(module, flag))]}


def interpretation(
    codes: Codes, module: Module, quality: Quality, flags: Iterable[str]
) -> list[Json]:
    standard = ["questionable"] if quality is Quality.QUESTIONABLE else []
    standard += ["in-alarm"] if "in_alarm" in flags else []
    return [
        *(hl7_concept("measurement-status", code) for code in standard),
        *(_flag_concept(codes, module, flag) for flag in flags),
    ]


def security_labels(quality: Quality, demo: bool) -> list[Json]:
    labels = [TEST_DATA] if demo else []
    if code := _SECURITY.get(quality):
        labels.append({"system": TERMINOLOGY + "v3-ObservationValue", "code": code})
    return labels


def absent_reason(flags: tuple[str, ...]) -> Json:
    if "withheld" in flags:
        code = "masked"
    else:
        code = "error" if UNAVAILABLE_FLAGS.isdisjoint(flags) else "not-performed"
    text = "; ".join(FLAG_LABELS[flag] for flag in flags if flag != "demo")
    return hl7_concept("data-absent-reason", code, text)


def reading_value(reading: Reading) -> Json:
    if reading.value is None:
        return {"dataAbsentReason": absent_reason(reading.flags)}
    # As text, since a FHIR decimal's trailing zeros are its precision.
    return {"valueQuantity": quantity(orjson.Fragment(reading.text), METRICS[reading.metric].unit)}


def alarm_limits(limits: Limits | None, unit: str) -> list[Json]:
    if not limits:
        return []
    low, high = (None if limit is None else quantity(limit, unit) for limit in limits)
    return [present(low=low, high=high, type=_ALARM_LIMITS)]


def body_site(codes: Codes, placement: Placement | None) -> Json:
    if not placement:
        return {}
    site = concept(codes.site(placement), placement.label)
    if placement.side:
        side = concept(codes.sides[placement.side], placement.side)
        site["extension"] = [extension("side", valueCodeableConcept=side)]
    return site


def waveform_value(waveform: Waveform) -> Json:
    trace, data = waveform.trace, joined_samples(waveform, " ", "E")
    if not trace.rate_hz:  # SampledData must have a period
        return {"valueString": data}
    sampled = {
        "origin": quantity(0, WAVEFORMS[trace.metric].unit),
        "period": round(1000 / trace.rate_hz, 6),
        "factor": 1,
        "lowerLimit": trace.low,
        "upperLimit": trace.high,
        "dimensions": 1,
        "data": data,
    }
    return {"valueSampledData": sampled}


def fact_component(codes: Codes, fact: Fact) -> Json:
    kind, value = FACT_TYPES[fact.name], fact.value
    marks = [extension("origin", valueCode=fact.origin)] if fact.origin else []
    marks += [extension("channel", valueString=fact.channel)] if fact.channel else []
    component = present(extension=marks, code=concept(codes.facts[fact.name], kind.label))
    if value is None:
        component["dataAbsentReason"] = hl7_concept("data-absent-reason", "unknown")
    elif isinstance(value, tuple) and kind.unit:
        low, high = (quantity(bound, kind.unit) for bound in value)
        component["valueRange"] = {"low": low, "high": high}
    elif isinstance(value, tuple):
        component["valueString"] = " ".join(map(str, value)) or "none"
    elif kind.unit:
        component["valueQuantity"] = quantity(value, kind.unit)
    else:
        component["valueDateTime" if kind.form is Form.DATE else "valueString"] = value
    return component
