"""What a code means and which unit it takes, by the shipped code tables."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from gateway.config._code_tables import load_codes
from gateway.lab.check._evidence import VITALS
from gateway.lab.check._faults import Faults, Place, Rule
from gateway.lab.report._words import Phrase
from gateway.mappers._codes import Terms
from gateway.model._events import Limits
from gateway.model._facts import FACT_TYPES
from gateway.model._metrics import METRICS, MMHG_PER_KPA

MDC, LOINC, UCUM = "MDC", "LN", "UCUM"
STATUS_WORD, GATEWAY_DEVICE, ACCURACY = "150604", "531981", "67914"
ANY_HEART_RATE = "heart_rate"  # LOINC does not say what measured it

_PARTITION = 65536
_PARTITIONS = {"MDC_EVT_": 3, "MDC_DIM_": 4}
# Codes that others send and the gateway does not: the HL7 PHD guide, IHE TF and RTMMS.
_OTHER_CODES = {
    "MDC_PULS_OXIM_PERF_REL": ("150448", "relative_perfusion"),
    "MDC_SAT_O2_QUAL": ("150320", "pulse_quality"),
}
_PRESSURE = {"mm[Hg]", "266016", "kPa", "265987"}
_UNITS = {
    "%": {"%", "262688"},
    "/min": {"/min", "1/min", "min-1", "264864", "264896", "264672"},  # beats, pulses, or plain
    "mm[Hg]": _PRESSURE,
}
_UNIT_OF = {name: kind.unit for name, kind in METRICS.items() if kind.unit in _UNITS} | {
    "nibp_pulse_rate": "/min",
    ANY_HEART_RATE: "/min",
}
_ANNOTATION = re.compile(r"\{[^{}]*\}")  # which means nothing in UCUM
_REGIONAL = re.compile(
    r"\b(c?rSO2|StO2|SctO2|TOI|NIRS)\b|regional|cerebral|tissue ox|脑氧|组织氧", re.IGNORECASE
)
_SPO2 = re.compile(
    r"%?SpO[2₂]|(Arterial )?oxygen saturation( in Arterial blood by Pulse oximetry)?|血氧饱和度",
    re.IGNORECASE,
)
# Annex HH settings have no standard code, so a maker's own is known by its words.
_FACT_WORDS = {
    "averaging_time": re.compile(r"averag(e|ing)[ _-]*(time|beat|period|window)|平均时间", re.I),
    "data_update_period": re.compile(r"update[ _-]*(period|interval)|更新周期", re.I),
    "probe_type": re.compile(r"(probe|spo2[ _-]sensor)[ _-]*(type|model)|探头(类型|型号)", re.I),
    "probe_life_remaining": re.compile(r"(probe|sensor)[ _-]*life|探头剩余", re.I),
    "next_maintenance": re.compile(r"next[ _-]*(maintenance|service)|下次.{0,3}维护", re.I),
}

_NOT_A_NUMBER = Phrase("{value} is not an MDC code number", "{value} 不是 MDC 数字编码")
_SHORT = Phrase(
    "{value} lacks its partition, or is no code: an MDC code is partition x 65536 + term",
    "{value} 缺少分区号或不是有效编码：MDC 编码应为 分区 × 65536 + 术语号",
)
_OTHER_NUMBER = Phrase("{value}: that name is code {right}", "{value}：该名称的编码应为 {right}")
_OTHER_NAME = Phrase("{value}: that code is {right}", "{value}：该编码的名称应为 {right}")
_OTHER_PARTITION = Phrase(
    "{value}: the code is not in partition {right}", "{value}：编码不在第 {right} 分区"
)
_NO_SYSTEM = Phrase("{value} names no coding system", "{value} 未注明编码系统")
_OTHER_SYSTEM = Phrase(
    "{value} is an MDC code under another coding system",
    "{value} 是 MDC 编码，却注明了其他编码系统",
)
_NOT_SPO2 = Phrase("{value} stands for SpO2, which is 150456", "{value} 被用于 SpO2，应为 150456")
_CLASH = Phrase("the codes {value} mean different things", "编码 {value} 的含义互相矛盾")
_REGIONAL_AS_SPO2 = Phrase(
    "regional saturation ({value}) under an SpO2 code", "局部氧饱和度（{value}）使用了 SpO2 的编码"
)
_WRONG_UNIT = Phrase(
    "{metric} is in {value}; it must be in {right}", "{metric} 的单位是 {value}，应为 {right}"
)
_NO_UNIT = Phrase("{metric} has no coded unit", "{metric} 没有编码的单位")
_BAD_LIMIT = Phrase(
    "the low limit of {metric}, {value}, is above the high one or beyond the scale",
    "{metric} 的报警低限 {value} 高于报警高限或超出量程",
)
_IMPOSSIBLE = Phrase(
    "{metric} is {value} with no flag, which is no possible measurement",
    "{metric} 为 {value} 且未加标记，这不可能是测量值",
)


class Coding(NamedTuple):
    code: str
    text: str
    system: str  # in HL7 v2's spelling, where it has one

    def __str__(self) -> str:
        return "^".join(self).strip("^")


def _by_code(terms: Terms) -> dict[tuple[str, str], str]:
    """The first concept that has each code."""
    pairs = [((c.system.hl7, c.code), name) for name, term in terms.items() for c in term]
    return dict(reversed(pairs))


class Vocabulary:
    def __init__(self) -> None:
        codes = load_codes()
        tables = (codes.metrics, codes.facts, codes.alarms, codes.structure, codes.units)
        every = [code for table in tables for term in table.values() for code in term]
        self.systems = {code.system.uri: code.system.hl7 for code in every}
        self.systems["http://unitsofmeasure.org"] = UCUM
        self._numbers = {code.text: code.code for code in every if code.system.hl7 == MDC}
        self._numbers |= {name: code for name, (code, _) in _OTHER_CODES.items()}
        self._metrics = _by_code(codes.metrics) | {(LOINC, "8867-4"): ANY_HEART_RATE}
        self._metrics |= {(MDC, code): metric for code, metric in _OTHER_CODES.values()}
        # A code may have a second name. Those of these measurements and units have none.
        self._names = {
            code: name
            for name, code in self._numbers.items()
            if (MDC, code) in self._metrics or name.startswith("MDC_DIM_")
        }
        self._known = {code for system, code in self._metrics if system == MDC}
        self._known |= {code for each in _UNITS.values() for code in each if code.isdecimal()}
        self._facts = _by_code(codes.facts)
        self._events = _by_code(codes.alarms)
        self._bits = {term[0].code: name for name, term in codes.oximeter_status.items()}
        self._bits["150604.12"] = "low_signal_quality"
        self._code_problem = lru_cache(maxsize=4096)(self._find_code_problem)
        self.fact = lru_cache(maxsize=4096)(self._fact)

    def metric(self, codings: Sequence[Coding]) -> str | None:
        names = self._metrics_of(codings)
        if specific := [name for name in names if name != ANY_HEART_RATE]:
            return specific[0]
        # Beside an MDC code that is not ours, it is an ECG's or an arterial line's.
        return None if not names or any(c.system == MDC for c in codings) else ANY_HEART_RATE

    def event(self, coding: Coding) -> str | None:
        return self._events.get((coding.system, coding.code))

    def conditions(self, bits: set[int]) -> frozenset[str]:
        return frozenset(filter(None, (self._bits.get(f"{STATUS_WORD}.{bit}") for bit in bits)))

    def judge_codes(
        self,
        faults: Faults,
        place: Place,
        codings: Sequence[Coding],
        context: str = "",
        label: str = "",
    ) -> None:
        """`context` is any other words on what was measured, such as the name of its channel.

        `label` is the sender's own name for it, where that stands apart from the codings.
        """
        faults.examined[Rule.CODE] += len(codings)
        for coding in codings:
            if coding.system == MDC and (found := self._code_problem(coding)):
                faults.add(Rule.CODE, place, found[0], coding, right=found[1])
            elif not coding.system and (coding.code in self._known or coding.text[:4] == "MDC_"):
                faults.add(Rule.CODE, place, _NO_SYSTEM, coding)
            elif coding.system != MDC and coding.code in self._known:
                faults.add(Rule.CODE, place, _OTHER_SYSTEM, coding)
        names = set(self._metrics_of(codings))
        is_called_spo2 = "spo2" in names or any(
            map(_SPO2.fullmatch, [label, *(c.text for c in codings)])
        )
        for coding in codings if is_called_spo2 else ():
            # Other codes exist for SpO2 at a given site, and their reference ids show it.
            is_other = self.metric([coding]) != "spo2" and "SAT_O2" not in coding.text
            if coding.system == MDC and is_other and not self._code_problem(coding):
                faults.add(Rule.CODE, place, _NOT_SPO2, coding)
                return
        if "spo2" in names:
            words = " ".join([*(each.text for each in codings), context]).replace("_", " ")
            if regional := "rso2" if "rso2" in names else _first(_REGIONAL, words):
                faults.add(Rule.CODE, place, _REGIONAL_AS_SPO2, regional)
                return
        if len({ANY_HEART_RATE if name.endswith("pulse_rate") else name for name in names}) > 1:
            faults.add(Rule.CODE, place, _CLASH, ", ".join(each.code for each in codings))

    def _metrics_of(self, codings: Sequence[Coding]) -> list[str]:
        return [name for c in codings if (name := self._metrics.get((c.system, c.code)))]

    def _fact(self, coding: Coding) -> str | None:
        if (name := self._facts.get((coding.system, coding.code))) in FACT_TYPES:
            return name
        words = f"{coding.code} {coding.text}"
        return next((name for name, form in _FACT_WORDS.items() if form.search(words)), None)

    def _find_code_problem(self, coding: Coding) -> tuple[Phrase, object] | None:
        if not re.fullmatch("[0-9]{1,10}", coding.code):
            return _NOT_A_NUMBER, ""
        name = coding.text.replace("MDC_DIM_X_", "MDC_DIM_")
        if self._numbers.get(name, coding.code) != coding.code:
            return _OTHER_NUMBER, self._numbers[name]
        if int(coding.code) < _PARTITION:
            return _SHORT, ""
        if re.fullmatch(r"MDC_\w+", name) and self._names.get(coding.code, name) != name:
            return _OTHER_NAME, self._names[coding.code]
        partition = _PARTITIONS.get(name[:8])
        if partition and int(coding.code) // _PARTITION not in (partition, 1024):  # or private
            return _OTHER_PARTITION, partition
        return None


def _first(pattern: re.Pattern[str], text: str) -> str:
    return found[0] if (found := pattern.search(text)) else ""


def is_per_minute(unit: Coding) -> bool:
    return _ANNOTATION.sub("", unit.code) in _UNITS["/min"]


def judge_unit(faults: Faults, place: Place, metric: str, unit: Coding) -> None:
    if not (right := _UNIT_OF.get(metric)):
        return
    is_right = _ANNOTATION.sub("", unit.code) in _UNITS[right]
    for rule in (Rule.UNIT, Rule.VITAL_UNITS) if metric in VITALS else (Rule.UNIT,):
        faults.examined[rule] += 1
        if not is_right:
            problem = _WRONG_UNIT if unit.code else _NO_UNIT
            faults.add(rule, place, problem, unit, metric=metric, right=right)


def judge_limits(faults: Faults, place: Place, metric: str, limits: Limits) -> None:
    """A high limit of 0, or beyond the scale, is how some devices say that it is off."""
    low, high = limits
    if low and ((high and low > high) or low > METRICS[metric].possible[1]):
        faults.add(Rule.POSSIBLE, place, _BAD_LIMIT, low, metric=metric)


def judge_size(faults: Faults, place: Place, metric: str, value: float, unit: str = "") -> None:
    """For a value with no flag. This is how a 0 or a 127 that stands for "none" shows."""
    kind = METRICS.get("pulse_rate" if _UNIT_OF.get(metric) == "/min" else metric)
    if not kind or metric not in _UNIT_OF:
        return
    faults.examined[Rule.POSSIBLE] += 1
    size = value * MMHG_PER_KPA if unit in ("kPa", "265987") else value
    if not kind.possible[0] <= size <= kind.possible[1]:
        faults.add(Rule.POSSIBLE, place, _IMPOSSIBLE, value, metric=metric)
