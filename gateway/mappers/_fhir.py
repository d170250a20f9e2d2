"""Groups of events to FHIR R4 Observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeGuard

import orjson

from gateway.mappers import _fhir_values as values
from gateway.mappers._alarm_words import alarm_attributes
from gateway.mappers._codes import Codes
from gateway.mappers._fhir_parts import (
    MAX_ENTRIES,
    POCD,
    Entry,
    concept,
    extension,
    hl7_concept,
    identifier_query,
    present,
)
from gateway.mappers._fhir_subjects import FhirOptions, Subjects, Target
from gateway.mappers._json import Json
from gateway.model._conditions import CONDITIONS, FLAG_LABELS
from gateway.model._device import Placement
from gateway.model._events import (
    Alarm,
    Derivation,
    Event,
    FactSet,
    Group,
    Limits,
    Quality,
    Reading,
    Waveform,
)
from gateway.model._metrics import BLOOD_PRESSURES, METRICS, WAVEFORMS, Module
from gateway.model._time import iso_time

EVENT_SYSTEM = "urn:vitalgate:event"
_EVENT_QUERY = identifier_query(EVENT_SYSTEM, "")  # event ids need no escaping

_CORE = "http://hl7.org/fhir/StructureDefinition/"
_US_CORE = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-"
PANEL = "nibp"
VITAL_SIGNS = {
    "spo2": [f"{_CORE}vitalsigns", f"{_CORE}oxygensat", f"{_US_CORE}pulse-oximetry"],
    "pulse_rate": [f"{_CORE}vitalsigns", f"{_CORE}heartrate", f"{_US_CORE}heart-rate"],
    # Core `bp` is not claimed: Medplum rejects valid readings against it.
    PANEL: [f"{_CORE}vitalsigns", f"{_US_CORE}blood-pressure"],
}
_POCD_PROFILES = {PANEL: "CompoundNumericObservation"} | {
    name: "SampleArrayObservation" if kind.timed else "" for name, kind in WAVEFORMS.items()
}
_LABELS = {name: kind.label for table in (METRICS, WAVEFORMS) for name, kind in table.items()}
_LABELS[PANEL] = "Blood pressure"
# All that a DeviceMetric depends on, by `supplementary`.
_KINDS_OF_DERIVATION = Derivation("", (), False), Derivation("", (), True)


@dataclass(slots=True)
class Upload:
    """A group's Observations, and what they refer to that the server may not have yet."""

    known: Mapping[str, str]  # the server's references, by full URL
    needs: dict[str, Entry] = field(default_factory=dict)
    observations: list[Entry] = field(default_factory=list)
    shared: tuple[Json, str, list[Json]] | None = None  # their subject, time and extensions

    @property
    def entries(self) -> list[Entry]:
        return [*self.needs.values(), *self.observations]

    def refer(self, target: Target) -> Json:
        for url, entry in target.needs:
            if entry.method == "PUT" or (url not in self.known and url not in self.needs):
                self.needs[url] = entry
        return target.resolve(self.known)


