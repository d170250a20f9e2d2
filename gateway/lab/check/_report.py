"""A judgement as a report."""

from collections.abc import Iterator, Sequence

from gateway.lab.check._evidence import VITALS, Evidence, Format, Sample
from gateway.lab.check._faults import MAX_KINDS, Fault, Rule
from gateway.lab.check._judgement import Judgement
from gateway.lab.report._closing import SIGNING
from gateway.lab.report._figures import Band, Plot, Series
from gateway.lab.report._parts import (
    Block,
    Checks,
    Facts,
    Grid,
    Input,
    Paragraph,
    Report,
    Result,
    Section,
    Verdict,
)
from gateway.lab.report._words import SEMICOLON, Phrase, Text, joined

_TITLE = Phrase("Data interface check", "数据接口核查报告")
_BASIS = Phrase(
    "YY 9706.261-2023 (ISO 80601-2-61:2017), Annex HH and the flag and alarm clauses",
    "YY 9706.261—2023（ISO 80601-2-61:2017）附录 HH 及有关指示和报警的条款",
)
_FORMATS: dict[Format, Text] = {
    Format.WIRE: Phrase("the device's own protocol", "设备自有协议"),
    Format.HL7: "HL7 v2",
    Format.FHIR: "FHIR",
}
_FAILED = Phrase("Failed. Not met: {titles}.", "不符合。未满足的要求：{titles}。")
_NOT_JUDGED = Phrase("Not judged: {why}.", "无法判定：{why}。")
_FAILURE = Phrase("{title} ({clause})", "{title}（{clause}）")
_NO_FAULT = Phrase(
    "No fault found: {passed} passed, {absent} not provided, {untried} not exercised.",
    "未发现不符合项：符合 {passed} 项，未提供 {absent} 项，未验证 {untried} 项。",
)
_UNSHOWN = Phrase(
    " Conformance to Annex HH is not shown for: {titles}.",
    "以下各项尚未证明符合附录 HH：{titles}。",
)
_NO_OXIMETER = Phrase(
    " The input holds no pulse oximeter, so Annex HH does not apply.",
    "输入中没有脉搏血氧设备，附录 HH 不适用。",
)
_SCOPE = Phrase(
    "Only the data stream was seen, and not the display, the sound or the documents. What a "
    "profile, a site or a gateway adds does not count for the device.",
    "本核查仅针对数据流，不涉及显示、声音和随附文件。设备配置文件、现场配置或网关补充的内容不计为设备所提供。",
)
_CUT_SHORT = Phrase(
    "At most {count} kinds of fault are listed for each rule.", "每条规则最多列出 {count} 类问题。"
)
_USUAL = {"spo2": (90, 100), "pulse_rate": (60, 100)}  # so that one digit is not a cliff
_AXES: dict[str, Text] = {
    "spo2": "SpO2 (%)",
    "pulse_rate": Phrase("Pulse rate (/min)", "脉率（/min）"),
}


def check_report(
    evidence: Evidence, judgement: Judgement, source: Text, inputs: Sequence[Input]
) -> Report:
    faults = [(rule, each) for rule in Rule for each in evidence.faults.of(rule)]
    faults = [(rule, each) for rule, each in faults if rule is not Rule.VITAL_UNITS]
    plots = list(_plots(evidence))
    sections = [
        Section(Phrase("What was checked", "核查对象"), [_subject(evidence, source)]),
        Section(Phrase("Annex HH", "附录 HH"), [Checks(judgement.rows)]),
        Section(Phrase("Flags and alarms", "指示和报警"), [Checks(judgement.rules)]),
        Section(Phrase("Data format", "数据格式"), [Checks(judgement.format_rules)]),
        Section(Phrase("Faults", "问题清单"), _listing(evidence, faults)),
        Section(Phrase("Values", "数值记录"), plots, in_summary=False),
        SIGNING,
    ]
    start_s = evidence.start_s
    figures = {
        "formats": sorted(evidence.formats),
        "messages": evidence.messages,
        "counts": {each.value: len(judgement.having(each)) for each in Result},
        "required_unshown": [each.id for each in judgement.required_unshown],
        **judgement.groups,
        "faults": [_fault_as_json(rule, each) for rule, each in faults],
        "steps": [
            {"step": each.action, "from": each.from_s - start_s, "to": each.to_s - start_s}
            for each in evidence.steps
        ],
    }
    shown = [each for each in sections if each.blocks]
    notes = [*evidence.notes, _SCOPE]
    return Report("check", _TITLE, _BASIS, _verdict(judgement), shown, figures, inputs, notes=notes)


