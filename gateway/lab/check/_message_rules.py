"""The rules of the formats, from the faults that the readers found."""

from functools import partial

from gateway.lab.check._evidence import Evidence, Format
from gateway.lab.check._faults import Rule
from gateway.lab.check._findings import Finding, Requirement
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase

_ANY, _MESSAGES, _HL7 = set(Format), {Format.HL7, Format.FHIR}, {Format.HL7}
# The formats that each is for, its clause in HL7 v2 and in FHIR, and its title.
_TABLE = {
    Rule.CONTENT: (_ANY, "HH.2", "HH.2", "The input holds a device's data", "输入中含有设备数据"),
    Rule.SYNTAX: (_MESSAGES, "HL7 v2 ch. 2", "FHIR R4", "Messages can be read", "消息可以解析"),
    Rule.REQUIRED: (
        _MESSAGES,
        "TF-2 B",
        "FHIR vitalsigns",
        "Required fields are there",
        "必填字段齐全",
    ),
    Rule.PROFILE: (_HL7, "TF-2 B.1", "", "MSH-21 names the right profile", "MSH-21 的规范标识正确"),
    Rule.CONTROL_ID: (_HL7, "TF-2 B.1", "", "Control ids are unique", "消息控制 ID 唯一"),
    Rule.CODE: (_MESSAGES, "TF-2 A.1", "11073-10101", "Codes are right", "编码正确"),
    Rule.UNIT: (
        _MESSAGES,
        "TF-2 B.8",
        "FHIR vitalsigns",
        "Units suit their measurements",
        "单位与测量项相符",
    ),
    Rule.NUMBER: (_MESSAGES, "HL7 v2 NM", "FHIR decimal", "Numbers are numbers", "数值格式有效"),
    Rule.POSSIBLE: (
        _ANY,
        "201.12.4.102",
        "201.12.4.102",
        "Unflagged values are possible ones",
        "未加标记的数值在可能的范围内",
    ),
    Rule.TIME: (
        _MESSAGES,
        "TF-2 B.8.7",
        "FHIR dateTime",
        "Times are valid, and have a zone",
        "时间有效且带有时区",
    ),
    Rule.CONTAINMENT: (_HL7, "TF-2 B.8", "", "OBX-4 containment is whole", "OBX-4 层级关系完整"),
    Rule.DEVICE_ROWS: (_HL7, "TF-2 B.8", "", "Device rows are there", "含有设备行"),
    Rule.STATUS: (
        _MESSAGES,
        "TF-2 B.8.5",
        "FHIR Observation",
        "The result status fits the value",
        "结果状态与数值相符",
    ),
    Rule.STATUS_BITS: (
        _MESSAGES,
        "201.12.4.102",
        "201.12.4.102",
        "No value stands unflagged beside status bits that condemn it",
        "状态位指示信号不完整时，数值带有标记",
    ),
    Rule.FACETS: (_HL7, "TF-2 B.8.5", "", "An alarm has its seven facets", "报警的七项属性齐全"),
    Rule.IDENTITY: (_HL7, "TF-2 B.8.6", "", "An EUI-64 has one name", "同一 EUI-64 的名称一致"),
}

_OTHER_FORMAT = Phrase("not a rule of this format", "不是此格式的规则")
_NO_OCCASION = Phrase("the input has nothing that it applies to", "输入中没有适用的内容")
_SOUND = Phrase("{count:,} examined", "已检查 {count:,} 处")
_MORE = Phrase("{first} (and {count:,} more)", "{first}（另有 {count:,} 处）")
_NO_OBSERVATION = Phrase("no message holds an observation", "没有任何消息含有观察结果")
_NO_FRAME = Phrase(
    "nothing was decoded; `vitalgate probe` tells why",
    "未解码出任何数据；`vitalgate probe` 可查明原因",
)


def judge_rule(rule: Rule, evidence: Evidence) -> Finding:
    faults = evidence.faults
    if count := faults.counts[rule]:
        first = faults.of(rule)[0].words
        more = _MORE.format(first=first, count=count - 1)
        return Finding(Result.FAIL, more if count > 1 else first)
    if examined := faults.examined[rule]:
        return Finding(Result.PASS, _SOUND.format(count=examined))
    if rule is Rule.CONTENT:
        return Finding(Result.FAIL, _NO_FRAME if evidence.is_wire else _NO_OBSERVATION)
    if rule in _TABLE and evidence.formats and evidence.formats.isdisjoint(_TABLE[rule][0]):
        return Finding(Result.NOT_APPLICABLE, _OTHER_FORMAT)
    return Finding(Result.NOT_EXERCISED, _NO_OCCASION)


def message_rules(evidence: Evidence) -> list[Requirement]:
    """On a wire, only those that any input is under."""
    requirements = []
    for rule, (formats, hl7, fhir, english, chinese) in _TABLE.items():
        clauses = {Format.HL7: hl7, Format.FHIR: fhir}
        cited = dict.fromkeys(c for form, c in clauses.items() if c and form in evidence.formats)
        if Format.WIRE in formats or not evidence.is_wire:
            title, judge = Phrase(english, chinese), partial(judge_rule, rule)
            requirements.append(Requirement(rule.value, ", ".join(cited) or hl7, title, judge))
    return requirements
