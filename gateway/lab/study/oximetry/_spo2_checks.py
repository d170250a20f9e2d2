"""What YY 9706.261 asks of an SpO2 study: 201.12.1.101 to .103, and the guidance of Annex EE."""

import math
from dataclasses import dataclass, field

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, Text, fixed, joined
from gateway.lab.study.oximetry._accuracy import in_bands
from gateway.lab.study.oximetry._agreement import Pairs
from gateway.lab.study.oximetry._findings import claim_check, judged
from gateway.lab.study.oximetry._intervals import Interval
from gateway.lab.study.oximetry._study import Condition, Study
from gateway.lab.study.oximetry._terms import NOT_RECORDED, span_words

STANDARD_RANGE = (70.0, 100.0)
STANDARD_ARMS = 4.0

_SPAN_MARGIN = 3
_LOW_CLAIM_BELOW, _LOW_CLAIM_WIDTH = 65, 20
_NARROW_CLAIM_WIDTH = 15
_SUBJECTS, _PAIRS = 10, 200
_THIRD = (0.20, 0.50)  # our reading of "about a third"; the plan of table EE.1 falls within it
_CLAUSES = {Condition.MOTION: "201.12.1.102", Condition.LOW_PERFUSION: "201.12.1.103"}

REFERENCES = {
    "blood": Phrase("arterial blood, by CO-oximeter", "动脉血，一氧化碳-血气分析仪"),
    "oximeter": Phrase("an oximeter as secondary standard", "作为二级标准的脉搏血氧设备"),
    "simulator": Phrase(
        "a simulator, which can never establish SpO2 accuracy",
        "模拟器（在任何情况下都不能确认 SpO2 准确度）",
    ),
}


@dataclass(frozen=True, slots=True)
class Spo2Plan:
    """What the maker says of the device and of the study."""

    range: Interval = STANDARD_RANGE
    claim: float | None = None
    condition_claims: dict[Condition, float | None] = field(default_factory=dict)
    ceiling: float = 100.0
    reference: str | None = None
    reference_arms: float | None = None  # of a secondary standard
    justification: str | None = None
    device: str | None = None

    @property
    def covers_standard_range(self) -> bool:
        """Pairs that would support the standard's range are held to its limit, whatever is said."""
        low, high = _span_needed(STANDARD_RANGE)
        return self.range[0] <= low and self.range[1] >= high

    @property
    def limit(self) -> float | None:
        """The tightest that applies to the whole of the range."""
        is_standard = self.covers_standard_range and self.range[0] >= STANDARD_RANGE[0]
        standard = STANDARD_ARMS if is_standard else None
        return min(filter(None, (self.claim, standard)), default=None)

    def below_ceiling(self, pairs: Pairs) -> Pairs:
        return pairs[pairs.test != self.ceiling]

    def arms(self, pairs: Pairs) -> tuple[float, list[Text]]:
        """The figure that is judged, and how it differs from the plain one."""
        arms, how = pairs.arms, list[Text]()
        # A reading held at the ceiling has less error than was measured (EE.2.3.4 c).
        if (without := self.below_ceiling(pairs).arms) > arms:
            arms = without
            words = Phrase("without the readings of {at:g} %", "不含 {at:g} % 的读数")
            how.append(words.format(at=self.ceiling))
        if self.reference_arms:  # EE.3 f
            arms = math.hypot(arms, self.reference_arms)
            how.append(Phrase("with the secondary standard's error", "含二级标准的误差"))
        return arms, how


def accuracy_checks(study: Study, plan: Spo2Plan) -> list[Check]:
    arms, how = plan.arms(study.main.pairs)
    checks = [
        _standard_check(study, plan),
        claim_check("claim", "201.4.102", arms, plan.claim, "%", study.main_words + how),
    ]
    for condition, clause in _CLAUSES.items():
        if part := study.conditions.get(condition):
            arms, how = plan.arms(part.pairs)
            claim, name = plan.condition_claims.get(condition), f"{condition.value}_claim"
            checks.append(claim_check(name, clause, arms, claim, "%", [condition.words, *how]))
    return checks


def _standard_check(study: Study, plan: Spo2Plan) -> Check:
    title = Phrase("Arms at most 4.0 % over 70-100 %", "70-100 % 范围内 Arms 不大于 4.0 %")
    if not plan.covers_standard_range:
        another = Phrase("another range is claimed", "声称的是其他范围")
        return Check("arms", title, "201.12.1.101.1", Result.NOT_APPLICABLE, another)
    pairs, which = study.main.pairs, study.main_words
    if plan.range[0] < STANDARD_RANGE[0]:
        pairs = pairs[pairs.reference >= STANDARD_RANGE[0]]
        which.append(Phrase("over 70-100 %", "70-100 % 范围内"))
    arms, how = plan.arms(pairs)
    return Check("arms", title, "201.12.1.101.1", *judged(arms, STANDARD_ARMS, "%", which + how))


