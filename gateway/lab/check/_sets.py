"""Facts, limits and waveforms in a message: the part that HL7 v2 and FHIR share."""

from gateway.lab.check._evidence import Evidence, Stated, Unit
from gateway.lab.check._faults import Place
from gateway.lab.check._terms import judge_limits
from gateway.lab.report._words import Phrase
from gateway.model._events import Limits

_SCALING = {
    "true": Phrase("samples, normalized", "波形采样，已归一化"),
    "false": Phrase("samples, not normalized", "波形采样，未归一化"),
}
SAMPLES = Phrase(
    "samples; it does not say whether they are normalized", "波形采样；未说明是否经过归一化"
)


def take_fact(evidence: Evidence, unit: Unit, name: str, fact: Stated, origin: str | None) -> None:
    unit.relayed |= origin is not None
    if origin not in (None, "device"):
        evidence.discounted[name] = str(origin)
    # The gateway writes "none" for a protocol that could report nothing, so the alarms count.
    elif not (origin and name == "technical_alarms"):
        evidence.state(unit, name, fact)


def take_limits(
    evidence: Evidence, unit: Unit, metric: str, place: Place, at_s: float | None, limits: Limits
) -> None:
    judge_limits(evidence.faults, place, metric, limits)
    for side, limit in zip(("low", "high"), limits, strict=True):
        evidence.state(unit, f"{metric}_limit_{side}", Stated(limit, place, at_s, at_s, True))


def take_waveform(evidence: Evidence, name: str, place: Place, normalized: str | None) -> None:
    evidence.show(name, place, _SCALING.get(normalized or "", SAMPLES))
