"""The report on an oximeter's response to a desaturation."""

from dataclasses import dataclass

from gateway.lab._sheet import Sheet
from gateway.lab.report._closing import SIGNATURES
from gateway.lab.report._parts import Checks, Facts, Paragraph, Report, Section
from gateway.lab.report._words import Phrase, Text
from gateway.lab.study.oximetry._terms import DEVICE, METHOD, STUDY
from gateway.lab.study.response._claim import claim_check, verdict
from gateway.lab.study.response._desaturations import (
    LEAST_FALL,
    Desaturation,
    Remark,
    desaturations,
)
from gateway.lab.study.response._runs import read_runs
from gateway.lab.study.response._sections import (
    FIGURES,
    each_section,
    overall_section,
    plot_section,
)
from gateway.model._errors import UserError

_HOW = Phrase(
    "A desaturation is a fall of SaO2 by 4 points or more. The lag δ is the time between SaO2 and"
    " the display falling through one level, halfway down the stretch that both cover. The depth"
    " error Δ is the lowest reading minus the lowest SaO2. t1, t2 and t3 are the first rows in"
    " which SaO2 is below the alarm limit, the display is below it, and the alarm signal is on, so"
    " each may be late by one row. The result holds for the averaging and alarm settings that were"
    " used, and says nothing about SpO2 accuracy, which a simulator can never establish.",
    "SaO2 降低 4 个百分点及以上记为一次下降。时间延迟 δ 为 SaO2 与显示值先后降过同一水平的时间差，"
    "该水平取两者共同下降区间的中点。偏差值 Δ 为最低显示值减去最低 SaO2。t1、t2、t3 分别为 SaO2 "
    "低于报警限值、显示值低于报警限值和产生报警信号的第一行的时刻，因此各自可能滞后一个记录间隔。"
    "结果仅适用于试验时的平均时间和报警设置，不说明 SpO2 准确度；模拟器不能确认 SpO2 准确度。",
)
_NO_SIGNAL = Phrase(
    "The table has no alarm signal, so t3 was not measured. A column alarm gives it, as yes or no.",
    "表中没有报警信号的记录，未测量 t3；可在 alarm 列中以“是”或“否”记录。",
)


@dataclass(frozen=True, slots=True)
class ResponsePlan:
    limit: float
    claim_s: float | None
    rate_hz: float | None
    device: str | None


def response_report(sheet: Sheet, plan: ResponsePlan) -> Report:
    has_alarm = "alarm" in sheet
    found = [
        each
        for run in read_runs(sheet, plan.rate_hz)
        for each in desaturations(run, plan.limit, has_alarm=has_alarm)
    ]
    if not found:
        raise UserError(
            f"{sheet.table.source}: sao2 never falls by {LEAST_FALL} points within a run,"
            " so there is no desaturation to measure"
        )
    check = claim_check(found, plan.claim_s, has_alarm=has_alarm) if plan.claim_s else None
    checks = [check] if check else []
    missed = sum(Remark.NO_ALARM in each.remarks for each in found)
    facts: list[tuple[Text, Text | None]] = [
        (DEVICE, plan.device),
        (Phrase("Low SpO2 alarm limit", "SpO2 报警低限"), f"{plan.limit:g} %"),
        (Phrase("Desaturations", "下降次数"), f"{len(found):,}"),
    ]
    return Report(
        kind="study response",
        title=Phrase("SpO2 response and alarm delay", "SpO2 响应时间与报警延迟试验报告"),
        basis=Phrase("YY 9706.261-2023, Annex GG", "YY 9706.261-2023，附录 GG"),
        verdict=verdict(check),
        sections=[
            Section(STUDY, [Facts(facts)]),
            overall_section(found),
            *[Section(Phrase("The maker's claim", "制造商的声称"), [Checks(checks)])] * len(checks),
            each_section(found),
            plot_section(found, plan.limit),
            Section(METHOD, [Paragraph(_HOW), SIGNATURES], in_summary=False),
        ],
        figures={
            **{figure.key: figure.worst(found) for figure in FIGURES},
            "missed_alarms": missed if has_alarm else None,
            "limit": plan.limit,
            "claim_s": plan.claim_s,
            "checks": checks,
            "desaturations": [*map(_as_json, found)],
        },
        inputs=[sheet.input],
        excluded=sheet.excluded,
        notes=[*[_NO_SIGNAL] * (not has_alarm), *sheet.notes],
    )


def _as_json(each: Desaturation) -> dict[str, object]:
    return {
        "run": each.rows.name,
        **{figure.key: figure.of(each) for figure in FIGURES},
        **{k: getattr(each.fidelity, k) for k in ("at_s", "level", "lowest_sao2", "lowest_spo2")},
        **{key: getattr(each.delays, key) for key in ("t1_s", "t2_s", "t3_s")},
        "remarks": [remark.value for remark in each.remarks],
    }