def _verdict(judgement: Judgement) -> Verdict:
    failed = judgement.having(Result.FAIL)
    if [each.id for each in failed] == [Rule.CONTENT]:
        return Verdict(False, _NOT_JUDGED.format(why=failed[0].evidence))
    if failed:
        titles = joined(
            (_FAILURE.format(title=c.title, clause=c.clause) for c in failed), SEMICOLON
        )
        return Verdict(False, _FAILED.format(titles=titles))
    parts = [
        _NO_FAULT.format(
            passed=len(judgement.having(Result.PASS)),
            absent=len(judgement.having(Result.NOT_PROVIDED)),
            untried=len(judgement.having(Result.NOT_EXERCISED)),
        )
    ]
    if not judgement.is_oximeter:
        parts.append(_NO_OXIMETER)
    elif unshown := judgement.required_unshown:
        parts.append(_UNSHOWN.format(titles=joined(each.title for each in unshown)))
    return Verdict(True, joined(parts, ""), partial=len(parts) > 1)


def _subject(evidence: Evidence, source: Text) -> Facts:
    count = Phrase("Frames", "帧数") if evidence.is_wire else Phrase("Messages", "消息数")
    pairs: list[tuple[Text, Text]] = [(Phrase("Source", "来源"), source)]
    if evidence.formats:
        formats = joined(_FORMATS[each] for each in sorted(evidence.formats))
        pairs.append((Phrase("Format", "格式"), formats))
    pairs.append((count, f"{evidence.messages:,}"))
    start_s = evidence.start_s
    if steps := [
        f"{each.action} {each.from_s - start_s:.0f}-{each.to_s - start_s:.0f} s"
        for each in evidence.steps
    ]:
        pairs.append(
            (Phrase("Steps, by the operator's word", "操作步骤（由操作者确认）"), joined(steps))
        )
    return Facts(pairs)


def _listing(evidence: Evidence, faults: list[tuple[Rule, Fault]]) -> list[Block]:
    if not faults:
        return []
    headings = (Phrase("Count", "次数"), Phrase("First at", "首次出现"), Phrase("Fault", "问题"))
    rows = [(f"{each.count:,}", each.place.words, each.problem) for _, each in faults]
    is_cut = any(len(evidence.faults.of(rule)) == MAX_KINDS for rule in Rule)
    return [Grid(headings, rows), *[Paragraph(_CUT_SHORT.format(count=MAX_KINDS))] * is_cut]


def _fault_as_json(rule: Rule, fault: Fault) -> dict[str, object]:
    place = fault.place
    where = {"rule": rule, "message": place.number, "path": place.path}
    return where | {"problem": fault.problem, "value": fault.value, "count": fault.count}


def _plots(evidence: Evidence) -> Iterator[Plot]:
    """Of the first oximeter."""
    unit = next((each for each in evidence.units.values() if each.samples), None)
    start_s = evidence.start_s
    bands = [Band(s.from_s - start_s, s.to_s - start_s, s.action.value) for s in evidence.steps]
    for metric in VITALS:
        samples = unit.samples.get(metric, []) if unit else []
        numbers = [each for each in samples if _is_drawable(each)]
        if len(numbers) < 2:
            continue
        kinds = {
            Phrase("Unflagged", "未加标记"): [each for each in numbers if each.is_good],
            Phrase("Flagged by the device", "设备已标记"): [s for s in numbers if not s.is_good],
        }
        series = [
            Series([s.at_s - start_s for s in chosen], [s.value or 0 for s in chosen], label)
            for label, chosen in kinds.items()
            if chosen
        ]
        caption = Phrase(
            "{name}, as sent. A gap is no value.", "{name}，按原样绘制；空缺处表示没有数值。"
        )
        yield Plot(
            caption.format(name=_AXES[metric]),
            Phrase("Time (s)", "时间（s）"),
            _AXES[metric],
            series,
            bands=bands,
            y_shows=_USUAL[metric],
            x_shows=(0, samples[-1].at_s - start_s),
        )


def _is_drawable(sample: Sample) -> bool:
    return sample.value is not None and abs(sample.value) < 1e6
