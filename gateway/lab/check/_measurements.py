"""A value in a message, joined to its status: the part that HL7 v2 and FHIR share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from gateway.lab.check._evidence import INADEQUATE, VITALS, Evidence, Sample, Unit
from gateway.lab.check._faults import Place, Rule, quoted
from gateway.lab.check._terms import ANY_HEART_RATE, Vocabulary
from gateway.lab.report._words import Phrase
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS, WAVEFORM_VERDICTS

DEMO = Phrase(
    "The sender marks some of these values as demonstration or test data.",
    "发送方将部分数值标记为演示或测试数据。",
)

# Of 150604. Interference, searching, low perfusion and a poor signal can leave a value right.
_CONDEMNING_BITS = {0, 1, 2, 3, 4, 7, 8, 12, 14, 15}
_GENERAL_BITS = {12, 15}  # inadequate, and not current: either may be about one value alone
_GATEWAY_FINDINGS = frozenset(WAVEFORM_VERDICTS.values())
_UNMARKED = Phrase(
    "{metric} is {value}, {status} and unflagged, while the status word has {bits}",
    "{metric} 为 {value}，状态为 {status} 且未加标记，而状态字中置位了 {bits}",
)


@dataclass(slots=True)
class Measurement:
    metric: str
    place: Place
    at_s: float | None
    value: float | None
    status: str  # OBX-11 or Observation.status
    marks: frozenset[str]  # the conditions that the format's own validity fields stand for
    flags: frozenset[str] = frozenset()  # this gateway's, which name each cause
    bits: set[int] = field(default_factory=set)
    derived: bool = False

    @property
    def is_marked(self) -> bool:
        return self.value is None or bool(self.marks)


def take_moment(
    evidence: Evidence, unit: Unit, vocabulary: Vocabulary, values: Sequence[Measurement]
) -> None:
    """The values of one channel at one time."""
    vitals = [each for each in values if each.metric in (*VITALS, ANY_HEART_RATE)]
    has_spo2 = any(each.metric == "spo2" for each in vitals)
    one_is_marked = any(each.is_marked for each in vitals)
    for each in values:
        unit.relayed |= bool(each.flags) or each.derived
        if each.metric == ANY_HEART_RATE and has_spo2:
            each.metric = "pulse_rate"
        unit.measures.add(each.metric)
        if each.derived:
            evidence.discounted.setdefault(each.metric, "derived")
            continue
        evidence.show(each.metric, each.place, None if each.value is None else quoted(each.value))
        if each.metric in VITALS:
            _judge_bits(evidence, each, one_is_marked)
    # Behind this gateway the status word also holds its own findings, so the flags are used.
    relayed = any(each.flags for each in values)
    for each in vitals:
        if each.metric not in VITALS or each.derived or each.at_s is None:
            continue
        if relayed:
            sample = _relayed_sample(evidence, each, each.at_s)
        else:
            conditions = each.marks - {"provisional"} | vocabulary.conditions(each.bits)
            sample = Sample(each.at_s, each.place, each.value, conditions, each.value is None)
        if sample:
            unit.samples.setdefault(each.metric, []).append(sample)


def _judge_bits(evidence: Evidence, value: Measurement, one_is_marked: bool) -> None:
    if not (bits := value.bits & _CONDEMNING_BITS):
        return
    evidence.faults.examined[Rule.STATUS_BITS] += 1
    if value.is_marked:
        return
    # The gateway's doubt of a waveform is advice: it stands beside the value, and keeps it good.
    advised = value.flags & _GATEWAY_FINDINGS and INADEQUATE.isdisjoint(value.flags)
    if bits <= _GENERAL_BITS and value.status != "F" and (one_is_marked or advised):
        return
    evidence.faults.add(
        Rule.STATUS_BITS,
        value.place,
        _UNMARKED,
        value.value,
        metric=value.metric,
        status=value.status,
        bits=", ".join(f"150604.{bit}" for bit in sorted(bits)),
    )


def _relayed_sample(evidence: Evidence, value: Measurement, at_s: float) -> Sample | None:
    conditions = frozenset(value.flags & CONDITIONS.keys() - GATEWAY_CONDITIONS)
    blank = "no_value" in value.flags
    if "not_current" in value.flags:
        evidence.discounted.setdefault("not_current", "derived")
    if value.flags & {"stored", "unknown_age"} or (
        value.value is None and not (blank or conditions)
    ):
        return None
    return Sample(at_s, value.place, value.value, conditions, blank)
