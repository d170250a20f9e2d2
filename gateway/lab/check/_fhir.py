"""Evidence from FHIR resources."""

import re
from collections import defaultdict
from collections.abc import Iterator

from gateway.lab.check import _alerts as alerts
from gateway.lab.check._evidence import VITALS, Evidence, Format, Stated, Unit
from gateway.lab.check._faults import Place, Rule
from gateway.lab.check._fhir_devices import Devices, bounds
from gateway.lab.check._fhir_json import Json, codes, extension, number, part, parts, text
from gateway.lab.check._fhir_values import (
    codings_of,
    judge_elements,
    judge_value,
    labels_of,
    marks_of,
    unit_of,
)
from gateway.lab.check._measurements import DEMO, Measurement, take_moment
from gateway.lab.check._sets import take_fact, take_limits, take_waveform
from gateway.lab.check._terms import ACCURACY, STATUS_WORD, Coding, Vocabulary, is_per_minute
from gateway.lab.report._words import Phrase
from gateway.mappers._fhir import EVENT_SYSTEM
from gateway.mappers._fhir_parts import EXTENSION
from gateway.model._conditions import FLAG_LABELS
from gateway.model._facts import FactValue

_MAX_DEPTH = 4  # of Bundles within Bundles
_LOCAL = "99VGT"
_BIT = re.compile(rf"{STATUS_WORD}\.(\d\d?)", re.ASCII)
_NO_RESOURCE = Phrase("it is not a FHIR resource", "不是 FHIR 资源")
_UNPARSED = Phrase("it cannot be parsed: {value}", "无法解析：{value}")
_TOO_DEEP = Phrase("Bundles are nested too deeply", "Bundle 嵌套过深")

_Moment = tuple[str, float | None]  # the device's name, and the time


