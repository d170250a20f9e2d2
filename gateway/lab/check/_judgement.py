"""Every row and rule, judged on one body of evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.lab.check._evidence import LIMITS, VITALS, Evidence
from gateway.lab.check._findings import Finding, Requirement
from gateway.lab.check._message_rules import message_rules
from gateway.lab.check._rows import REQUIRED, ROWS
from gateway.lab.check._rules import RULES
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase

_OXIMETRY = (*VITALS, "pleth", "pleth_red", "pleth_ir", "alarm")

_NO_OXIMETER = Finding(
    Result.NOT_APPLICABLE, Phrase("no pulse oximeter in the input", "输入中没有脉搏血氧设备")
)
_SEVERAL = Phrase(
    "The input holds {count} oximeters. A row passes if any of them gives it, and steps are not "
    "judged. Check one at a time for a report to file.",
    "输入中有 {count} 台脉搏血氧设备。任何一台提供某项即记为符合，操作步骤不予判定。"
    "如需存档报告，请逐台检查。",
)
_OTHERS = Phrase(
    "Devices that sent no SpO2 or pulse rate, and so count for the data format only: {count}.",
    "另有 {count} 台设备未发送 SpO2 或脉率，仅核查其数据格式。",
)
_HAS_ALARMS = Phrase(
    "The device sent physiological alarms or their limits, so --alarms no was set aside.",
    "设备发送了生理报警或其报警限，因此未采用 --alarms no。",
)


@dataclass(frozen=True, slots=True)
class Judgement:
    rows: list[Check]
    rules: list[Check]
    format_rules: list[Check]
    is_oximeter: bool

    @property
    def groups(self) -> dict[str, list[Check]]:
        return {"rows": self.rows, "rules": self.rules, "format_rules": self.format_rules}

    def having(self, result: Result) -> list[Check]:
        return [each for group in self.groups.values() for each in group if each.result is result]

    @property
    def required_unshown(self) -> list[Check]:
        """Required rows that neither passed nor failed."""
        unshown = (Result.NOT_PROVIDED, Result.NOT_EXERCISED)
        return [each for each in self.rows if each.id in REQUIRED and each.result in unshown]


def judge(evidence: Evidence) -> Judgement:
    _settle(evidence)
    is_oximeter = not evidence.carried or any(evidence.carried[name] for name in _OXIMETRY)

    def checks(requirements: Sequence[Requirement], applies: bool) -> list[Check]:
        return [r.check(r.judge(evidence) if applies else _NO_OXIMETER) for r in requirements]

    formats = checks(message_rules(evidence), True)
    return Judgement(checks(ROWS, is_oximeter), checks(RULES, is_oximeter), formats, is_oximeter)


def _set_aside_other_devices(evidence: Evidence) -> None:
    """A blood pressure monitor's serial number or alarm is not the oximeter's beside it."""
    units = evidence.units
    others = [name for name, u in units.items() if u.measures and u.measures.isdisjoint(VITALS)]
    if others and any(unit.samples for unit in units.values()):
        evidence.note(_OTHERS.format(count=len(others)))
        for name in others:
            del units[name]


def _settle(evidence: Evidence) -> None:
    """What the input shows overrules what the user said."""
    _set_aside_other_devices(evidence)
    if (count := sum(bool(unit.samples) for unit in evidence.units.values())) > 1:
        evidence.note(_SEVERAL.format(count=count))
        evidence.steps = []
    if any(map(evidence.first, LIMITS)) or any(each.is_limit_alarm for each in evidence.alerts()):
        if evidence.has_alarms is False:
            evidence.note(_HAS_ALARMS)
        evidence.has_alarms = True
