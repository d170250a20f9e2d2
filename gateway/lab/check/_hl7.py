"""Evidence from HL7 v2 messages."""

import re
from collections import defaultdict

from gateway.feed._charsets import likely_codecs
from gateway.feed._message import MAX_SEGMENTS, Message, Unusable
from gateway.lab.check import _alerts as alerts
from gateway.lab.check._evidence import VITALS, Evidence, Format, Stated, Unit
from gateway.lab.check._faults import Place, Rule
from gateway.lab.check._hl7_envelope import Envelopes
from gateway.lab.check._hl7_rows import NUMBER, Parsed, Request, Row, parse, read_time
from gateway.lab.check._hl7_tree import Position, ancestors, judge_facets, judge_tree
from gateway.lab.check._hl7_values import judge_row, judge_status, marks_of
from gateway.lab.check._measurements import DEMO, Measurement, take_moment
from gateway.lab.check._sets import take_fact, take_limits, take_waveform
from gateway.lab.check._terms import (
    ACCURACY,
    GATEWAY_DEVICE,
    STATUS_WORD,
    Vocabulary,
    is_per_minute,
)
from gateway.lab.report._words import Phrase
from gateway.model._facts import FactValue

TOO_LARGE = Phrase("it is too large to read", "消息过大，无法读取")

_LIMITS = re.compile(r"([\d.]{1,9}) ?- ?([\d.]{1,9})|>=? ?([\d.]{1,9})|<=? ?([\d.]{1,9})", re.ASCII)
# As the HL7 PHD guide writes a bit that is set, and as Continua does.
_BIT = re.compile(rf"{STATUS_WORD}\.(\d\d?)\^.*|1\^.*\((\d\d?)\).*", re.ASCII)
_NO_HEADER = Phrase("it has no readable MSH segment", "没有可读的 MSH 段")