def required_checks(study: Study, plan: Spo2Plan) -> list[Check]:
    checks = [_reference_check(plan), _span_check("span", study.main.pairs, plan, study.main_words)]
    for condition, claim in plan.condition_claims.items():
        if claim:
            pairs = study.conditions[condition].pairs
            checks.append(_span_check(f"{condition.value}_span", pairs, plan, [condition.words]))
    low, high = plan.range
    if low < _LOW_CLAIM_BELOW:
        checks.append(
            Check(
                "low_claim",
                Phrase(
                    "A claim below 65 % spans at most 20 points",
                    "低于 65 % 的声称范围跨度不超过 20 %",
                ),
                "201.12.1.101.1",
                Result.of(at_most(high - low, _LOW_CLAIM_WIDTH)),
                span_words(low, f"{high:g} %"),
            )
        )
    if not plan.covers_standard_range:
        checks.append(
            Check(
                "narrow_claim",
                Phrase("An additional range spans over 15 points", "附加声称范围的跨度超过 15 %"),
                "201.12.1.101.1",
                Result.of(not at_most(high - low, _NARROW_CLAIM_WIDTH)),
                span_words(low, f"{high:g} %"),
            )
        )
    return checks


def _reference_check(plan: Spo2Plan) -> Check:
    title = Phrase("The reference is traceable to blood", "参考值可追溯到血样分析")
    result = Result.NOT_PROVIDED
    evidence = Phrase("not stated; taken to be arterial blood", "未说明，按动脉血处理")
    if plan.reference:
        result, evidence = Result.of(plan.reference != "simulator"), REFERENCES[plan.reference]
    return Check("reference", title, "201.12.1.101.2", result, evidence)


def guidance_checks(study: Study, plan: Spo2Plan) -> list[Check]:
    def enough(name: str, title: Phrase, count: int, least: int) -> Check:
        evidence = joined([f"{count:,}", *study.main_words], Phrase(" ", "，"))
        result = Result.of(count >= least)
        return Check(name, title.format(least=least), "EE.2.3.4 f", result, evidence)

    main = study.main.agreement
    subjects = Phrase("At least {least} subjects", "至少 {least} 名受试者")
    pairs = Phrase("At least {least} pairs", "至少 {least} 个数据对")
    checks = [
        enough("subjects", subjects, main.subjects, _SUBJECTS),
        enough("pairs", pairs, main.pairs, _PAIRS),
        _thirds_check(study.main.pairs, plan.range),
    ]
    if study.conditions:
        given = all(len(each.modulation) for each in study.conditions.values())
        checks.append(
            Check(
                "modulation",
                Phrase("IR modulation for each condition", "给出各状态的红外调制百分比"),
                "201.12.1.102",
                Result.PASS if given else Result.NOT_PROVIDED,
                Phrase("recorded", "已记录") if given else NOT_RECORDED,
            )
        )
    return checks


def spans(pairs: Pairs, claimed: Interval) -> bool:
    low, high = _span_needed(claimed)
    return at_most(pairs.reference.min(), low) and at_most(high, pairs.reference.max())


def _span_needed(claimed: Interval) -> Interval:
    return claimed[0] + _SPAN_MARGIN, claimed[1] - _SPAN_MARGIN


def _span_check(name: str, pairs: Pairs, plan: Spo2Plan, which: list[Text]) -> Check:
    low, high = _span_needed(plan.range)
    title = Phrase(
        "SaO2 reaches down to {low:g} % and up to {high:g} %",
        "SaO2 低至 {low:g} %、高至 {high:g} %",
    )
    found = span_words(pairs.reference.min(), f"{pairs.reference.max():g} %")
    return Check(
        name,
        title.format(low=low, high=high),
        "201.12.1.101.2",
        Result.of(spans(pairs, plan.range)),
        joined([found, *which], Phrase(" ", "，")),
    )


def _thirds_check(pairs: Pairs, claimed: Interval) -> Check:
    thirds = in_bands(pairs.reference, np.linspace(*claimed, 4).round(9).tolist())
    shares = {span: float(rows.mean()) for span, rows in thirds.items()}
    words = Phrase("{share} % in {low:.3g}-{high:.3g}", "{low:.3g}-{high:.3g} 占 {share} %")
    return Check(
        "thirds",
        Phrase(
            "About a third of the pairs (20-50 %) in each third of the range",
            "范围的每三分之一各含约三分之一（20-50 %）的数据对",
        ),
        "EE.2.3.4 g",
        Result.of(all(_THIRD[0] <= each <= _THIRD[1] for each in shares.values())),
        joined(
            words.format(share=fixed(100 * share, 1), low=low, high=high)
            for (low, high), share in shares.items()
        ),
    )
