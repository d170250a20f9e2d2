"""Events as JSON, for `decode` and MQTT. docs/event.schema.json describes them."""

from dataclasses import asdict
from typing import Any

from gateway.model._conditions import CONDITIONS
from gateway.model._events import (
    Alarm,
    Event,
    FactSet,
    Group,
    LinkChange,
    Reading,
    Waveform,
    event_id,
)
from gateway.model._facts import FACT_TYPES, Origin
from gateway.model._metrics import METRICS, WAVEFORMS
from gateway.model._patients import Patient
from gateway.model._time import iso_time

Json = dict[str, Any]

_KINDS = {Reading: "reading", Waveform: "waveform", Alarm: "alarm", LinkChange: "link"}


def event_kind(event: Event) -> str:
    return event.name if isinstance(event, FactSet) else _KINDS[type(event)]


def events_as_json(group: Group, include_patient: bool = True) -> list[Json]:
    source, time, group_id = group.source, iso_time(group.time_ms), group.id
    found: list[Json] = []
    for sequence, event in enumerate(group.events, group.sequence):
        fields: Json = {
            "kind": _KINDS.get(type(event)) or event_kind(event),
            "id": event_id(group.stream, sequence) if found else group_id,
            "sequence": sequence,
            "device": source.device,
            "time": time,
            "device_time": group.device_time,
            "group": group_id,
            "bed": source.bed,
        }
        if include_patient:
            fields["patient"] = patient_as_json(group.patient)
        fields |= _reading(group, event) if isinstance(event, Reading) else _body(group, event)
        found.append(fields)
    return found


def patient_as_json(patient: Patient | None) -> Json | None:
    if not patient:
        return None
    fields: Json = {"id": patient.id, "authority": patient.authority, "type": patient.type}
    if patient.family or patient.given:
        fields["name"] = {"family": patient.family, "given": patient.given}
    return fields


def _body(group: Group, event: Waveform | Alarm | LinkChange | FactSet) -> Json:
    if isinstance(event, Waveform):
        return _waveform(group, event)
    flags = ["demo"] if group.source.demo else []
    if isinstance(event, Alarm):
        return _alarm(group, event) | {"flags": flags}
    if isinstance(event, LinkChange):
        return {"state": "up" if event.up else "down", "reason": event.reason, "flags": flags}
    return _facts(event) | {"flags": flags}


def _place(group: Group, channel: str | None) -> Json:
    placement = group.source.placement(channel) if group.source.placements else None
    return {
        "module": group.module,
        "channel": channel,
        "site": placement.site if placement else None,
        "side": placement.side if placement else None,
    }


def _reading(group: Group, reading: Reading) -> Json:
    fields = {
        "metric": reading.metric,
        "value": reading.value,
        "unit": METRICS[reading.metric].unit,
        "quality": reading.quality,
        "flags": reading.flags,
        "origin": reading.origin,
        **_place(group, reading.channel),
    }
    if derivation := reading.derivation:
        fields["method"] = derivation.method
        fields["parameters"] = dict(derivation.parameters)
        fields["reason"] = derivation.reason
    if reading.limits:
        fields["limits"] = {"low": reading.limits[0], "high": reading.limits[1]}
    if group.unmapped:
        fields["unmapped"] = group.unmapped
    return fields


def _waveform(group: Group, waveform: Waveform) -> Json:
    trace = waveform.trace
    return {
        "metric": trace.metric,
        "unit": WAVEFORMS[trace.metric].unit,
        "quality": waveform.quality,
        "flags": waveform.flags,
        "origin": Origin.DEVICE,
        **_place(group, trace.channel),
        "sample_rate": trace.rate_hz,
        "range": [trace.low, trace.high],
        "normalized": trace.normalized,
        **({"light": asdict(trace.light)} if trace.light else {}),
        "samples": waveform.samples,
    }


def _alarm(group: Group, alarm: Alarm) -> Json:
    condition = CONDITIONS[alarm.condition]
    return {
        "condition": condition.name,
        "text": condition.label,
        "category": condition.category,
        "priority": alarm.priority,
        "phase": "start" if alarm.active else "end",
        "alarm_id": alarm.alarm_id,
        "started": iso_time(alarm.started_ms),
        "inactivation": alarm.inactivation,
        "metric": condition.metric,
        "origin": condition.origin,
        **_place(group, alarm.channel),
        "reading": _reading(group, alarm.reading) if alarm.reading else None,
    }


def _facts(fact_set: FactSet) -> Json:
    facts: Json = {}
    channels: Json = {}
    for fact in fact_set.facts:
        holder = channels.setdefault(fact.channel, {}) if fact.channel else facts
        unit = FACT_TYPES[fact.name].unit
        holder[fact.name] = {"value": fact.value, "unit": unit, "origin": fact.origin}
    return {"facts": facts, "channels": channels}