class Hl7Reader:
    def __init__(self, evidence: Evidence, vocabulary: Vocabulary) -> None:
        self._evidence = evidence
        self._faults = evidence.faults
        self._vocabulary = vocabulary
        self._envelopes = Envelopes(evidence)

    def read(self, content: bytes, codec: str | None = None) -> Message | None:
        """None if it has no header."""
        evidence = self._evidence
        evidence.formats.add(Format.HL7)
        evidence.messages += 1
        self._faults.examined[Rule.SYNTAX] += 1
        codec = codec or ("utf-8" if content.isascii() else likely_codecs(content, None)[0])
        try:
            message = Message(content, codec)
        except Unusable:
            self._faults.add(Rule.SYNTAX, Place(evidence.messages), _NO_HEADER)
            return None
        if not message.is_whole:
            self._faults.add(Rule.SYNTAX, Place(evidence.messages), TOO_LARGE, MAX_SEGMENTS)
            return message
        parsed = parse(message, evidence.messages)
        self._envelopes.judge(message, parsed)
        if parsed.kind.startswith("ORU"):
            self._result(parsed)
        return message

    def _result(self, parsed: Parsed) -> None:
        is_alarm, is_pcd = parsed.kind == "ORU^R40", parsed.is_pcd
        if is_pcd and not (is_alarm or parsed.is_association):
            judge_tree(self._faults, parsed)
        tree: dict[Position, Row] = {}
        unit = self._unit(parsed, None)
        for request in parsed.requests:
            channels: dict[tuple[int, Position], list[Measurement]] = defaultdict(list)
            units: dict[int, Unit] = {}
            bits: dict[tuple[int, Position], set[int]] = {}
            for row in request.rows:
                self._faults.examined[Rule.CONTENT] += 1
                position = row.position or (1, 0, 0, 0)
                above = [tree[each] for each in ancestors(position) if each in tree]
                tree[position] = row
                metric = self._vocabulary.metric(row.codings)
                context = " ".join(each.code.text for each in above[1:])
                judge_row(self._faults, self._vocabulary, row, metric, context)
                judge_status(self._faults, row, is_alarm)
                if row.validity & {"DEMO", "TEST"}:
                    self._evidence.note(DEMO)
                if row.obx[18] and position[0] not in units:
                    unit = units[position[0]] = self._unit(parsed, row)
                if is_alarm or any(each.code.code == GATEWAY_DEVICE for each in above):
                    continue
                unit = units.setdefault(position[0], unit)
                at_s, key = _time_of(parsed, request, [*above, row]), (position[0], position[1:3])
                if row.code.code == STATUS_WORD:
                    bits[key] = self._bits(row)
                elif metric and row.obx[2] == "NA":
                    normalized = row.obx.notes.get("normalized")
                    take_waveform(self._evidence, metric, row.obx.at(5), normalized)
                elif metric:
                    self._evidence.latest_s = at_s
                    channels[key].append(_measurement(row, metric, at_s))
                    if is_pcd:  # elsewhere OBX-7 is the normal range
                        self._limits(unit, row, metric, at_s)
                else:
                    self._fact(unit, row, at_s)
            for key, values in channels.items():
                # A status word outside any channel with values is the whole device's.
                wide = [each for k, each in bits.items() if k[0] == key[0] and k not in channels]
                for value in values:
                    value.bits = bits.get(key, set()).union(*wide)
                take_moment(self._evidence, units[key[0]], self._vocabulary, values)
            if is_alarm and request.rows:
                self._alarm(unit, parsed, request)

    def _unit(self, parsed: Parsed, row: Row | None) -> Unit:
        beds = [each[3] for each in parsed.segments if each.name == "PV1"]
        return self._evidence.unit(row.obx[18] if row else "|".join([parsed.header[3], *beds[:1]]))

    def _bits(self, row: Row) -> set[int]:
        found = (_BIT.fullmatch("^".join([*parts, ""])) for parts in row.obx.repeats(5))
        bits = {int(each[1] or each[2]) for each in found if each}
        self._evidence.show("status_word", row.obx.at(5), None if bits else row.obx[5] or "0")
        return bits

    def _limits(self, unit: Unit, row: Row, metric: str | None, at_s: float | None) -> None:
        if metric in VITALS and (found := _LIMITS.fullmatch(row.obx[7])):
            low, high = _number(found[1] or found[3]), _number(found[2] or found[4])
            take_limits(self._evidence, unit, metric, row.obx.at(7), at_s, (low, high))

    def _fact(self, unit: Unit, row: Row, at_s: float | None) -> None:
        obx = row.obx
        if not (name := next(filter(None, map(self._vocabulary.fact, row.codings)), None)):
            return
        if row.code.code == ACCURACY and is_per_minute(obx.codings(6)[0]):
            name = "pulse_rate_accuracy"
        first, second = obx.parts(5)[:2]
        value: FactValue = obx.plain(second if obx[2] in ("CWE", "CNE", "CE") else obx[5]) or first
        if obx[2] == "NM":
            value = row.number
        elif obx[2] == "NR" and NUMBER.fullmatch(first) and NUMBER.fullmatch(second):
            value = (float(first), float(second))
        fact = Stated(None if marks_of(row) else value, obx.at(5), at_s, at_s)
        take_fact(self._evidence, unit, name, fact, obx.notes.get("origin"))

    def _alarm(self, unit: Unit, parsed: Parsed, request: Request) -> None:
        judge_facets(self._faults, request)
        first, *others = request.rows
        at_s = _time_of(parsed, request, [first])
        event = first.obx.codings(5)[0] if first.code.code == alerts.ALARM else first.code
        # Priority and type were once given in OBX-8.
        words = {alerts.PRIORITY: min(first.validity.intersection(alerts.PRIORITIES), default="")}
        words |= {row.code.code: row.obx[5] for row in others}
        source = None
        if others:
            second = others[0]
            source = second.obx.codings(5)[0] if second.code.code == alerts.SOURCE else second.code
            self._limits(unit, second, self._vocabulary.metric(second.codings), at_s)
        named = first.obx.notes.get("condition")
        parts = alerts.AlarmParts(first.obx.place, at_s, event, source, words, named)
        alerts.take_alarm(self._evidence, unit, self._vocabulary, parts)


def _number(text: str | None) -> float | None:
    return float(text) if text and NUMBER.fullmatch(text) else None


def _time_of(parsed: Parsed, request: Request, lineage: list[Row]) -> float | None:
    """OBX-14 passes down the tree, and overrides OBR-7."""
    fields = [(row.obx, 14) for row in reversed(lineage)] + [(request.obr, 7), (parsed.header, 7)]
    text = next((each.parts(number)[0] for each, number in fields if each and each[number]), "")
    if (time := read_time(text)) and not time[1]:  # then it is in the zone of MSH-7
        time = read_time(text + parsed.header.parts(7)[0][-5:]) or time
    return time[0] if time else None


def _measurement(row: Row, metric: str, at_s: float | None) -> Measurement:
    notes = row.obx.notes
    flags = frozenset(filter(None, notes.get("flags", "").split(",")))
    derived = notes.get("origin") == "derived"
    place, status = row.obx.at(5), row.obx[11]
    return Measurement(
        metric, place, at_s, row.number, status, marks_of(row), flags, set(), derived
    )
