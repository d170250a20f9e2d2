"""The report on an oximeter's SpO2 accuracy."""

from collections.abc import Sequence

from gateway.lab._sheet import Sheet
from gateway.lab.report._parts import Facts, Grid, Paragraph, Report, Section
from gateway.lab.report._words import Phrase, Text, fixed
from gateway.lab.study._subjects import SUBJECT
from gateway.lab.study.oximetry import _columns as columns
from gateway.lab.study.oximetry._accuracy import accuracy_figures, band_edges
from gateway.lab.study.oximetry._accuracy_sections import (
    accuracy_section,
    breakdown_sections,
    method_section,
    plot_section,
)
from gateway.lab.study.oximetry._cohort import Cohort
from gateway.lab.study.oximetry._findings import Findings, cautions
from gateway.lab.study.oximetry._specification import (
    Specification,
    rounded_up,
    specification_sections,
)
from gateway.lab.study.oximetry._spo2_checks import (
    REFERENCES,
    Spo2Plan,
    accuracy_checks,
    guidance_checks,
    required_checks,
    spans,
)
from gateway.lab.study.oximetry._study import Condition, Measure, Study
from gateway.lab.study.oximetry._terms import DEVICE, PAIRS, REFERENCE, STUDY, span_words
from gateway.model._errors import UserError

REQUIRED = (SUBJECT, columns.SAO2, columns.SPO2)
OPTIONAL = (*columns.CIRCUMSTANCES, columns.COHB, columns.METHB, columns.THB)
TEMPLATE = [
    [
        *("subject", "sao2", "spo2", "motion", "low_perfusion", "modulation"),
        *("skin_tone", "sex", "age", "health", "cohb", "methb", "thb", "exclude"),
    ]
]

_MEASURE = Measure(
    reference="sao2",
    test="spo2",
    possible_reference=(0, 100),
    possible_test=(1, 110),  # 0 is no reading; above 100 is an uncapped one (EE.2.3.4 c)
    unit="%",
    reference_words=Phrase("SaO2", "SaO2"),
    difference_words=Phrase("SpO2 - SaO2", "SpO2 - SaO2"),
)
_CEILING = Phrase(
    "A display that stops at {at:g} % hides errors upward (EE.2.3.4 c), so the larger of the two"
    " figures is judged.",
    "显示上限 {at:g} % 会掩盖正向误差（EE.2.3.4 c），因此按两个结果中较大者判定。",
)
_NONE_AT_CEILING = Phrase(
    "No reading is at the ceiling of {at:g} %; the highest is {highest:g} %.",
    "没有读数处于显示上限 {at:g} %；最高读数为 {highest:g} %。",
)
_UNCAPPED = Phrase(
    "Readings above {at:g} % are kept, as taken from an uncapped output: {count}, first in row"
    " {row}.",
    "高于 {at:g} % 的读数视为未经限幅的输出而予以保留：共 {count} 个，首个在第 {row} 行。",
)
_SCOPE = Phrase(
    "Readings scatter: expect only about two in three within ±Arms of the reference. The result"
    " holds for this monitor with this probe, and only if the pairs come from people, since a"
    " simulator or functional tester can never establish SpO2 accuracy. Ethics, the plateaus and"
    " the CO-oximeter's quality control cannot be seen in a table and are not assessed.",
    "读数具有离散性：预计只有约三分之二与参考值相差不超过 Arms。结果仅适用于受试的监护仪与血氧探头"
    "组合，且数据对须来自人体，模拟器或功能测试仪不能确认 SpO2 准确度。伦理审查、平台期的稳定性和"
    "血气分析仪的质量控制无法从数据表得知，本报告不作评价。",
)


