"""A validation study's report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from gateway.lab._sheet import Sheet
from gateway.lab.report._closing import SIGNING
from gateway.lab.report._parts import Block, Check, Checks, Report, Result, Section, Verdict
from gateway.lab.report._words import Phrase, Text
from gateway.lab.study.nibp import _description, _design, _plots
from gateway.lab.study.nibp._accuracy_checks import accuracy_checks
from gateway.lab.study.nibp._columns import POSTURES
from gateway.lab.study.nibp._methods import Accuracy, accuracy, differences
from gateway.lab.study.nibp._pairs import Pairs, read_pairs
from gateway.lab.study.nibp._plan import Plan

_TITLE = Phrase("Clinical validation of a blood pressure monitor", "无创自动测量血压计临床验证报告")
_BASIS = Phrase(
    "YY 0670-2008, 4.5.5 and annexes D, F and G. A difference is device minus reference.",
    "依据 YY 0670-2008 的 4.5.5 及附录 D、F、G。差值为受测设备减参考值。",
)
_PASS = Phrase(
    "Pass: both the accuracy and the design meet the standard.",
    "符合：准确性和试验设计均满足要求。",
)
_INACCURATE = Phrase("Fail: the accuracy is outside the limits.", "不符合：准确性超出限值。")
_BOTH = Phrase(
    "Fail: the accuracy is outside the limits, and the design is not shown to meet the standard.",
    "不符合：准确性超出限值，且未能证明试验设计满足要求。",
)
_ILL_DESIGNED = Phrase(
    "Not a pass: the figures are within the limits, but the design does not meet the standard.",
    "不符合：统计结果在限值内，但试验设计不满足要求。",
)
_INCOMPLETE = Phrase(
    "Not a pass: nothing fails, but the table lacks what is marked as not provided.",
    "不能判为符合：没有不符合项，但表中缺少标为“未提供”的内容。",
)
_UNSEEN = Phrase(
    "A table does not show how subjects were chosen, the timing and order of measurements, the"
    " calibration of the reference, or whether every cuff was used unless --cuffs lists them.",
    "受试者的挑选、测量的时间和顺序、参考设备的校准无法从表中核实；"
    "未用 --cuffs 列出袖带时，也无法核实是否使用了全部袖带。",
)
_ONE_REFERENCE = Phrase(
    "The reference is taken to be the mean of two blinded observers. Their agreement (G.3.1.3)"
    " was not checked, since the table does not have both readings.",
    "参考值视为两名调查者独立测量的平均值。表中没有两人各自的读数，未核查其一致性（G.3.1.3）。",
)
_FIELD_TEST = Phrase(
    "The 24-hour field test of an ambulatory monitor (E.3.1.2) is not part of this report.",
    "本报告不包括动态血压计的 24 h 野外测试（E.3.1.2）。",
)
_IN_POSTURE = Phrase("{what} ({posture})", "{what}（{posture}）")
_NO_POSTURE = Phrase("Measured in this posture", "在该体位下测量")


@dataclass(frozen=True, slots=True)
class _Judged:
    results: dict[str, Accuracy]
    accuracy: list[Check]
    design: list[Check]


def study_report(sheet: Sheet, plan: Plan) -> Report:
    pairs = read_pairs(sheet, plan)
    whole = _judge(pairs, plan)
    postures = {key: _in_posture(pairs, plan, key) for key in POSTURES if plan.ambulatory}
    # E.2: each posture is a study of its own, and pooling them decides nothing.
    deciding = list(postures.values()) or [whole]
    arithmetic = [check for each in deciding for check in each.accuracy]
    design = [check for each in deciding for check in each.design]
    design += [*_design.cohort_checks(pairs, plan), *_design.observer_checks(pairs)]
    observers = {key: differences(*both) for key, both in pairs.observers.items()}

    tables: list[Block] = [_description.table_d1(_plots.DEVICE, whole.results)]
    for key, each in postures.items():
        caption = _IN_POSTURE.format(what=_plots.DEVICE, posture=POSTURES[key][0])
        tables += [_description.table_d1(caption, each.results)] if each.results else []
    tables += [_description.table_d1(_plots.OBSERVERS, observers)] if observers else []
    sections = [
        Section(Phrase("Accuracy", "准确性"), [Checks(arithmetic)]),
        Section(
            Phrase("Statistics (table D.1)", "统计数据（表 D.1）"),
            [*tables, _description.shares_within(whole.results)],
        ),
        Section(Phrase("Study design", "试验设计"), [Checks(design)]),
        Section(
            Phrase("Study and subjects", "试验及受试者"),
            [_description.study_facts(pairs, plan), _description.distributions(pairs)],
            in_summary=False,
        ),
        *_plot_sections(pairs),
        SIGNING,
    ]
    figures: dict[str, object] = {
        "subjects": len(pairs.counts),
        "pairs": len(pairs.subject),
        "unit": "mmHg",
        "population": plan.population,
        "reference": "invasive" if plan.invasive else "auscultatory",
        **dict.fromkeys(("systolic", "diastolic", "mean_arterial")),
        **_plain(whole.results),
        "observers": {key: asdict(each) for key, each in observers.items()} or None,
        "postures": {key: _plain(each.results) for key, each in postures.items()} or None,
        "accuracy_met": _met(arithmetic),
        "design_met": _met(design),
        "checks": [*arithmetic, *design],
    }
    notes: list[Text] = [*sheet.notes, _UNSEEN]
    notes += [_ONE_REFERENCE] * (not plan.invasive and not observers)
    notes += [_FIELD_TEST] * plan.ambulatory
    verdict = _verdict(arithmetic, design)
    return Report(
        "study nibp",
        _TITLE,
        _BASIS,
        verdict,
        sections,
        figures,
        [sheet.input],
        sheet.excluded,
        notes,
    )


def _judge(pairs: Pairs, plan: Plan) -> _Judged:
    results = {key: accuracy(*both, pairs.subject) for key, both in pairs.pressures.items()}
    design = list(_design.size_checks(pairs, plan))
    return _Judged(results, accuracy_checks(results, plan.invasive), design)


def _in_posture(pairs: Pairs, plan: Plan, posture: str) -> _Judged:
    def named(checks: Sequence[Check]) -> list[Check]:
        return [
            replace(
                each,
                id=f"{posture}.{each.id}",
                title=_IN_POSTURE.format(what=each.title, posture=POSTURES[posture][0]),
            )
            for each in checks
        ]

    if not (which := pairs.labels["posture"] == posture).any():
        return _Judged({}, [], named([Check("pairs", _NO_POSTURE, "E.2", Result.FAIL, "0")]))
    judged = _judge(pairs.only(which), plan)
    return _Judged(judged.results, named(judged.accuracy), named(judged.design))


def _plot_sections(pairs: Pairs) -> list[Section]:
    plots = {
        Phrase("Agreement with the reference", "与参考值的一致性"): _plots.agreement_plots(
            pairs.pressures, _plots.DEVICE
        ),
        Phrase("Agreement of the observers", "调查者之间的一致性"): _plots.agreement_plots(
            pairs.observers, _plots.OBSERVERS
        ),
        Phrase("Error and arm size", "误差与臂围"): _plots.arm_plots(pairs),
    }
    return [Section(title, drawn) for title, each in plots.items() if (drawn := list(each))]


def _plain(results: dict[str, Accuracy]) -> dict[str, object]:
    return {key: asdict(each) for key, each in results.items()}


def _met(checks: Sequence[Check]) -> bool:
    return all(each.result in (Result.PASS, Result.NOT_APPLICABLE) for each in checks)


def _verdict(arithmetic: Sequence[Check], design: Sequence[Check]) -> Verdict:
    if any(each.result is Result.FAIL for each in arithmetic):
        return Verdict(False, _INACCURATE if _met(design) else _BOTH)
    if any(each.result is Result.FAIL for each in design):
        return Verdict(False, _ILL_DESIGNED)
    return Verdict(True, _PASS) if _met([*arithmetic, *design]) else Verdict(False, _INCOMPLETE)
