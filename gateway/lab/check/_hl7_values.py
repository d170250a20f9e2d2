"""The rules for one OBX row: its codes, number, unit and result status."""

import re

from gateway.lab.check._faults import Faults, Rule
from gateway.lab.check._hl7_rows import NUMBER, Row
from gateway.lab.check._terms import Vocabulary, judge_size, judge_unit
from gateway.lab.report._words import Phrase
from gateway.model._metrics import WAVEFORMS

NOT_A_NUMBER = Phrase('"{value}" is not a number', "“{value}”不是数值")

# OBX-8, by Table B.8.5-6.
_ABSENT = {"INV", "NAV", "BUSY", "NI", "NA", "OFF", "MSK", "OTH", "NAN", "PINF", "NINF"}
_DOUBTS = {"QUES": "device_doubt", "CAL": "calibrating", "EARLY": "early_estimate"}
_RESULT_STATUSES = frozenset("ABCDFINOPRSUVWX")  # HL7 table 0085
_NO_NUMBER = re.compile(r"\b(nan|inf)\b", re.IGNORECASE)
_CODED_TYPES = ("CWE", "CNE", "CE")
_TEXT_TYPES = ("ST", "TX", "FT")

_NO_CODE = Phrase("the row has no code", "该行没有编码")
_NO_TYPE = Phrase("the value has no type", "数值没有数据类型")
_TYPED_AS_TEXT = Phrase(
    "a measurement has the text type {value}; it must be NM",
    "测量值的数据类型为文本 {value}，应为 NM",
)
_NO_STATUS = Phrase("the result status is missing", "缺少结果状态")
_EARLY_STATUS = Phrase(
    "the result status is missing; {value} stands one field early, in OBX-10",
    "缺少结果状态；{value} 提前了一个字段，位于 OBX-10",
)
_BAD_STATUS = Phrase('"{value}" is not a result status', "“{value}”不是有效的结果状态")
_X_ON_VALUE = Phrase(
    "X (no result) on the unflagged value {value}", "未加标记的数值 {value} 的状态却是 X（无结果）"
)
_RESULT_WITHOUT_VALUE = Phrase(
    "{value} on a row with no value; it must be X", "没有数值的行状态为 {value}，应为 X"
)
_CONTRADICTION = Phrase(
    "{value} although OBX-8 says {other}", "状态为 {value}，而 OBX-8 为 {other}"
)


def marks_of(row: Row) -> frozenset[str]:
    validity = row.validity
    marks = {_DOUBTS[code] for code in validity & _DOUBTS.keys()}
    if "INV" in validity or (row.obx[5] and validity & _ABSENT):
        marks.add("device_invalid")
    return frozenset(marks)


def judge_row(
    faults: Faults, vocabulary: Vocabulary, row: Row, metric: str | None, context: str
) -> None:
    obx = row.obx
    if not row.code.code:
        faults.add(Rule.REQUIRED, obx.at(3), _NO_CODE)
    vocabulary.judge_codes(faults, obx.at(3), row.codings, f"{context} {obx[20]}")
    for number in (5, 6) if obx[2] in _CODED_TYPES else (6,):
        if obx[number] and (coding := obx.codings(number)[0]).system:
            vocabulary.judge_codes(faults, obx.at(number), [coding])
    if obx[7] and _NO_NUMBER.search(obx[7]):
        faults.add(Rule.NUMBER, obx.at(7), NOT_A_NUMBER, obx[7])
    if not obx[5]:
        return
    if not obx[2]:
        faults.add(Rule.REQUIRED, obx.at(2), _NO_TYPE)
    if obx[2] in ("NA", "NR"):
        faults.examined[Rule.NUMBER] += 1
        marks = obx.syntax.delimiters
        parts = re.split(f"[{re.escape(marks.component + marks.repeat)}]", obx[5])
        if bad := next((each for each in parts if each and not NUMBER.fullmatch(each)), None):
            faults.add(Rule.NUMBER, obx.at(5), NOT_A_NUMBER, bad)
    elif obx[2] == "NM" or (metric and metric not in (*WAVEFORMS, "nibp")):
        faults.examined[Rule.NUMBER] += 1
        if (value := row.number) is None:
            faults.add(Rule.NUMBER, obx.at(5), NOT_A_NUMBER, obx[5])
        elif metric:
            if obx[2] in _TEXT_TYPES:
                faults.add(Rule.NUMBER, obx.at(2), _TYPED_AS_TEXT, obx[2])
            unit = obx.codings(6)[0]
            judge_unit(faults, obx.at(6), metric, unit)
            if not marks_of(row):
                judge_size(faults, obx.at(5), metric, value, unit.code)


def judge_status(faults: Faults, row: Row, is_alarm: bool) -> None:
    faults.examined[Rule.STATUS] += 1
    obx, validity = row.obx, row.validity
    status, absent = obx[11], sorted(validity & _ABSENT)

    def add(problem: Phrase, value: str = status, other: str = "") -> None:
        faults.add(Rule.STATUS, obx.at(11), problem, value, other=other)

    if not status:
        add(_EARLY_STATUS if obx[10] in ("F", "R", "X") else _NO_STATUS, obx[10])
    elif status not in _RESULT_STATUSES:
        add(_BAD_STATUS)
    elif status == "X" and obx[5] and not (absent or "QUES" in validity):
        add(_X_ON_VALUE, obx[5])
    elif status in "RF" and absent:
        add(_CONTRADICTION, other=absent[0])
    elif status in "RF" and obx[2] == "NM" and not obx[5]:
        add(_RESULT_WITHOUT_VALUE)
    elif status == "F" and "QUES" in validity and not is_alarm:  # PCD-04 has F throughout
        add(_CONTRADICTION, other="QUES")
