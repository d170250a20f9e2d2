"""What the stream must show of a poor signal, a faulty probe and a broken connection."""

from collections.abc import Container

from gateway.lab.check._evidence import INADEQUATE, PROBE_FAULTS, Action, Evidence, Step
from gateway.lab.check._faults import Place, at
from gateway.lab.check._findings import Finding, needs
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase

_NOTICED_S = 10.0  # a device needs some beats to miss them

_UNFLAGGED = Phrase(
    "values went on with no flag through all {span:.0f} s of the step {step}",
    "{step} 步骤持续 {span:.0f} s，其间数值持续发送且始终未加标记",
)
_NO_SUCH_FLAG = Phrase("the protocol has no such indication", "该协议没有此类指示")
_NO_FLAG_SEEN = Phrase(
    "the device flagged no value; needs the step motion", "设备未标记任何数值；需执行 motion 步骤"
)
_BLANKED = Phrase("the values stopped being numbers", "数值变为空白")
_NO_CAUSE = Phrase(
    "the values were withdrawn, but no probe fault was named", "数值已撤销，但未指明探头故障"
)
_NOTHING_CAME = Phrase("no value came during the step {step}", "{step} 步骤期间未收到数值")
_RESUMED = Phrase(
    "good values came again, and the operator saw the device undisturbed",
    "有效数值恢复发送，且操作者确认设备未受影响",
)
_NOT_RESUMED = Phrase(
    "no good value came after the cable was put back", "重新接上数据线后未再收到有效数值"
)


def _first_of(
    evidence: Evidence, conditions: Container[str], step: Step | None = None
) -> Finding | None:
    """A pass, if the device reported one of them: beside a value, or as an alarm."""
    span = (step.from_s, step.to_s) if step else ()
    for _, each in evidence.between(*span):
        if named := sorted(name for name in each.conditions if name in conditions):
            return Finding(Result.PASS, at(each.place, ", ".join(named)))
    for alert in evidence.alerts():
        if alert.active and alert.condition in conditions and (not step or step.holds(alert.at_s)):
            return Finding(Result.PASS, at(alert.place, alert.condition))
    return None


def _unnoticed(evidence: Evidence, step: Step) -> Finding | None:
    """A failure, if the device sent nothing but good values for long enough to have noticed."""
    samples = [each for _, each in evidence.between(step.from_s, step.to_s)]
    last = max(samples, key=lambda each: each.at_s, default=None)
    least_s = 0 if step.action is Action.MOTION else _NOTICED_S
    if not last or last.at_s - step.from_s < least_s or not all(each.is_good for each in samples):
        return None
    if any(step.holds(each.at_s) and each.may_concern_signal for each in evidence.alerts()):
        return None
    words = _UNFLAGGED.format(span=step.to_s - step.from_s, step=step.action)
    return Finding(Result.FAIL, at(last.place, words))


def first_flag(evidence: Evidence) -> Finding | None:
    return _first_of(evidence, INADEQUATE)


def inadequacy(evidence: Evidence) -> Finding:
    steps = [*evidence.did(Action.MOTION), *evidence.did(Action.SENSOR_OFF)]
    findings = [_unnoticed(evidence, step) for step in steps]
    findings += [_first_of(evidence, INADEQUATE, step) for step in steps]
    if finding := next(filter(None, findings), None) or first_flag(evidence):
        return finding
    if evidence.wire_has is not None and "signal_inadequate" not in evidence.wire_has:
        return Finding(Result.FAIL, _NO_SUCH_FLAG)
    return Finding(Result.NOT_EXERCISED, _NO_FLAG_SEEN)


def probe_fault(evidence: Evidence) -> Finding:
    steps = evidence.did(Action.UNPLUG)
    findings = [_unnoticed(evidence, step) for step in steps]
    findings += [_first_of(evidence, {*PROBE_FAULTS, "technical"}, step) for step in steps]
    if finding := next(filter(None, findings), None) or _first_of(evidence, PROBE_FAULTS):
        return finding
    if not steps:
        return needs(Action.UNPLUG)
    if not (place := _first_withdrawn(evidence, steps[0])):
        return Finding(Result.NOT_EXERCISED, _NOTHING_CAME.format(step=Action.UNPLUG))
    # A blank is all that a device without physiological alarms owes.
    if evidence.has_alarms is False:
        return Finding(Result.PASS, at(place, _BLANKED))
    return Finding(Result.NOT_PROVIDED, at(place, _NO_CAUSE))


def _first_withdrawn(evidence: Evidence, step: Step) -> Place | None:
    samples = evidence.between(step.from_s, step.to_s)
    return next((each.place for _, each in samples if each.is_marked_old), None)


def connection(evidence: Evidence) -> Finding:
    if not (steps := evidence.did(Action.CABLE)):
        return needs(Action.CABLE)
    good = (each for _, each in evidence.between(steps[-1].to_s) if each.is_good)
    if sample := next(good, None):
        return Finding(Result.PASS, at(sample.place, _RESUMED))
    # The run may have ended too soon, and the clause is about the device, not about its port.
    return Finding(Result.NOT_EXERCISED, _NOT_RESUMED)
