"""The rules for an HL7 v2 message as a whole: its segments, header, times and device ids."""

import re

from gateway.feed._message import Message
from gateway.lab.check._evidence import Evidence
from gateway.lab.check._faults import Rule
from gateway.lab.check._hl7_rows import Fields, Parsed, read_time
from gateway.lab.report._words import Phrase

MISSING = Phrase("it is required, and missing", "必填项缺失")
NO_ZONE = Phrase("{value} has no time zone", "{value} 没有时区")
NO_TIME = Phrase("{value} is not a valid time", "{value} 不是有效的时间")

_SEGMENT_NAME = re.compile("[A-Z][A-Z0-9]{2}")
_TIMES = {"MSH": (7,), "OBR": (7, 8), "OBX": (14,)}
_DEVICE_IDS = {"OBX": 18, "PRT": 10}
_OIDS = {"ORU^R01": "1.3.6.1.4.1.19376.1.6.1.1.1", "ORU^R40": "1.3.6.1.4.1.19376.1.6.1.4.1"}

_NO_SEGMENT = Phrase("a line after {value} is not a segment", "{value} 之后有一行不是消息段")
_LACKS = Phrase("there is no {value} segment", "缺少 {value} 段")
_WRONG_OID = Phrase(
    "the OID is {value}; for this kind of message it is {right}",
    "OID 为 {value}，此类消息应为 {right}",
)
_REUSED = Phrase(
    "control id {value} is also that of message {other}, which differs",
    "控制 ID {value} 与内容不同的第 {other} 条消息重复",
)
_TWO_NAMES = Phrase(
    "EUI-64 {eui} is called {value} here, and {other} before",
    "EUI-64 {eui} 在此处名为 {value}，此前名为 {other}",
)
_NO_ANSWER = Phrase(
    "MSH-15 and MSH-16 are NE in some messages, so their sender would not learn of a loss.",
    "部分消息的 MSH-15 和 MSH-16 均为 NE，消息丢失时发送方无从得知。",
)
_SOCIAL_SECURITY = Phrase(
    "PID-3 holds a social security number (type SS), which must not be taken for the record's.",
    "PID-3 含有社会保障号（类型 SS），不得将其当作病历号。",
)


class Envelopes:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._faults = evidence.faults
        self._control_ids: dict[tuple[str, str], tuple[int, str]] = {}
        self._device_names: dict[str, str] = {}

    def judge(self, message: Message, parsed: Parsed) -> None:
        header, is_result = parsed.header, parsed.kind.startswith("ORU")
        previous = header
        for segment in parsed.segments:
            if not _SEGMENT_NAME.fullmatch(segment.name):  # its text may be a patient's
                self._faults.add(Rule.SYNTAX, previous.place, _NO_SEGMENT, previous.name)
                continue
            previous = segment
            for number in _TIMES.get(segment.name, ()) if is_result else ():
                self._time(segment, number)
            if segment.name in _DEVICE_IDS:
                self._device_ids(segment, _DEVICE_IDS[segment.name])
            if segment.name == "PID" and any(p[4:5] == ["SS"] for p in segment.repeats(3)):
                self._evidence.note(_SOCIAL_SECURITY)
        self._faults.examined[Rule.REQUIRED] += 1
        self._require(header, 7, 9, 10, 11, 12)
        self._control_id(message, header)
        if header[15] == header[16] == "NE" and not parsed.kind.startswith("ACK"):
            self._evidence.note(_NO_ANSWER)
        if is_result:
            self._result(parsed)

    def _result(self, parsed: Parsed) -> None:
        header = parsed.header
        names = {segment.name for segment in parsed.segments}
        for name in ("PID", "OBR", "OBX") if parsed.is_pcd else ("OBR",):
            if name not in names:
                self._faults.add(Rule.REQUIRED, header.place._replace(path=""), _LACKS, name)
        for segment in parsed.segments:
            if segment.name == "PID" and not segment.texts[3].strip():  # "" says there is none
                self._faults.add(Rule.REQUIRED, segment.at(3), MISSING)
        for request in parsed.requests:
            # An alarm's facets share the time of the first.
            rows = request.rows[:1] if parsed.kind == "ORU^R40" else request.rows
            if request.obr and any(row.obx[5] and not row.obx[14] for row in rows):
                self._require(request.obr, 7)
        right = _OIDS.get(parsed.kind)
        claims = [
            parts[2] for parts in header.repeats(21) if len(parts) > 2 and "PCD" in str(parts)
        ]
        if right and claims and not (parsed.is_association or parsed.is_continua):
            self._faults.examined[Rule.PROFILE] += 1
            if right not in claims:
                self._faults.add(Rule.PROFILE, header.at(21), _WRONG_OID, claims[0], right=right)

    def _require(self, segment: Fields, *numbers: int) -> None:
        for number in numbers:
            if not segment[number]:
                self._faults.add(Rule.REQUIRED, segment.at(number), MISSING)

    def _time(self, segment: Fields, number: int) -> None:
        if not segment[number]:
            return
        self._faults.examined[Rule.TIME] += 1
        text = segment.parts(number)[0]
        if not (time := read_time(text)) or not time[1]:
            self._faults.add(Rule.TIME, segment.at(number), NO_ZONE if time else NO_TIME, text)

    def _control_id(self, message: Message, header: Fields) -> None:
        if not header[10]:
            return
        self._faults.examined[Rule.CONTROL_ID] += 1
        # The same message again is a resend, or a correction for another patient.
        body = [s.line for s in message.segments[1:] if not s.line.startswith(("PID", "PV1"))]
        digest = str(hash((header[9], *body)))
        first = self._control_ids.setdefault((header[3], header[10]), (header.place.number, digest))
        if first[1] != digest:
            self._faults.add(Rule.CONTROL_ID, header.at(10), _REUSED, header[10], other=first[0])

    def _device_ids(self, segment: Fields, number: int) -> None:
        for parts in segment.repeats(number):
            if parts[3:4] != ["EUI-64"] or not parts[2]:
                continue
            self._faults.examined[Rule.IDENTITY] += 1
            name, eui = parts[0], parts[2].upper()
            is_label = name.upper() not in ("", eui)
            if is_label and (other := self._device_names.setdefault(eui, name)) != name:
                place = segment.at(number)
                self._faults.add(Rule.IDENTITY, place, _TWO_NAMES, name, eui=eui, other=other)