class FhirReader:
    """A status word is an Observation of its own, so values are joined to it in `finish`."""

    def __init__(self, evidence: Evidence, vocabulary: Vocabulary) -> None:
        self._evidence = evidence
        self._faults = evidence.faults
        self._vocabulary = vocabulary
        self._devices = Devices(evidence, vocabulary)
        self._values: dict[_Moment, list[Measurement]] = defaultdict(list)
        self._bits: dict[_Moment, set[int]] = defaultdict(set)

    def unreadable(self, reason: str) -> None:
        self._faults.add(Rule.SYNTAX, self._next_message(), _UNPARSED, reason)

    def read(self, message: object) -> None:
        found = list(self._resources(part(message), self._next_message(), "", 0))
        devices = [
            (place, resource, self._devices.enrol(resource, url))
            for place, resource, url in found
            if resource["resourceType"] in ("Device", "DeviceMetric")
        ]
        for place, resource, name in devices:
            self._faults.examined[Rule.CONTENT] += 1
            self._devices.take(place, resource, name)
        for place, resource, _ in found:
            if resource["resourceType"] == "Observation":
                self._faults.examined[Rule.CONTENT] += 1
                self._observation(place, resource)

    def finish(self) -> None:
        for moment, values in self._values.items():
            for value in values:
                value.bits |= self._bits.get(moment, set())
            take_moment(self._evidence, self._evidence.unit(moment[0]), self._vocabulary, values)

    def _next_message(self) -> Place:
        self._evidence.formats.add(Format.FHIR)
        self._evidence.messages += 1
        self._faults.examined[Rule.SYNTAX] += 1
        return Place(self._evidence.messages)

    def _resources(
        self, resource: Json, place: Place, url: str, depth: int
    ) -> Iterator[tuple[Place, Json, str]]:
        kind = text(resource, "resourceType")
        if not re.fullmatch("[A-Z][A-Za-z]{1,40}", kind) or depth > _MAX_DEPTH:
            self._faults.add(Rule.SYNTAX, place, _TOO_DEEP if depth > _MAX_DEPTH else _NO_RESOURCE)
            return
        place = place if place.path else place.below(kind)
        yield place, resource, url
        for index, each in enumerate(parts(resource, "contained")):
            where = place.below(f".contained[{index}]")
            yield from self._resources(each, where, f"#{text(each, 'id')}", depth + 1)
        for index, entry in enumerate(parts(resource, "entry") if kind == "Bundle" else ()):
            if "resource" in entry:
                where, inner = place.below(f".entry[{index}].resource"), part(entry, "resource")
                yield from self._resources(inner, where, text(entry, "fullUrl"), depth + 1)

    def _observation(self, place: Place, observation: Json) -> None:
        at_s = judge_elements(self._faults, place, observation)
        name = self._devices.name_of(observation)
        unit = self._evidence.unit(name)
        unit.relayed |= any(
            text(i, "system") == EVENT_SYSTEM for i in parts(observation, "identifier")
        )
        labels = labels_of(observation)
        if "HTEST" in labels:
            self._evidence.note(DEMO)
        components = parts(observation, "component")
        nodes = [(place, observation, labels)]
        # A panel's own marks are about the whole, and a component may have none of its faults.
        nodes += [
            (
                place.below(f".component[{index}]"),
                each,
                labels_of(each) | (labels & {"questionable"}),
            )
            for index, each in enumerate(components)
        ]
        event = self._codings(observation)
        is_alarm = any(alerts.PHASE in codes([part(each, "code")]) for each in components)
        bits = _bits_of(observation)
        if STATUS_WORD in {each.code for each in event}:
            self._bits[name, at_s] |= bits
            self._evidence.show("status_word", place, None if bits else "0")
        for where, node, own_labels in nodes:
            metric = judge_value(self._faults, self._vocabulary, where, node, own_labels)
            if is_alarm:
                continue
            if metric and ("valueSampledData" in node or metric.startswith("pleth")):
                scaled = extension(node, f"{EXTENSION}normalized").get("valueBoolean")
                take_waveform(self._evidence, metric, where, str(scaled).lower())
            elif metric:
                value = self._measurement(where, node, metric, at_s, own_labels | labels)
                value.status, value.bits = text(observation, "status"), bits | _bits_of(node)
                value.derived = _origin(observation) == "derived"
                self._evidence.latest_s = at_s
                self._values[name, at_s].append(value)
                self._limits(unit, where, node, metric, at_s)
            else:
                self._fact(unit, where, node, at_s)
        if is_alarm and event:
            self._alarm(unit, place, observation, event, at_s)

    def _codings(self, node: Json) -> list[Coding]:
        return codings_of(self._vocabulary, part(node, "code"))

    def _measurement(
        self, place: Place, node: Json, metric: str, at_s: float | None, labels: set[str]
    ) -> Measurement:
        flags = frozenset(
            coding.code
            for concept in parts(node, "interpretation")
            for coding in codings_of(self._vocabulary, concept)
            if coding.system == _LOCAL
        )
        # A value that is not yet final claims less, but says nothing of the signal.
        marks = marks_of(labels) | ({"provisional"} if "preliminary" in labels else set())
        value = number(part(node, "valueQuantity"), "value")
        return Measurement(metric, place, at_s, value, "", marks, flags)

    def _limits(
        self, unit: Unit, place: Place, node: Json, metric: str, at_s: float | None
    ) -> None:
        if metric not in VITALS:
            return
        alerting = extension(extension(node, "/SimpleAlerting"), "currentLimits")
        ranges = [(".extension", part(alerting, "valueRange"))] + [
            (".referenceRange", each)
            for each in parts(node, "referenceRange")
            if "alarm-limits" in codes([part(each, "type")])
        ]
        for path, each in ranges:
            take_limits(self._evidence, unit, metric, place.below(path), at_s, bounds(each))
        if accuracy := extension(node, "/Accuracy"):
            figure = number(part(accuracy, "valueQuantity"), "value")
            fact = Stated(figure, place.below(".extension"), at_s, at_s, True)
            self._evidence.state(unit, f"{metric}_accuracy", fact)

    def _fact(self, unit: Unit, place: Place, node: Json, at_s: float | None) -> None:
        # The local code tells the two accuracies apart.
        codings = sorted(self._codings(node), key=lambda each: each.code == ACCURACY)
        codings.append(Coding("", text(part(node, "code"), "text"), ""))
        if not (name := next(filter(None, map(self._vocabulary.fact, codings)), None)):
            return
        quantity, concept = part(node, "valueQuantity"), part(node, "valueCodeableConcept")
        if name == "spo2_accuracy" and is_per_minute(unit_of(self._vocabulary, quantity)):
            name = "pulse_rate_accuracy"
        low, high = bounds(part(node, "valueRange"))
        value: FactValue = text(node, "valueString") or text(node, "valueDateTime")
        value = value or text(concept, "text") or min(codes([concept]), default="")
        if low is not None and high is not None:
            value = (low, high)
        elif not value:
            value = number(quantity, "value") if quantity else number(node, "valueInteger")
        take_fact(self._evidence, unit, name, Stated(value, place, at_s, at_s), _origin(node))

    def _alarm(
        self, unit: Unit, place: Place, observation: Json, event: list[Coding], at_s: float | None
    ) -> None:
        words, source = {}, None
        for component in parts(observation, "component"):
            for coding in self._codings(component):
                words[coding.code] = text(component, "valueString")
                source = coding if self._vocabulary.metric([coding]) else source
        named = next((c.code for c in event if c.system == _LOCAL and c.code in FLAG_LABELS), None)
        alarm = alerts.AlarmParts(place, at_s, event[0], source, words, named)
        alerts.take_alarm(self._evidence, unit, self._vocabulary, alarm)


def _origin(node: Json) -> str | None:
    return text(extension(node, f"{EXTENSION}origin"), "valueCode") or None


def _bits_of(node: Json) -> set[int]:
    concepts = [*parts(node, "interpretation"), part(node, "valueCodeableConcept")]
    concepts += [
        part(each, "code")
        for each in parts(node, "component")
        if each.get("valueBoolean") is True or "Y" in codes([part(each, "valueCodeableConcept")])
    ]
    return {int(found[1]) for code in codes(concepts) if (found := _BIT.fullmatch(code))}
