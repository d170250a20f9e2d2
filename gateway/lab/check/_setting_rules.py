"""The rules on what a device says of itself: identity, settings and declared ranges."""

from gateway.lab.check._evidence import LIMITS, VITALS, Action, Evidence, Stated, Step, Unit
from gateway.lab.check._faults import at
from gateway.lab.check._findings import Finding, needs
from gateway.lab.check._rows import spelled, why_absent
from gateway.lab.report._parts import Result
from gateway.lab.report._words import SEMICOLON, Phrase, joined

_KEPT = (*LIMITS, "averaging_time", "patient_category", "sat_seconds")
_SETTLED_S = 5.0  # before the end of the step, by when the limit has been changed

_LACKS = Phrase("the device does not send {names}, or a UDI", "设备未发送 {names}，也未发送 UDI")
_NO_LIMITS = Phrase("the device sends no alarm limits", "设备未发送报警限")
_NO_SETTINGS = Phrase("the device sends no settings", "设备未发送设置数据")
_CHANGED = Phrase("{name} went from {old} to {new}", "{name} 由 {old} 变为 {new}")
_UNCHANGED = Phrase(
    "no new limit was sent in the {span:.0f} s of the step limit",
    "limit 步骤持续 {span:.0f} s，其间未发送新的报警限",
)
_NOT_RESTATED = Phrase("the settings were not sent again in time", "设置数据未及时再次发送")
_SURVIVED = Phrase(
    "{names} stayed the same; stored data cannot be seen from here",
    "{names} 保持不变；存储的数据无法通过接口核查",
)
_OUTSIDE = Phrase(
    "{metric} {range}, with {count:,} values outside it, which have no stated accuracy",
    "{metric} {range}，有 {count:,} 个数值超出该范围，其准确度未作规定",
)


def identity(evidence: Evidence) -> Finding:
    missing: list[str] = []
    for unit in evidence.units.values():
        if udi := unit.stated("udi"):
            return Finding(Result.PASS, at(udi[0].place, f"UDI {spelled(udi[0])}"))
        facts = {name: unit.stated(name) for name in ("model", "serial_number", "software_version")}
        facts["software_version"] = facts["software_version"] or unit.stated("firmware_version")
        if all(facts.values()):
            values = joined(spelled(each[0]) for each in facts.values())
            return Finding(Result.PASS, at(facts["model"][0].place, values))
        missing = min(filter(None, (missing, [n for n in facts if not facts[n]])), key=len)
    names = joined(missing or ("model", "serial_number", "software_version"))
    return Finding(Result.NOT_PROVIDED, _LACKS.format(names=names))


def _changed(name: str, old: Stated, new: Stated) -> Phrase:
    return at(new.place, _CHANGED.format(name=name, old=spelled(old), new=spelled(new)))


def _before(facts: list[Stated], at_s: float) -> Stated | None:
    return next((f for f in reversed(facts) if f.from_s is not None and f.from_s < at_s), None)


def setting_change(evidence: Evidence) -> Finding:
    series = [(name, unit.stated(name)) for unit in evidence.units.values() for name in LIMITS]
    if not any(facts for _, facts in series):
        return Finding(Result.NOT_PROVIDED, _NO_LIMITS)
    if not (steps := evidence.did(Action.LIMIT)):
        return needs(Action.LIMIT)
    step, known = steps[0], None
    for name, facts in series:
        if old := _before(facts, step.from_s):
            known = old
            if new := next(
                (f for f in facts if step.holds(f.from_s) and f.value != old.value), None
            ):
                return Finding(Result.PASS, _changed(name, old, new))
    # A sender of messages may have had no turn to speak.
    if known and (evidence.is_wire or any(evidence.between(step.to_s - _SETTLED_S, step.to_s))):
        return Finding(Result.FAIL, _UNCHANGED.format(span=step.to_s - step.from_s))
    return Finding(Result.NOT_EXERCISED, _NOT_RESTATED)


def power_cut(evidence: Evidence) -> Finding:
    if not any(evidence.first(name) for name in _KEPT):
        return Finding(Result.NOT_PROVIDED, _NO_SETTINGS)
    if not (steps := evidence.did(Action.POWER_CUT)):
        return needs(Action.POWER_CUT)
    kept = []
    for unit in evidence.units.values():
        for name in _KEPT:
            if pair := _across(unit, name, steps[0]):
                if pair[0].value != pair[1].value:
                    return Finding(Result.FAIL, _changed(name, *pair))
                kept.append(name)
    if not kept:
        return Finding(Result.NOT_EXERCISED, _NOT_RESTATED)
    return Finding(Result.PASS, _SURVIVED.format(names=joined(kept)))


def _across(unit: Unit, name: str, step: Step) -> tuple[Stated, Stated] | None:
    facts = unit.stated(name)
    old = _before(facts, step.from_s)
    new = next((f for f in facts if f.last_s is not None and f.last_s >= step.to_s), None)
    return (old, new) if old and new else None


def declared_range(evidence: Evidence) -> Finding:
    """A value beyond the declared range is real, and no fault."""
    words = []
    for unit, metric, samples in evidence.series():
        for fact in unit.stated(f"{metric}_declared_range")[:1]:
            ends = sorted(each for each in _ends(fact) if isinstance(each, int | float))
            if len(ends) == 2:
                values = (each.value for each in samples if each.value is not None)
                count = sum(not ends[0] <= each <= ends[1] for each in values)
                words.append(_OUTSIDE.format(metric=metric, range=spelled(fact), count=count))
    if not words:
        return Finding(Result.NOT_PROVIDED, why_absent(evidence, "spo2_declared_range"))
    return Finding(Result.PASS, joined(words[: len(VITALS)], SEMICOLON))


def _ends(fact: Stated) -> tuple[object, ...]:
    return fact.value if isinstance(fact.value, tuple) else ()
