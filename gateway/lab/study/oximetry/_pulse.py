"""The report on an oximeter's pulse rate accuracy, to 201.12.1.104 of YY 9706.261."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.report._parts import Check, Facts, Report, Result, Section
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
from gateway.lab.study.oximetry._findings import Findings, cautions, claim_check
from gateway.lab.study.oximetry._intervals import Interval
from gateway.lab.study.oximetry._specification import (
    Specification,
    rounded_up,
    specification_sections,
)
from gateway.lab.study.oximetry._study import Condition, Measure, Study
from gateway.lab.study.oximetry._terms import DEVICE, NOT_RECORDED, REFERENCE, STUDY, span_words

REQUIRED = (columns.REFERENCE_RATE, columns.PULSE_RATE)
OPTIONAL = (SUBJECT, *columns.CIRCUMSTANCES)
TEMPLATE = [["subject", "reference", "pulse_rate", "motion", "low_perfusion", "exclude"]]

_CLAUSE = "201.12.1.104"
_SPAN_MARGIN = 0.1  # of the range: the 3 points in 30 that SpO2 is allowed
_NARROW_RANGE = 120  # per minute; one up to this wide has bands of 20, a wider one of 50
_MEASURE = Measure(
    reference="reference",
    test="pulse_rate",
    possible_reference=(1, 400),
    possible_test=(1, 400),  # 0 and 511 are what devices send for no reading
    unit="/min",
    reference_words=Phrase("Reference rate", "参比脉率"),
    difference_words=Phrase("Pulse rate - reference", "脉率 - 参比脉率"),
)
_REFERENCES = {
    "ecg": Phrase("ECG heart rate", "ECG 心率"),
    "simulator": Phrase("an electronic pulse simulator", "电子脉搏模拟器"),
    "palpation": Phrase("palpation", "触诊"),
    "auscultation": Phrase("auscultation", "胸部听诊"),
    "oximeter": Phrase("another, qualified oximeter", "经验证合格的另一台脉搏血氧设备"),
}
_SCOPE = Phrase(
    "The standard sets no limit for pulse rate, so only the maker's claim is judged. A simulator"
    " may be the reference for pulse rate, though never for SpO2 accuracy.",
    "标准未规定脉率准确度的限值，因此仅按制造商的声称判定。模拟器可作为脉率的参比方法，"
    "但不能用于确认 SpO2 准确度。",
)
_NO_SUBJECTS = Phrase(
    "No subjects are named, so the intervals take each pair as independent.",
    "未给出受试者，置信区间按各数据对相互独立计算。",
)


@dataclass(frozen=True, slots=True)
class PulsePlan:
    range: Interval | None = None
    claim: float | None = None
    reference: str | None = None
    device: str | None = None


def pulse_report(sheet: Sheet, plan: PulsePlan, groups: Sequence[str]) -> Report:
    study = Study(sheet, _MEASURE, plan.range, groups)
    main, (low, high) = study.main, study.range
    reference = _REFERENCES.get(plan.reference or "")
    findings = Findings(
        [claim_check("claim", _CLAUSE, main.pairs.arms, plan.claim, "/min", study.main_words)],
        [_reference_check(reference), _span_check(study, plan.range)],
    )
    verdict = findings.verdict(f"{fixed(main.pairs.arms)} /min")
    edges = band_edges(study.range, 20 if high - low <= _NARROW_RANGE else 50)
    cohort = Cohort(study)
    specification = _specification(study, plan)
    facts: list[tuple[Text, Text | None]] = [
        (DEVICE, plan.device),
        (REFERENCE, reference),
        (Phrase("Claimed range", "声称范围"), plan.range and span_words(low, f"{high:g} /min")),
    ]
    return Report(
        kind="study pulse",
        title=Phrase("Pulse rate accuracy study", "脉率准确度研究报告"),
        basis=Phrase(f"YY 9706.261-2023, {_CLAUSE}", f"YY 9706.261-2023，{_CLAUSE}"),
        verdict=verdict,
        sections=[
            Section(STUDY, [Facts(facts)]),
            accuracy_section(study, edges),
            plot_section(study),
            *findings.sections(),
            *[cohort.section()] * (cohort.is_described and "subject" in sheet),
            *breakdown_sections(study, edges),
            *specification_sections(specification, verdict.passed),
            method_section(_SCOPE),
        ],
        figures={
            **accuracy_figures(study, edges, "bands"),
            **({} if "subject" in sheet else {"subjects": None}),
            "claim": plan.claim,
            **findings.as_json(),
            "specification": specification,
        },
        inputs=[sheet.input],
        excluded=sheet.excluded,
        notes=[
            *cautions(study, plan.claim),
            *[_NO_SUBJECTS] * ("subject" not in sheet),
            *sheet.notes,
        ],
    )


def _reference_check(reference: Phrase | None) -> Check:
    title = Phrase("The reference method is stated", "说明参比方法")
    result = Result.PASS if reference else Result.NOT_PROVIDED
    return Check("reference", title, _CLAUSE, result, reference or NOT_RECORDED)


def _span_check(study: Study, claimed: Interval | None) -> Check:
    rates = study.main.pairs.reference
    found = span_words(rates.min(), f"{rates.max():g} /min")
    if claimed is None:
        title = Phrase("The references cover the claimed range", "参比脉率覆盖声称范围")
        words = Phrase("{found}; no range was claimed", "{found}；未给出声称范围")
        return Check("span", title, _CLAUSE, Result.NOT_APPLICABLE, words.format(found=found))
    margin = _SPAN_MARGIN * (claimed[1] - claimed[0])
    low, high = claimed[0] + margin, claimed[1] - margin
    title = Phrase(
        "The references reach down to {low:g} and up to {high:g} /min",
        "参比脉率低至 {low:g} /min、高至 {high:g} /min",
    )
    covered = at_most(rates.min(), low) and at_most(high, rates.max())
    return Check("span", title.format(low=low, high=high), _CLAUSE, Result.of(covered), found)


def _specification(study: Study, plan: PulsePlan) -> Specification:
    if study.conditions and Condition.STILL not in study.conditions:
        return {}
    facts: Specification = {"pulse_rate_accuracy": rounded_up(study.main.pairs.arms)}
    if plan.range:
        facts["pulse_rate_declared_range"] = list(plan.range)
    return facts
