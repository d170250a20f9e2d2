"""FHIR Devices and DeviceMetrics: which device a reference leads to, and what they state."""

from gateway.lab.check._evidence import VITALS, Evidence, Stated
from gateway.lab.check._faults import Place
from gateway.lab.check._fhir_json import (
    Json,
    codes,
    extension,
    extensions,
    number,
    part,
    parts,
    text,
)
from gateway.lab.check._fhir_values import codings_of, judge_ranges
from gateway.lab.check._sets import take_limits
from gateway.lab.check._terms import GATEWAY_DEVICE, Vocabulary, judge_unit
from gateway.mappers._fhir_subjects import DEVICE_SYSTEM
from gateway.model._events import Limits
from gateway.model._facts import FactValue

_MAX_DEPTH = 8  # references may go round in a circle
_FIELDS = {"manufacturer": "manufacturer", "modelNumber": "model", "serialNumber": "serial_number"}


def bounds(node: Json) -> Limits:
    return number(part(node, "low"), "value"), number(part(node, "high"), "value")


class Devices:
    def __init__(self, evidence: Evidence, vocabulary: Vocabulary) -> None:
        self._evidence = evidence
        self._vocabulary = vocabulary
        self._leads_to: dict[str, str] = {}

    def enrol(self, resource: Json, full_url: str) -> str:
        """Returns the name that it goes by."""
        kind = resource["resourceType"]
        names = [f"{kind}/{text(resource, 'id')}" if text(resource, "id") else "", full_url]
        own = next(filter(None, map(_own_name, parts(resource, "identifier"))), "")
        above = text(part(resource, "source") or part(resource, "parent"), "reference")
        identifiers = [text(each, "value") for each in parts(resource, "identifier")]
        target = own or above or next(filter(None, identifiers + names), "")
        self._leads_to |= {name: target for name in names if name and name != target}
        return target

    def name_of(self, observation: Json) -> str:
        device, subject = part(observation, "device"), part(observation, "subject")
        name = self._root(_own_name(part(device, "identifier")) or text(device, "reference"))
        if name and not name.startswith("DeviceMetric/"):
            return name
        # Without the tree, each metric would seem a device of its own.
        return text(subject, "reference") or text(part(subject, "identifier"), "value")

    def take(self, place: Place, resource: Json, name: str) -> None:
        judge_ranges(self._evidence.faults, place, resource)
        kind = codings_of(self._vocabulary, part(resource, "type"))
        self._vocabulary.judge_codes(self._evidence.faults, place.below(".type"), kind)
        if resource["resourceType"] == "DeviceMetric":
            metric = self._vocabulary.metric(kind) or ""
            units = codings_of(self._vocabulary, part(resource, "unit"))
            self._vocabulary.judge_codes(self._evidence.faults, place.below(".unit"), units)
            for each in units[:1]:
                judge_unit(self._evidence.faults, place.below(".unit"), metric, each)
            if metric in VITALS:
                self._metric(place, resource, metric, self._root(name))
        elif GATEWAY_DEVICE not in codes([part(resource, "type")]):
            self._device(place, resource, self._root(name))

    def _root(self, name: str) -> str:
        for _ in range(_MAX_DEPTH):
            name = self._leads_to.get(name, name)
        return name

    def _state(self, unit: str, name: str, value: FactValue, place: Place) -> None:
        """As incidental, since none of these elements says where it came from."""
        owner = self._evidence.unit(unit)
        owner.relayed |= unit.startswith(DEVICE_SYSTEM)
        self._evidence.state(owner, name, Stated(value, place, None, None, True))

    def _device(self, place: Place, device: Json, unit: str) -> None:
        for key, name in _FIELDS.items():
            self._state(unit, name, text(device, key), place.below(f".{key}"))
        for index, version in enumerate(parts(device, "version")):
            where, kind = place.below(f".version[{index}]"), part(version, "type")
            for coding in codings_of(self._vocabulary, kind):
                if fact := self._vocabulary.fact(coding):
                    self._state(unit, fact, text(version, "value"), where)
        for carrier in parts(device, "udiCarrier")[:1]:
            self._state(unit, "udi", text(carrier, "carrierHRF"), place.below(".udiCarrier"))

    def _metric(self, place: Place, resource: Json, metric: str, unit: str) -> None:
        where, figures = place.below(".extension"), extension(resource, "/technical-range")
        low, high, accuracy = (
            number(extension(figures, name), "valueDecimal")
            for name in ("lowerLimit", "upperLimit", "absoluteAccuracy")
        )
        self._state(unit, f"{metric}_accuracy", accuracy, where)
        if low is not None and high is not None:
            self._state(unit, f"{metric}_declared_range", (low, high), where)
        for each in extensions(resource, "/reference-range"):
            if "alarm-limits" in codes([part(extension(each, "type"), "valueCodeableConcept")]):
                ends = {end: part(extension(each, end), "valueQuantity") for end in ("low", "high")}
                owner = self._evidence.unit(unit)
                take_limits(self._evidence, owner, metric, where, None, bounds(ends))


def _own_name(identifier: Json) -> str:
    """Of this gateway's devices: without the serial number or the path below."""
    if text(identifier, "system") != DEVICE_SYSTEM:
        return ""
    device = "/".join(text(identifier, "value").split("/")[:2]).partition("@")[0]
    return f"{DEVICE_SYSTEM}|{device}"
