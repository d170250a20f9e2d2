"""The stored form of events: JSON arrays, in an order that is part of the schema version.

Every field is named here, so that a change to the model cannot alter the format unnoticed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import orjson

from gateway.model._conditions import Priority
from gateway.model._device import Placement, Source
from gateway.model._events import (
    Alarm,
    Derivation,
    Event,
    FactSet,
    Group,
    LinkChange,
    Quality,
    Reading,
    Waveform,
)
from gateway.model._facts import Fact, Origin
from gateway.model._metrics import Module
from gateway.model._patients import Patient
from gateway.model._reports import Light, Trace

DAMAGED_ROW = (ValueError, TypeError, LookupError)  # what decoding one raises

# Calling an enum costs more than making the event.
_module, _origin, _quality = cache(Module), cache(Origin), cache(Quality)
_SOURCE_TEXTS = (
    "gateway",
    "device",
    "profile",
    "bed",
    "manufacturer",
    "model",
    "serial_number",
    "gateway_eui64",
    "eui64",
)


def encode_source(source: Source) -> bytes:
    return orjson.dumps(
        {name: getattr(source, name) for name in _SOURCE_TEXTS}
        | {
            "modules": source.modules,
            "placements": [[each.channel, each.site, each.side] for each in source.placements],
            "demo": source.demo,
        }
    )


def decode_source(body: bytes) -> Source:
    fields = orjson.loads(body)
    fields["modules"] = tuple(map(Module, fields["modules"]))
    fields["placements"] = tuple(Placement(*each) for each in fields["placements"])
    return Source(**fields)


def encode_patient(patient: Patient) -> bytes:
    return orjson.dumps(
        [patient.id, patient.authority, patient.type, patient.family, patient.given]
    )


def decode_patient(body: bytes) -> Patient:
    return Patient(*orjson.loads(body))


def _encode_reading(r: Reading) -> list[Any]:
    fields = [r.metric, r.value, r.quality, r.flags, r.decimals, r.channel, r.limits, r.origin]
    d = r.derivation
    return [*fields, d.method, d.parameters, d.supplementary, d.reason] if d else fields


def _decode_reading(fields: list[Any]) -> Reading:
    metric, value, quality, flags, decimals, channel, limits, origin, *how = fields
    limits = limits and tuple(limits)
    derivation = Derivation(how[0], tuple(map(tuple, how[1])), *how[2:]) if how else None
    return Reading(
        metric,
        value,
        _quality(quality),
        tuple(flags),
        decimals,
        channel,
        limits,
        _origin(origin),
        derivation,
    )


def _encode_waveform(w: Waveform) -> list[Any]:
    t = w.trace
    light = t.light and [t.light.wavelength_nm, t.light.distance_mm, t.light.pair]
    trace = [t.metric, t.rate_hz, t.low, t.high, t.normalized, t.decimals, t.channel, light]
    return [trace, w.samples, w.quality, w.flags]


def _decode_waveform(fields: list[Any]) -> Waveform:
    trace, samples, quality, flags = fields
    trace[7:] = [light and Light(*light) for light in trace[7:]]  # schema 1 has only five fields
    return Waveform(Trace(*trace), tuple(samples), _quality(quality), tuple(flags))


def _encode_alarm(a: Alarm) -> list[Any]:
    fields = [a.condition, a.active, a.alarm_id, a.started_ms, a.priority, a.channel]
    readings = (each and _encode_reading(each) for each in (a.reading, a.onset))
    return [*fields, a.inactivation, *readings]


def _decode_alarm(fields: list[Any]) -> Alarm:
    condition, active, alarm_id, started_ms, priority, channel, inactivation, *stored = fields
    readings = (each and _decode_reading(each) for each in stored)
    priority = Priority(priority)
    return Alarm(
        condition, active, alarm_id, started_ms, priority, channel, inactivation, *readings
    )


def _encode_facts(fact_set: FactSet) -> list[Any]:
    return [fact_set.name, [[f.name, f.value, f.origin, f.channel] for f in fact_set.facts]]


def _decode_facts(fields: list[Any]) -> FactSet:
    facts = (
        Fact(
            name,
            tuple(value) if isinstance(value, list) else value,
            origin and Origin(origin),
            channel,
        )
        for name, value, origin, channel in fields[1]
    )
    return FactSet(fields[0], tuple(facts))


_ENCODERS: dict[type, tuple[str, Callable[[Any], list[Any]]]] = {
    Reading: ("reading", _encode_reading),
    Waveform: ("waveform", _encode_waveform),
    Alarm: ("alarm", _encode_alarm),
    LinkChange: ("link", lambda link: [link.up, link.reason]),
    FactSet: ("sets", _encode_facts),
}
_DECODERS: dict[str, Callable[[list[Any]], Event]] = {
    "reading": _decode_reading,
    "waveform": _decode_waveform,
    "alarm": _decode_alarm,
    "link": lambda fields: LinkChange(*fields),
    "sets": _decode_facts,
}


def encode_group(group: Group) -> tuple[str, int, int, str, bytes]:
    """The columns stream, sequence, time_ms, kind and body."""
    kind, encode = _ENCODERS[type(group.events[0])]
    events = list(map(encode, group.events))
    body = [group.module, events, group.device_time, group.urgent, group.hold, group.unmapped]
    return group.stream, group.sequence, group.time_ms, kind, orjson.dumps(body)


def decode_group(source: Source, patient: Patient | None, columns: list[Any]) -> Group:
    stream, sequence, time_ms, kind, body = columns
    module, events, device_time, urgent, hold, unmapped = orjson.loads(body)
    return Group(
        source,
        stream,
        sequence,
        time_ms,
        _module(module),
        tuple(map(_DECODERS[kind], events)),
        patient,
        device_time,
        urgent,
        hold,
        tuple(unmapped),
    )
