"""The checks of an accuracy study, and the verdict that keeps arithmetic and design apart."""

import math
from dataclasses import dataclass, field

from gateway.lab._limits import ROUNDING, at_most
from gateway.lab.report._parts import Block, Check, Checks, Paragraph, Result, Section, Verdict
from gateway.lab.report._words import SEMICOLON, SENTENCES, Phrase, Text, fixed, fixed_over, joined
from gateway.lab.study.oximetry._study import Study, is_condition
from gateway.lab.study.oximetry._terms import COLUMN_WORDS

_OPENING = {
    True: Phrase("Pass.", "符合。"),
    False: Phrase("Not a pass.", "不符合。"),
    None: Phrase("No verdict.", "不作判定。"),
}
_ARITHMETIC = {
    True: Phrase("Accuracy is met: {what}.", "准确度达标：{what}。"),
    False: Phrase("Accuracy is not met: {what}.", "准确度未达标：{what}。"),
    None: Phrase(
        "Arms is {what}, and no limit applies without --claim.",
        "Arms 为 {what}；未给出 --claim，没有适用的限值。",
    ),
}
_REQUIRED = Phrase("The design misses a requirement: {what}.", "研究设计未满足要求：{what}。")
_UNJUSTIFIED = Phrase(
    "The design departs from guidance, with no justification given: {what}.",
    "研究设计偏离指导意见，且未说明理由：{what}。",
)
_JUSTIFIED = Phrase(
    "The design departs from guidance, on the maker's justification: {what}.",
    "研究设计偏离指导意见，制造商已说明理由：{what}。",
)
_SOUND = Phrase(
    "The design is met as far as it was recorded.", "就已有记录而言，研究设计符合要求。"
)
_ADDITIONAL = Phrase(
    "This is an additional range only: the standard's 4 % over 70-100 % is not shown.",
    "本结果仅针对附加范围，未证明 70-100 % 范围内 Arms 不大于 4 %。",
)
_LACKING = Phrase("Not provided: {what}.", "未提供：{what}。")
_GUIDANCE = Phrase(
    "These are recommendations, not requirements. A study may depart from them for a stated"
    " reason, which --justification records.",
    "以下各项为推荐性意见，并非强制要求；如有偏离，可用 --justification 记录理由。",
)
_REASON = Phrase(
    "The maker's justification, which this report does not assess: {text}",
    "制造商说明的理由（本报告不作评价）：{text}",
)
_GROUP_OVER = Phrase(
    "Arms is {arms} where {name} is {value}, above the {limit:g} that the study as a whole is held"
    " to. Groups are not judged.",
    "{name} 为 {value} 的分组 Arms 为 {arms}，高于总体限值 {limit:g}。分组结果不参与判定。",
)
_INTERVAL_OVER = Phrase(
    "The confidence interval of Arms reaches {high}, above {limit:g}: other subjects could give a"
    " result that misses the limit.",
    "Arms 的置信区间上限为 {high}，高于 {limit:g}：换一批受试者，结果可能不达标。",
)
_EVIDENCE = Phrase("Arms {arms} {unit}", "Arms 为 {arms} {unit}")
_QUALIFIED = Phrase("{figure} {which}", "{figure}（{which}）")
_TOPICS: dict[str, Text] = {  # each check of the design, as the verdict names it
    "reference": Phrase("the reference method", "参比方法"),
    "span": Phrase("the span of the references", "参考值的覆盖范围"),
    "motion_span": Phrase("the span in motion", "运动状态下的覆盖范围"),
    "low_perfusion_span": Phrase("the span at low perfusion", "弱灌注状态下的覆盖范围"),
    "low_claim": Phrase("the width of a claim below 65 %", "65 % 以下声称范围的跨度"),
    "narrow_claim": Phrase("the width of an additional range", "附加声称范围的跨度"),
    "cohort": Phrase("the cohort's description", "受试人群的说明"),
    "subjects": Phrase("the number of subjects", "受试者数量"),
    "pairs": Phrase("the number of pairs", "数据对数量"),
    "thirds": Phrase("the spread over the range", "数据分布"),
    "modulation": Phrase("IR modulation", "红外调制百分比"),
    "cohb": "COHb",
    "methb": "MetHb",
    "thb": "tHb",
}


def judged(arms: float, limit: float, unit: str, which: list[Text]) -> tuple[Result, Text]:
    """A check's result and evidence. `which` says what pairs the figure is of."""
    passed = at_most(arms, limit)
    figure = Phrase("no pairs", "没有数据对")
    if math.isfinite(arms):
        figure = _EVIDENCE.format(arms=fixed_over(arms, limit), unit=unit)
    evidence = _QUALIFIED.format(figure=figure, which=joined(which)) if which else figure
    return Result.of(passed), evidence


