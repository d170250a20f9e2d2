"""What Observations point to: the Patient, and the Device tree of the PoCD guide."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal
from urllib.parse import quote

from gateway.mappers._codes import Codes
from gateway.mappers._fhir_parts import (
    POCD,
    TEST_DATA,
    Entry,
    concept,
    hl7_concept,
    identifier_query,
    present,
)
from gateway.mappers._json import Json
from gateway.model._device import Source
from gateway.model._events import Derivation, FactSet
from gateway.model._metrics import METRICS, WAVEFORMS, Module
from gateway.model._patients import Patient

DEVICE_SYSTEM = "urn:vitalgate:device"
_EUI64_SYSTEM = "urn:oid:1.2.840.10004.1.1.1.0.0.1.0.0.1.2680"
_TECHNICAL_RANGE = "http://hl7.org/fhir/StructureDefinition/technical-range"
_IDENTIFIER_TYPES = ("MR", "PI", "PT", "AN", "SS")  # those of HL7 table 0203 that we pass on


@dataclass(frozen=True, slots=True)
class FhirOptions:
    device_model: Literal["pocd", "plain", "none"] = "pocd"
    patient_reference: Literal["identifier", "lookup", "create"] = "identifier"
    patient_system: str | None = None  # for identifiers without an authority
    patient_systems: Mapping[str, str] = field(default_factory=dict)  # by authority
    observation_status: Literal["final", "preliminary"] = "final"

    def system_of(self, patient: Patient) -> str | None:
        if not patient.authority:
            return self.patient_system
        name, *universal = patient.authority.split("&")
        if system := self.patient_systems.get(patient.authority) or self.patient_systems.get(name):
            return system
        # As in `Patient.key`, the case of an authority's name means nothing.
        alike = {s for key, s in self.patient_systems.items() if key.casefold() == name.casefold()}
        if len(alike) == 1:
            return alike.pop()
        return f"urn:oid:{universal[0]}" if universal[1:] == ["ISO"] and universal[0] else None


@dataclass(frozen=True, slots=True, eq=False)
class Target:
    """Something to refer to, and the entries that must be on the server first, parents first."""

    reference: Json  # without its `reference`, which only the server can give
    needs: tuple[tuple[str, Entry], ...] = ()  # by full URL; the last is the target itself

    def resolve(self, known: Mapping[str, str]) -> Json:
        if not self.needs:
            return self.reference
        url = self.needs[-1][0]
        return {"reference": known.get(url, url), **self.reference}


def _target(entry: Entry, parent: Target | None = None, **reference: object) -> Target:
    return Target(reference, (*(parent.needs if parent else ()), (entry.full_url, entry)))


def _path(source: Source, *below: str) -> str:
    """With the serial number in it, a swapped monitor is a new Device and history stays true."""
    device = quote(source.device, safe="")
    if source.serial_number:
        device += "@" + quote(source.serial_number, safe="")
    return "/".join((quote(source.gateway, safe=""), device, *below))


class Subjects:
    def __init__(self, codes: Codes, options: FhirOptions) -> None:
        self._codes = codes
        self._options = options
        cache = lru_cache(maxsize=16384)
        self.patient = cache(self._patient)
        self.device = cache(self._device)
        self.metric = cache(self._metric)

    def updates(self, source: Source, fact_set: FactSet) -> list[Target]:
        """The Device and DeviceMetrics that a new set of facts changes."""
        facts = {fact.name: fact.value for fact in fact_set.facts if not fact.channel}
        if fact_set.name == "identification" and self._options.device_model != "none":
            versions = [
                {"type": concept(self._codes.facts[name]), "value": facts[name]}
                for name in ("software_version", "firmware_version")
                if facts.get(name)
            ]
            udi = [{"carrierHRF": facts["udi"]}] if facts.get("udi") else None
            return [_replaced(self.device(source), present(version=versions, udiCarrier=udi))]
        if fact_set.name != "specification" or self._options.device_model != "pocd":
            return []
        targets = []
        for metric in ("spo2", "pulse_rate"):
            declared = facts.get(f"{metric}_declared_range")
            low, high = declared if isinstance(declared, tuple) else (None, None)
            accuracy = facts.get(f"{metric}_accuracy")
            figures = present(lowerLimit=low, upperLimit=high, absoluteAccuracy=accuracy)
            if parts := [{"url": url, "valueDecimal": value} for url, value in figures.items()]:
                technical_range = {"extension": [{"url": _TECHNICAL_RANGE, "extension": parts}]}
                target = self.metric(source, Module.OXIMETER, None, metric)
                targets.append(_replaced(target, technical_range))
        return targets

    def _patient(self, patient: Patient) -> Target:
        system = self._options.system_of(patient)
        identifier = present(
            type=hl7_concept("v2-0203", patient.type)
            if patient.type in _IDENTIFIER_TYPES
            else None,
            system=system,
            value=patient.id,
            assigner=present(display=patient.authority),
        )
        display = ", ".join(filter(None, (patient.family, patient.given)))
        reference = present(type="Patient", identifier=identifier, display=display)
        # Without a system the value alone could match another authority's patient. The
        # transport refuses such a subject unless it was asked for.
        if self._options.patient_reference == "identifier" or not system:
            return Target(reference)
        name = present(family=patient.family, given=patient.given and [patient.given])
        resource = present(resourceType="Patient", identifier=[identifier], name=name and [name])
        return _target(
            Entry("Patient", identifier_query(system, patient.id), resource), **reference
        )

    def _device(self, source: Source) -> Target:
        identifier = {"system": DEVICE_SYSTEM, "value": _path(source)}
        if self._options.device_model == "none":
            return Target({"type": "Device", "identifier": identifier, "display": source.device})
        entry = self._entry(
            "Device",
            "MdsDevice",
            source,
            (),
            type=concept(self._codes.structure["device"]),
            manufacturer=source.manufacturer,
            modelNumber=source.model,
            serialNumber=source.serial_number,
            deviceName=[{"name": source.device, "type": "user-friendly-name"}],
            location=present(display=source.bed),
        )
        if eui64 := source.eui64:
            value = "-".join(eui64[n : n + 2] for n in range(0, 16, 2))
            entry.resource["identifier"].append({"system": _EUI64_SYSTEM, "value": value})
        return _target(entry)

    def _metric(
        self,
        source: Source,
        module: Module,
        channel: str | None,
        metric: str,
        derivation: Derivation | None = None,
    ) -> Target:
        device = parent = self.device(source)
        if self._options.device_model != "pocd":
            return device
        path = (module.value, channel or "1", f"{metric}-derived" if derivation else metric)
        for depth, level, profile in ((1, "vmd", "VmdDevice"), (2, "channel", "ChannelDevice")):
            kind = concept(self._codes.structure[f"{module}_{level}"])
            entry = self._entry(
                "Device", profile, source, path[:depth], type=kind, parent=parent.resolve({})
            )
            parent = _target(entry, parent)
        sampled = metric in WAVEFORMS
        unit = (WAVEFORMS[metric] if sampled else METRICS.get(metric, METRICS["nibp_mean"])).unit
        entry = self._entry(
            "DeviceMetric",
            "SampleArrayDeviceMetric" if sampled else "NumericDeviceMetric",
            source,
            path,
            type=concept(self._codes.reading(module, metric, derivation)[:1]),
            unit=concept(self._codes.units.get(unit, ()), unit),
            source=device.resolve({}),
            parent=parent.resolve({}),
            category="calculation" if derivation else "measurement",
        )
        return _target(entry, parent)

    def _entry(
        self, resource_type: str, profile: str, of: Source, below: tuple[str, ...], **fields: object
    ) -> Entry:
        value = _path(of, *below)
        claims = self._options.device_model == "pocd"
        resource = present(
            resourceType=resource_type,
            meta=present(
                profile=[f"{POCD}StructureDefinition/{profile}"] if claims else None,
                security=[TEST_DATA] if of.demo else None,
            ),
            identifier=[{"system": DEVICE_SYSTEM, "value": value}],
            **fields,
        )
        return Entry(resource_type, identifier_query(DEVICE_SYSTEM, value), resource)


def _replaced(target: Target, fields: Json) -> Target:
    *parents, (url, entry) = target.needs
    update = Entry(entry.type, entry.query, entry.resource | fields, "PUT")
    return Target(target.reference, (*parents, (url, update)))