class FhirMapper:
    def __init__(self, codes: Codes, options: FhirOptions) -> None:
        self._codes = codes
        self._options = options
        self._subjects = Subjects(codes, options)
        self._constant = lru_cache(maxsize=8192)(self._build_constant)

    def upload(self, group: Group, known: Mapping[str, str]) -> Upload:
        """Empty for a link event: its alarm is what reaches FHIR."""
        upload = Upload(known)
        pressures: dict[str, Reading] = {}
        panel_index = 0
        for index, event in enumerate(group.events):
            if _in_panel(event):
                panel_index = panel_index if pressures else index
                pressures[event.metric] = event
            elif isinstance(event, Reading):
                self._measurement(upload, group, index, event, values.reading_value(event))
            elif isinstance(event, Waveform):
                self._waveform(upload, group, event)
            elif isinstance(event, Alarm):
                self._alarm(upload, group, event)
            elif isinstance(event, FactSet) and event.facts:
                self._facts(upload, group, index, event)
        if pressures:
            self._panel(upload, group, panel_index, pressures)
        return upload

    def self_contained(self, group: Group) -> list[list[Entry]]:
        """Transactions that need nothing on the server, each within the size that servers take."""
        entries = self.upload(group, {}).entries
        if len(entries) <= MAX_ENTRIES or any(map(_in_panel, group.events)):  # a panel stays whole
            return [entries]
        half = (len(group.events) + 1) // 2
        first = replace(group, events=group.events[:half])
        second = replace(group, events=group.events[half:], sequence=group.sequence + half)
        return self.self_contained(first) + self.self_contained(second)

    def code_system(self) -> Json:
        concepts = {code.code: code.text for code in self._codes.local_codes} | FLAG_LABELS
        return {
            "resourceType": "CodeSystem",
            "url": self._codes.local_system.uri,
            "name": "VitalgateCodes",
            "title": "Vitalgate local codes",
            "status": "active",
            "description": "Concepts without a standard code, and the flags on values and alarms.",
            "caseSensitive": True,
            "content": "complete",
            "concept": [{"code": code, "display": text} for code, text in concepts.items()],
        }

    def _observation(self, upload: Upload, group: Group, event_id: str, fields: Json) -> Entry:
        resource = {
            "resourceType": "Observation",
            "identifier": [{"system": EVENT_SYSTEM, "value": event_id}],
            **fields,
        }
        if marks := _marks(group) + fields.get("extension", []):
            resource["extension"] = marks
        entry = Entry("Observation", _EVENT_QUERY + event_id, resource)
        upload.observations.append(entry)
        return entry

    def _subject(self, upload: Upload, group: Group) -> Json:
        if group.patient:
            return upload.refer(self._subjects.patient(group.patient))
        return upload.refer(self._subjects.device(group.source))

    def _measurement(
        self, upload: Upload, group: Group, index: int, reading: Reading, value: Json
    ) -> None:
        source, module, derivation = group.source, group.module, reading.derivation
        if not upload.shared:
            upload.shared = self._subject(upload, group), iso_time(group.time_ms), _marks(group)
        subject, time, marks = upload.shared
        constant = self._constant(
            module,
            reading.metric,
            reading.quality,
            reading.flags,
            reading.limits,
            source.placement(reading.channel),
            group.patient is not None,
            derivation,
        )
        how = derivation and _KINDS_OF_DERIVATION[derivation.supplementary]
        metric = self._subjects.metric(source, module, reading.channel, reading.metric, how)
        event_id = group.event_id(index)
        resource = {
            "resourceType": "Observation",
            "identifier": [{"system": EVENT_SYSTEM, "value": event_id}],
            **constant,
            "subject": subject,
            "effectiveDateTime": time,
            **value,
            "device": upload.refer(metric),
        }
        if reading.channel:
            marks = [*marks, extension("channel", valueString=reading.channel)]
        if derivation:
            marks = [*marks, extension("origin", valueCode=reading.origin)]
        if marks:
            resource["extension"] = [*marks, *value.get("extension", ())]
        upload.observations.append(Entry("Observation", _EVENT_QUERY + event_id, resource))

    def _build_constant(
        self,
        module: Module,
        metric: str,
        quality: Quality,
        flags: tuple[str, ...],
        limits: Limits | None,
        placement: Placement | None,
        has_patient: bool,
        derivation: Derivation | None,
    ) -> Json:
        """The elements that repeat from frame to frame, serialised once."""
        is_vital_sign = metric in VITAL_SIGNS and not (derivation and derivation.supplementary)
        profiles = VITAL_SIGNS[metric] if is_vital_sign and has_patient else []
        name = _POCD_PROFILES.get(metric, "NumericObservation")
        if name and self._options.device_model == "pocd":
            profiles = [*profiles, f"{POCD}StructureDefinition/{name}"]
        label = f"{_LABELS[metric]}, computed by the gateway" if derivation else _LABELS[metric]
        vital_signs = [hl7_concept("observation-category", "vital-signs")]
        elements = present(
            meta=present(
                profile=profiles, security=values.security_labels(quality, "demo" in flags)
            ),
            status=self._options.observation_status,
            category=vital_signs if is_vital_sign else None,
            # LOINC first, for receivers that read only one coding.
            code=concept(self._codes.reading(module, metric, derivation)[::-1], label),
            interpretation=values.interpretation(self._codes, module, quality, flags),
            bodySite=values.body_site(self._codes, placement),
            method=derivation and {"text": derivation.label},
            referenceRange=limits and values.alarm_limits(limits, METRICS[metric].unit),
        )
        return {key: orjson.Fragment(orjson.dumps(value)) for key, value in elements.items()}

    def _panel(
        self, upload: Upload, group: Group, index: int, pressures: dict[str, Reading]
    ) -> None:
        # The profiles want systolic and diastolic even when only one was measured.
        readings = [
            pressures.get(metric) or Reading.missing(metric)
            for metric in BLOOD_PRESSURES
            if metric in pressures or metric != "nibp_mean"
        ]
        qualities = {reading.quality for reading in readings}
        quality = qualities.pop() if len(qualities) == 1 else Quality.QUESTIONABLE
        flags = tuple(sorted({flag for reading in readings for flag in reading.flags}))
        components = [self._component(group.module, reading) for reading in readings]
        first = next(iter(pressures.values()))
        summary = replace(
            first, metric=PANEL, value=None, quality=quality, flags=flags, limits=None
        )
        self._measurement(upload, group, index, summary, {"component": components})

    def _component(self, module: Module, reading: Reading, mdc_only: bool = False) -> Json:
        term = self._codes.metric(module, reading.metric)
        return present(
            code=concept(term[:1] if mdc_only else term[::-1], _LABELS[reading.metric]),
            **values.reading_value(reading),
            interpretation=values.interpretation(
                self._codes, module, reading.quality, reading.flags
            ),
            referenceRange=values.alarm_limits(reading.limits, METRICS[reading.metric].unit),
        )

    def _waveform(self, upload: Upload, group: Group, waveform: Waveform) -> None:
        trace = waveform.trace
        summary = Reading(trace.metric, None, waveform.quality, waveform.flags, 0, trace.channel)
        marks = [extension("normalized", valueBoolean=trace.normalized)]
        marks += [extension("light", valueString=trace.light.label)] if trace.light else []
        fields = values.waveform_value(waveform) | {"extension": marks}
        self._measurement(upload, group, 0, summary, fields)

    def _alarm(self, upload: Upload, group: Group, alarm: Alarm) -> None:
        """One Observation for the alarm: its start creates it, and its end replaces it."""
        condition = CONDITIONS[alarm.condition]
        code = concept(self._codes.alarms[condition.name], condition.label)
        code["coding"].append(values.flag_coding(self._codes, condition.name))
        components = [
            {"code": concept(self._codes.structure[key]), "valueString": word}
            for key, word in alarm_attributes(alarm).items()
            if word
        ]
        if onset := alarm.reading if alarm.active else alarm.onset:
            # Without LOINC, so that no chart takes it for a vital sign.
            components.append(self._component(group.module, onset, mdc_only=True))
        # The wall clock may have stepped back, and a period cannot end before it starts.
        end = None if alarm.active else iso_time(max(group.time_ms, alarm.started_ms))
        fields = present(
            meta=present(security=values.security_labels(Quality.GOOD, group.source.demo)),
            extension=alarm.channel and [extension("channel", valueString=alarm.channel)],
            status="preliminary" if alarm.active else "final",
            code=code,
            subject=self._subject(upload, group),
            effectivePeriod=present(start=iso_time(alarm.started_ms), end=end),
            bodySite=values.body_site(self._codes, group.source.placement(alarm.channel)),
            device=upload.refer(self._subjects.device(group.source)),
            component=components,
        )
        entry = self._observation(upload, group, alarm.alarm_id, fields)
        entry.method = "POST" if alarm.active else "PUT"

    def _facts(self, upload: Upload, group: Group, index: int, fact_set: FactSet) -> None:
        for target in self._subjects.updates(group.source, fact_set):
            upload.refer(target)
        device = upload.refer(self._subjects.device(group.source))
        fields = present(
            meta=present(security=values.security_labels(Quality.GOOD, group.source.demo)),
            status="final",
            code=concept(self._codes.facts[fact_set.name]),
            subject=device,
            effectiveDateTime=iso_time(group.time_ms),
            device=device,
            component=[values.fact_component(self._codes, fact) for fact in fact_set.facts],
        )
        self._observation(upload, group, group.event_id(index), fields)


def _in_panel(event: Event) -> TypeGuard[Reading]:
    """A supplementary pressure stays out, so that no chart takes it for a blood pressure."""
    if not isinstance(event, Reading) or event.metric not in BLOOD_PRESSURES:
        return False
    return not (event.derivation and event.derivation.supplementary)


def _marks(group: Group) -> list[Json]:
    marks = []
    if group.source.bed:
        marks.append(extension("bed", valueString=group.source.bed))
    if group.device_time:
        # A string, since a FHIR time must have a zone and a device's clock has none.
        marks.append(extension("device-time", valueString=group.device_time))
    if group.unmapped:
        marks.append(extension("unmapped", valueString=" ".join(group.unmapped)))
    return marks
