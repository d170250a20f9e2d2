"""The rules for one FHIR Observation: its elements, times, numbers, units and status."""

import re

from gateway.lab.check._faults import Faults, Place, Rule
from gateway.lab.check._fhir_json import (
    Json,
    codes,
    first_not_finite,
    number,
    part,
    parts,
    read_time,
    text,
)
from gateway.lab.check._hl7_envelope import MISSING, NO_TIME, NO_ZONE
from gateway.lab.check._hl7_values import NOT_A_NUMBER
from gateway.lab.check._terms import MDC, UCUM, Coding, Vocabulary, judge_size, judge_unit
from gateway.lab.report._words import Phrase
from gateway.model._metrics import WAVEFORMS

_STATUSES = {"registered", "preliminary", "final", "amended", "corrected", "cancelled"}
_STATUSES |= {"entered-in-error", "unknown"}
_WITHDRAWN = {"entered-in-error", "cancelled"}
# By the PoCD and PHD guides: interpretations, security labels and statuses.
_MARKS = {
    "questionable": "device_doubt",
    "UNCERTREL": "device_doubt",
    "calibration-ongoing": "calibrating",
    "early-indication": "early_estimate",
    "UNRELIABLE": "device_invalid",
    "invalid": "device_invalid",
    "entered-in-error": "device_invalid",
    "error": "device_invalid",
}
_SAMPLE = re.compile(r"[ELU]|-?\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)

_BAD_STATUS = Phrase('"{value}" is not an Observation\'s status', "“{value}”不是有效的观察状态")
_BOTH = Phrase("there is both a value and a dataAbsentReason", "数值与 dataAbsentReason 同时存在")
_NEITHER = Phrase(
    "there is neither a value nor a dataAbsentReason", "既无数值也无 dataAbsentReason"
)
_FINAL_BUT_INVALID = Phrase(
    "the value {value} is final, although it is marked invalid",
    "数值 {value} 已标记为无效，状态却是 final",
)
_UNIT_SYSTEM = Phrase(
    "the system of the unit {value} is neither UCUM nor MDC",
    "单位 {value} 的编码系统既不是 UCUM 也不是 MDC",
)
_AS_TEXT = Phrase('"{value}" is text, not a number', "“{value}”是文本而不是数值")


def codings_of(vocabulary: Vocabulary, concept: Json) -> list[Coding]:
    return [_coding(vocabulary, each, "display") for each in parts(concept, "coding")]


def unit_of(vocabulary: Vocabulary, quantity: Json) -> Coding:
    return _coding(vocabulary, quantity, "")


def _coding(vocabulary: Vocabulary, node: Json, name: str) -> Coding:
    system = text(node, "system")
    code = f"{found:.0f}" if (found := number(node, "code")) else text(node, "code")
    return Coding(code, text(node, name), vocabulary.systems.get(system, system))


def labels_of(node: Json) -> set[str]:
    """Every code that says how far its value can be trusted."""
    labels = codes([*parts(node, "interpretation"), part(node, "dataAbsentReason")])
    labels |= {text(each, "code") for each in parts(part(node, "meta"), "security")}
    return labels | {text(node, "status")}


def marks_of(labels: set[str]) -> frozenset[str]:
    return frozenset(_MARKS[label] for label in labels & _MARKS.keys())


def judge_elements(faults: Faults, place: Place, observation: Json) -> float | None:
    """Returns its time."""
    faults.examined[Rule.REQUIRED] += 1
    faults.examined[Rule.STATUS] += 1
    for key in ("status", "code", "subject"):
        if not observation.get(key) or (key != "status" and not part(observation, key)):
            faults.add(Rule.REQUIRED, place.below(f".{key}"), MISSING)
    if (status := observation.get("status")) and str(status) not in _STATUSES:
        faults.add(Rule.STATUS, place.below(".status"), _BAD_STATUS, status)
    period = part(observation, "effectivePeriod")
    times = {key: observation.get(key) for key in ("effectiveDateTime", "effectiveInstant")}
    times |= {f"effectivePeriod.{key}": period.get(key) for key in ("end", "start")}
    if not any(times.values()) and "effectiveTiming" not in observation:
        faults.add(Rule.REQUIRED, place.below(".effective[x]"), MISSING)
    moments = []
    for key, spelled in (*times.items(), ("issued", observation.get("issued"))):
        if spelled is None:
            continue
        faults.examined[Rule.TIME] += 1
        time = read_time(spelled) if isinstance(spelled, str) else None
        if not time or not time[1]:
            faults.add(Rule.TIME, place.below(f".{key}"), NO_ZONE if time else NO_TIME, spelled)
        moments.append(time[0] if time else None)
    return moments[0] if moments else None


def judge_ranges(faults: Faults, place: Place, node: Json) -> None:
    """Limits and accuracies are numbers too."""
    for key in ("extension", "referenceRange", "valueRange"):
        if key in node and (bad := first_not_finite(node[key])) is not None:
            faults.add(Rule.NUMBER, place.below(f".{key}"), NOT_A_NUMBER, bad)


def judge_value(
    faults: Faults, vocabulary: Vocabulary, place: Place, node: Json, labels: set[str]
) -> str | None:
    """Of an Observation or a component. Returns its metric."""
    judge_ranges(faults, place, node)
    concept = part(node, "code")
    codings = codings_of(vocabulary, concept)
    context = f"{text(concept, 'text')} {text(part(node, 'bodySite'), 'text')}"
    vocabulary.judge_codes(faults, place.below(".code"), codings, context, text(concept, "text"))
    metric = vocabulary.metric(codings)
    is_numeric = metric and metric not in (*WAVEFORMS, "nibp")
    keys = [key for key in node if key.startswith("value")]
    if keys and "dataAbsentReason" in node:
        faults.add(Rule.STATUS, place, _BOTH)
    elif is_numeric and not (keys or "dataAbsentReason" in node or labels & _WITHDRAWN):
        faults.add(Rule.STATUS, place, _NEITHER)
    if "valueSampledData" in node:
        faults.examined[Rule.NUMBER] += 1
        samples = text(part(node, "valueSampledData"), "data").split()
        if bad := next((each for each in samples if not _SAMPLE.fullmatch(each)), None):
            faults.add(Rule.NUMBER, place.below(".valueSampledData.data"), NOT_A_NUMBER, bad)
    elif "valueQuantity" in node:
        quantity = part(node, "valueQuantity")
        _judge_quantity(faults, vocabulary, place.below(".valueQuantity"), quantity, metric, labels)
    elif is_numeric and "valueString" in node:
        faults.add(Rule.NUMBER, place.below(".valueString"), _AS_TEXT, text(node, "valueString"))
    elif metric and is_numeric and keys:
        judge_unit(faults, place, metric, Coding("", "", ""))
    return metric


def _judge_quantity(
    faults: Faults,
    vocabulary: Vocabulary,
    place: Place,
    quantity: Json,
    metric: str | None,
    labels: set[str],
) -> None:
    faults.examined[Rule.NUMBER] += 1
    if (value := number(quantity, "value")) is None:
        given = quantity.get("value")
        shown = given if isinstance(given, str | float | bool) else "null"
        is_text = isinstance(given, str) and _SAMPLE.fullmatch(given)
        faults.add(Rule.NUMBER, place.below(".value"), _AS_TEXT if is_text else NOT_A_NUMBER, shown)
        return
    unit, marks = unit_of(vocabulary, quantity), marks_of(labels)
    if unit.system == MDC:
        vocabulary.judge_codes(faults, place.below(".code"), [unit])
    elif metric and unit.code and unit.system != UCUM:
        faults.add(Rule.UNIT, place.below(".system"), _UNIT_SYSTEM, unit.code)
    if "final" in labels and "device_invalid" in marks:
        faults.add(Rule.STATUS, place, _FINAL_BUT_INVALID, value)
    if metric:
        judge_unit(faults, place.below(".code"), metric, unit)
        if not marks:
            judge_size(faults, place.below(".value"), metric, value, unit.code)