def claim_check(
    name: str, clause: str, arms: float, claim: float | None, unit: str, which: list[Text]
) -> Check:
    if claim is None:
        words = Phrase("{figure}; no claim was given", "{figure}；未给出声称值")
        evidence = words.format(figure=judged(arms, math.inf, unit, which)[1])
        title = Phrase("Arms within the maker's claim", "Arms 不大于制造商的声称值")
        return Check(name, title, clause, Result.NOT_PROVIDED, evidence)
    title = Phrase(
        "Arms at most the claimed {claim:g} {unit}", "Arms 不大于声称的 {claim:g} {unit}"
    )
    outcome = judged(arms, claim, unit, which)
    return Check(name, title.format(claim=claim, unit=unit), clause, *outcome)


def cautions(study: Study, limit: float | None) -> list[Text]:
    """What a pass would hide."""
    main = study.main.agreement
    if limit is None or not at_most(main.arms, limit):
        return []
    notes: list[Text] = [
        _GROUP_OVER.format(
            arms=fixed(each.arms), name=COLUMN_WORDS.get(name, name), value=value, limit=limit
        )
        for name, groups in study.groups.items()
        for value, each in groups.items()
        if value and not is_condition(name) and not at_most(each.arms, limit)
    ]
    if (high := main.arms_interval[1]) > limit + ROUNDING:
        notes.append(_INTERVAL_OVER.format(high=fixed(high), limit=limit))
    return notes


@dataclass(frozen=True, slots=True)
class Findings:
    arithmetic: list[Check]
    required: list[Check]  # of the design
    guidance: list[Check] = field(default_factory=list)
    justification: str | None = None

    @property
    def accuracy_met(self) -> bool | None:
        if _having(Result.FAIL, self.arithmetic):
            return False
        # A claim for motion alone does not vouch for the rest.
        ordinary = [each for each in self.arithmetic if each.id in ("arms", "claim")]
        return True if _having(Result.PASS, ordinary) else None

    @property
    def design_met(self) -> bool | None:
        binding = self.required + ([] if self.justification else self.guidance)
        if _having(Result.FAIL, binding):
            return False
        return True if _having(Result.PASS, self.required) else None

    def verdict(self, arms: str) -> Verdict:
        passed = self.design_met is not False and self.accuracy_met
        deciding = _having(Result.of(self.accuracy_met), self.arithmetic)
        what = joined(dict.fromkeys(each.evidence for each in deciding), SEMICOLON)
        sentences = [
            _OPENING[passed],
            _ARITHMETIC[self.accuracy_met].format(what=arms if self.accuracy_met is None else what),
        ]
        departing = _JUSTIFIED if self.justification else _UNJUSTIFIED
        faults = _told(_REQUIRED, _having(Result.FAIL, self.required))
        faults += _told(departing, _having(Result.FAIL, self.guidance))
        sentences += faults or [_SOUND] * bool(self.design_met)
        sentences += _told(_LACKING, _having(Result.NOT_PROVIDED, self.required + self.guidance))
        partial = bool(_having(Result.NOT_APPLICABLE, self.arithmetic))
        return Verdict(passed, joined(sentences + [_ADDITIONAL] * partial, SENTENCES), partial)

    def sections(self) -> list[Section]:
        sections = [
            Section(Phrase("Accuracy against its limits", "准确度判定"), [Checks(self.arithmetic)]),
            Section(Phrase("Design: requirements", "研究设计：要求"), [Checks(self.required)]),
        ]
        if self.guidance:
            blocks: list[Block] = [Paragraph(_GUIDANCE), Checks(self.guidance)]
            if self.justification:
                blocks.append(Paragraph(_REASON.format(text=self.justification)))
            sections.append(Section(Phrase("Design: guidance", "研究设计：指导意见"), blocks))
        return sections

    def as_json(self) -> dict[str, object]:
        kinds = {"accuracy": self.arithmetic, "design": self.required, "guidance": self.guidance}
        return {
            "accuracy_met": self.accuracy_met,
            "design_met": self.design_met,
            "justification": self.justification,
            "checks": [
                each.as_json() | {"kind": kind} for kind, checks in kinds.items() for each in checks
            ],
        }


def _having(result: Result, checks: list[Check]) -> list[Check]:
    return [each for each in checks if each.result is result]


def _told(sentence: Phrase, checks: list[Check]) -> list[Phrase]:
    topics = dict.fromkeys(_TOPICS[each.id] for each in checks)
    return [sentence.format(what=joined(topics))] if checks else []
