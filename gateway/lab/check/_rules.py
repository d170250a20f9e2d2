"""The flag and alarm rules of YY 9706.261, each with what judges it."""

from gateway.lab.check import _alarm_rules as alarms
from gateway.lab.check import _currency as currency
from gateway.lab.check import _indications as indications
from gateway.lab.check import _setting_rules as settings
from gateway.lab.check._evidence import Evidence
from gateway.lab.check._faults import Rule
from gateway.lab.check._findings import Finding, Requirement
from gateway.lab.check._message_rules import judge_rule
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase

_IMPLIED = Phrase(
    "the units are the decoder's knowledge of the protocol; check them on the display",
    "单位由解码器按协议确定；请在显示屏上核查",
)
_NEEDS_SIMULATOR = Phrase(
    "needs a known desaturation: see `vitalgate study response`",
    "需要已知的血氧下降过程：见 `vitalgate study response`",
)


def _units(evidence: Evidence) -> Finding:
    if evidence.is_wire:
        return Finding(Result.NOT_EXERCISED, _IMPLIED)
    return judge_rule(Rule.VITAL_UNITS, evidence)


def _response(_: Evidence) -> Finding:
    return Finding(Result.NOT_EXERCISED, _NEEDS_SIMULATOR)


RULES = tuple(
    Requirement(name, clause, Phrase(english, chinese), judge)
    for name, clause, english, chinese, judge in (
        (
            "not_current",
            "201.12.4.101",
            "After 30 s with no new value, the stream says so",
            "数据更新周期超过 30 s 时，数据流中有指示",
            currency.not_current,
        ),
        (
            "not_current_alarm",
            "201.12.4.101",
            "After 30 s with no new value, an alarm of at least low priority",
            "数据更新周期超过 30 s 时，至少有低优先级报警",
            alarms.not_current_alarm,
        ),
        (
            "update_period",
            "201.3.204",
            "Values come as often as the stated update period",
            "数值的发送间隔与声明的数据更新周期相符",
            currency.update_period,
        ),
        (
            "inadequacy",
            "201.12.4.102",
            "When a value may be wrong, the stream says so",
            "数值可能不正确时，数据流中有信号不完整性指示",
            indications.inadequacy,
        ),
        (
            "probe_fault",
            "201.13.101",
            "A probe or cable fault is indicated",
            "探头或电缆延长线故障有指示",
            indications.probe_fault,
        ),
        (
            "supply_failure",
            "201.11.8.101.1",
            "A failing supply is at least medium priority",
            "电源故障报警至少为中优先级",
            alarms.supply_failure,
        ),
        (
            "power_cut",
            "201.11.8.101.2",
            "A power cut under 30 s changes no setting",
            "电网中断小于 30 s 时设置不变",
            settings.power_cut,
        ),
        (
            "connection",
            "201.103.1",
            "A broken connection does not disturb the device",
            "功能连接中断不影响设备",
            indications.connection,
        ),
        (
            "alarm_distribution",
            "201.103.3",
            "Physiological alarms are sent on",
            "生理报警可传至分布式报警系统",
            alarms.distribution,
        ),
        (
            "low_spo2_priority",
            "208.6.1.2.101",
            "Low SpO2 is at least medium priority",
            "低 SpO2 报警至少为中优先级",
            alarms.low_spo2_priority,
        ),
        (
            "default_limit",
            "208.6.5.4.101",
            "The default low SpO2 limit is at least 85 %",
            "默认的低 SpO2 报警限不低于 85 %",
            alarms.default_limit,
        ),
        (
            "default_pause",
            "208.6.8.5.101",
            "The default pause lasts at most 2 min",
            "默认的声音暂停或报警暂停不超过 2 min",
            alarms.default_pause,
        ),
        (
            "setting_change",
            "HH.2",
            "A changed setting is sent at once",
            "设置更改后立即发送",
            settings.setting_change,
        ),
        (
            "identity",
            "HH.2",
            "Model, serial number and software, or a UDI, identify the device",
            "以型号、序列号和软件标识，或以 UDI 标识设备",
            settings.identity,
        ),
        (
            Rule.VITAL_UNITS.value,
            "201.7.4.3",
            "SpO2 is in %, and the pulse rate per minute",
            "SpO2 以 % 表示，脉率以每分钟次数表示",
            _units,
        ),
        (
            "declared_range",
            "201.3.205",
            "Values outside the declared range can be told",
            "能够识别超出声称范围的数值",
            settings.declared_range,
        ),
        ("response", "GG", "Response time and alarm delays", "响应时间和报警延迟", _response),
    )
)
