"""The 29 rows of Annex HH, tables HH.101 to HH.106."""

import re
from datetime import date
from functools import partial

from gateway.lab.check._evidence import LIMITS, VITALS, Evidence, Format, Stated
from gateway.lab.check._faults import at, quoted
from gateway.lab.check._findings import Finding, Requirement
from gateway.lab.check._indications import first_flag, inadequacy
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase, joined
from gateway.model._facts import FACT_TYPES, SETS, Form

REQUIRED = ("spo2", "pulse_rate", "signal_inadequate", "averaging_time")

_QUALITIES = (
    *("perfusion_index", "signal_quality", "pulse_amplitude"),
    *("relative_perfusion", "pulse_quality"),
)
_SETTINGS = ("data_update_period", "alarm_inactivation", *LIMITS)
_FACTS = {
    "manufacturer": "制造商",
    "model": "型号",
    "serial_number": "序列号",
    "software_version": "软件版本",
    "firmware_version": "固件版本",
    "data_update_period": "数据更新周期",
    "averaging_time": "平均时间",
    "alarm_inactivation": "报警信号未激活状态",
    "spo2_limit_high": "高 SpO2 报警限",
    "spo2_limit_low": "低 SpO2 报警限",
    "pulse_rate_limit_high": "高脉率报警限",
    "pulse_rate_limit_low": "低脉率报警限",
    "technical_alarms": "激活的技术报警状态",
    "probe_type": "探头类型或型号",
    "probe_version": "探头软件版本和硬件版本",
    "spo2_accuracy": "SpO2 准确度（Arms）",
    "spo2_declared_range": "SpO2 的声称范围",
    "spo2_accuracy_motion": "运动状态下的 SpO2 准确度",
    "spo2_accuracy_low_perfusion": "弱灌注下的 SpO2 准确度",
    "pulse_rate_accuracy": "脉率准确度",
    "pulse_rate_declared_range": "脉率的声称范围",
    "probe_life_remaining": "探头剩余使用寿命",
    "next_maintenance": "下次周期性维护日期",
}

_ABSENT = Phrase("not in the input", "输入中没有此项")
_DISCOUNTED = {
    "profile": Phrase(
        "only our profile says it, not the device", "仅见于设备配置文件，并非设备所发"
    ),
    "site": Phrase("only the site's configuration says it", "仅见于现场配置，并非设备所发"),
    "derived": Phrase("the gateway computed it, not the device", "由网关计算得出，并非设备所发"),
    "unknown": Phrase("sent as unknown or empty", "发送的值为“未知”或为空"),
}
_NEVER_A_VALUE = Phrase("it was sent, but never with a value", "已发送，但始终没有数值")
_REQUIRED = Phrase("required, and {why}", "必需项，但{why}")
_OWED = Phrase(
    "required since {name} is sent ({place}), and {why}",
    "已发送设置 {name}（{place}），故为必需项，但{why}",
)
_NOT_OWED = Phrase("{why}; required once settings are sent", "{why}；发送设置数据时为必需项")
_NO_ALARM = Phrase("no technical condition arose", "未出现技术报警状态")
_FORMS = {
    Form.NUMBER: Phrase("{value} is not a number above 0", "{value} 不是大于 0 的数值"),
    Form.RANGE: Phrase("{value} is not a pair of limits", "{value} 不是一对上下限"),
    Form.DATE: Phrase("{value} is not an ISO 8601 date", "{value} 不是 ISO 8601 日期"),
}


def why_absent(evidence: Evidence, name: str) -> Phrase:
    return _DISCOUNTED.get(evidence.discounted.get(name, ""), _ABSENT)


def spelled(fact: Stated) -> str:
    if isinstance(value := fact.value, tuple):
        return ("-" if _is_range(value) else ", ").join(map(quoted, value))
    return quoted(value)


def _is_range(value: object) -> bool:
    return isinstance(value, tuple) and [isinstance(each, str) for each in value] == [False] * 2


def _parameter(names: tuple[str, ...], evidence: Evidence) -> Finding:
    if shown := [(name, *evidence.shown[name]) for name in names if name in evidence.shown]:
        values = joined(joined([name, value], " ") for name, _, value in shown)
        return Finding(Result.PASS, at(shown[0][1], values))
    if any(evidence.carried[name] for name in names):
        return Finding(Result.NOT_EXERCISED, _NEVER_A_VALUE)
    name = next((each for each in names if each in evidence.discounted), "")
    return Finding(Result.NOT_PROVIDED, why_absent(evidence, name))