def spo2_report(sheet: Sheet, plan: Spo2Plan, groups: Sequence[str]) -> Report:
    if "subject" not in sheet:
        raise UserError(f"{sheet.table.source}: subject is empty; say whose each pair is")
    study = Study(sheet, _MEASURE, plan.range, groups)
    _require_claimed_conditions(study, plan)
    cohort = Cohort(study)
    findings = Findings(
        accuracy_checks(study, plan),
        [*required_checks(study, plan), cohort.check()],
        [*guidance_checks(study, plan), *cohort.blood_checks()],
        plan.justification,
    )
    verdict = findings.verdict(f"{fixed(study.main.agreement.arms)} %")
    edges, specification = band_edges(plan.range, 10), _specification(study, plan)
    below = plan.below_ceiling(study.pairs)
    return Report(
        kind="study spo2",
        title=Phrase("SpO2 accuracy study", "SpO2 准确度研究报告"),
        basis=Phrase(
            "YY 9706.261-2023, 201.12.1.101 to 201.12.1.103, Annexes CC and EE",
            "YY 9706.261-2023，201.12.1.101 至 201.12.1.103，附录 CC、附录 EE",
        ),
        verdict=verdict,
        sections=[
            _about(plan),
            accuracy_section(study, edges),
            plot_section(study),
            _ceiling_section(study, plan),
            *findings.sections(),
            cohort.section(),
            *breakdown_sections(study, edges),
            *specification_sections(specification, verdict.passed),
            method_section(_SCOPE),
        ],
        figures={
            **accuracy_figures(study, edges, "decades"),
            "ceiling": {
                "at": plan.ceiling,
                "pairs": len(study.pairs) - len(below),
                "arms_without": below.arms,
            },
            "judged_arms": plan.arms(study.main.pairs)[0],
            "claim": plan.claim,
            **findings.as_json(),
            "cohort": cohort.as_json(),
            "specification": specification,
        },
        inputs=[sheet.input],
        excluded=sheet.excluded,
        notes=[*cautions(study, plan.limit), *_uncapped(study, plan), *sheet.notes],
    )


def _require_claimed_conditions(study: Study, plan: Spo2Plan) -> None:
    for condition, claim in plan.condition_claims.items():
        if claim and condition not in study.conditions:
            raise UserError(
                f"--claim-{condition.value.replace('_', '-')}: no usable pair was taken"
                f" {condition.words.en}; mark those with yes in a column {condition.value}"
            )


def _about(plan: Spo2Plan) -> Section:
    low, high = plan.range
    facts: list[tuple[Text, Text | None]] = [
        (DEVICE, plan.device),
        (REFERENCE, REFERENCES.get(plan.reference or "")),
        (Phrase("Claimed range", "声称范围"), span_words(low, f"{high:g} %")),
    ]
    if plan.reference_arms:
        facts.insert(2, (Phrase("Its own Arms", "二级标准的 Arms"), f"{plan.reference_arms:g} %"))
    return Section(STUDY, [Facts(facts)])


def _ceiling_section(study: Study, plan: Spo2Plan) -> Section:
    title = Phrase("Display ceiling", "显示上限")
    if len(plan.below_ceiling(study.pairs)) == len(study.pairs):
        words = _NONE_AT_CEILING.format(at=plan.ceiling, highest=study.pairs.test.max())
        return Section(title, [Paragraph(words)])
    rows: list[list[Text]] = []
    for which, part in study.parts.items():
        below = plan.below_ceiling(part.pairs)
        counts = (len(part.pairs), len(part.pairs) - len(below))
        rows.append([which, *map(str, counts), fixed(part.pairs.arms), fixed(below.arms)])
    headings: list[Text] = [
        *("", PAIRS, Phrase("At the ceiling", "处于上限的读数")),
        *(Phrase("Arms with them", "Arms（包含）"), Phrase("Arms without", "Arms（不含）")),
    ]
    return Section(title, [Paragraph(_CEILING.format(at=plan.ceiling)), Grid(headings, rows)])


def _uncapped(study: Study, plan: Spo2Plan) -> list[Text]:
    above = study.pairs.test > plan.ceiling
    if not above.any():
        return []
    row = study.sheet.table.rows[study.sheet.kept.nonzero()[0][above.argmax()]]
    return [_UNCAPPED.format(at=plan.ceiling, count=int(above.sum()), row=row)]


def _specification(study: Study, plan: Spo2Plan) -> Specification:
    if plan.reference == "simulator":
        return {}
    facts: Specification = {}
    for condition, part in (study.conditions or {Condition.STILL: study.whole}).items():
        arms = rounded_up(plan.arms(part.pairs)[0])
        if condition is Condition.STILL:
            facts |= {"spo2_accuracy": arms, "spo2_declared_range": list(plan.range)}
        elif spans(part.pairs, plan.range):  # the interface has one range for them all
            facts[f"spo2_accuracy_{condition.value}"] = arms
    return facts