def _spo2(evidence: Evidence) -> Finding:
    finding = _parameter(("spo2",), evidence)
    # An alarm, a waveform or one Observation is not all that a sender has to say.
    is_whole = evidence.carried["pulse_rate"] > (Format.HL7 not in evidence.formats)
    cannot_come = evidence.wire_has is not None and "spo2" not in evidence.wire_has
    if finding.result is Result.NOT_PROVIDED and (is_whole or cannot_come):
        return Finding(Result.FAIL, _REQUIRED.format(why=finding.evidence))
    return finding


def _inadequacy(evidence: Evidence) -> Finding:
    return first_flag(evidence) or inadequacy(evidence)


def _fact(name: str, evidence: Evidence) -> Finding:
    if not (facts := [each for unit in evidence.units.values() for each in unit.stated(name)]):
        return Finding(Result.NOT_PROVIDED, why_absent(evidence, name))
    if bad := next((each for each in facts if not _is_well_formed(name, each)), None):
        problem = _FORMS[FACT_TYPES[name].form].format(value=spelled(bad))
        return Finding(Result.FAIL, at(bad.place, problem))
    return Finding(Result.PASS, at(facts[0].place, spelled(facts[0])))


def _is_well_formed(name: str, fact: Stated) -> bool:
    form, value = FACT_TYPES[name].form, fact.value
    if form is Form.DATE:
        found = re.match(r"\d{4}-\d\d-\d\d|\d{8}", str(value), re.ASCII)
        try:
            return bool(date.fromisoformat(found[0] if found else ""))
        except ValueError:
            return False
    if isinstance(value, str):  # as in "70-100 %" or "120 h"
        count = len(re.findall(r"\d+(?:\.\d+)?", value))
        return name in LIMITS or count >= {Form.RANGE: 2, Form.NUMBER: 1}.get(form, 0)
    if form is Form.NUMBER:  # a limit can be off, and a probe's life over
        may_be_zero = name in (*LIMITS, "probe_life_remaining")
        return isinstance(value, int | float) and (value > 0 or (may_be_zero and value == 0))
    return form is not Form.RANGE or _is_range(value)


def _averaging_time(evidence: Evidence) -> Finding:
    why, relayed = why_absent(evidence, "averaging_time"), None
    for unit in evidence.units.values():
        # Limits beside a value, or a state within an alarm, are not a set of settings.
        sent = [(n, s) for n in _SETTINGS for s in unit.stated(n)[:2] if not s.incidental]
        if sent and not unit.stated("averaging_time"):
            owed = _OWED.format(name=sent[0][0], place=sent[0][1].place.words, why=why)
            if not unit.relayed:
                return Finding(Result.FAIL, owed)
            relayed = Finding(Result.NOT_PROVIDED, owed)  # the device's lack, not the sender's
    finding = relayed or _fact("averaging_time", evidence)
    if finding.result is Result.NOT_PROVIDED and not relayed:
        return finding._replace(evidence=_NOT_OWED.format(why=why))
    return finding


def _technical_alarms(evidence: Evidence) -> Finding:
    if alert := next((each for each in evidence.alerts() if not each.is_physiological), None):
        return Finding(Result.PASS, at(alert.place, alert.condition))
    finding = _fact("technical_alarms", evidence)
    has_values = any(evidence.carried[name] for name in VITALS)
    may_come = "technical_alarms" in evidence.wire_has if evidence.wire_has else has_values
    if finding.result is Result.NOT_PROVIDED and may_come:
        return Finding(Result.NOT_EXERCISED, _NO_ALARM)
    return finding


def _parameter_row(name: str, title: Phrase, *metrics: str) -> Requirement:
    return Requirement(name, "HH.101", title, partial(_parameter, metrics or (name,)))


def _fact_row(name: str, chinese: str) -> Requirement:
    kind = FACT_TYPES[name]
    special = {"averaging_time": _averaging_time, "technical_alarms": _technical_alarms}
    judge = special.get(name) or partial(_fact, name)
    return Requirement(name, f"HH.{102 + SETS.index(kind.set)}", Phrase(kind.label, chinese), judge)


ROWS = (
    Requirement("spo2", "HH.101", Phrase("SpO2", "血氧值（SpO2）"), _spo2),
    _parameter_row("pulse_rate", Phrase("Pulse rate", "脉率")),
    Requirement(
        "signal_inadequate", "HH.101", Phrase("Signal inadequacy", "信号不完整性"), _inadequacy
    ),
    _parameter_row("pleth", Phrase("Pleth waveform", "脉搏波")),
    _parameter_row(
        "raw_pleth", Phrase("Raw plethysmogram", "原始体积描记波形"), "pleth_red", "pleth_ir"
    ),
    _parameter_row("signal_quality", Phrase("Signal quality", "信号质量指示"), *_QUALITIES),
    *(_fact_row(name, chinese) for name, chinese in _FACTS.items()),
)
