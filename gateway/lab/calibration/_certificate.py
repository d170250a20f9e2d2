"""The certificate (8.2, Annex B), with the raw record (Annex A) and the budget (Annex C) behind."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from gateway.lab._sheet import Sheet
from gateway.lab.calibration import _particulars as particulars
from gateway.lab.calibration import _results as tables
from gateway.lab.calibration._calibration import Calibration
from gateway.lab.calibration._points import COVERAGE_FACTOR, Point
from gateway.lab.calibration._procedure import procedure_checks
from gateway.lab.calibration._quantities import QUANTITIES, SPO2
from gateway.lab.report._parts import (
    Block,
    Check,
    Checks,
    Code,
    Input,
    Paragraph,
    Report,
    Result,
    Section,
    Verdict,
)
from gateway.lab.report._words import SENTENCES, Phrase, Text, joined

_CALIBRATED = Phrase(
    "Points calibrated: {count}. JJF 72 gives no pass or fail.",
    "共校准 {count} 个测量点。JJF 72 不作合格性判定。",
)
_OUTSIDE = Phrase("Points outside its reference limits: {count}.", "{count} 个测量点超出参考指标。")
_SHORTENED = Phrase(
    "Only the first {count} of a quantity are shown; --json gives all.",
    "每个参数仅列出前 {count} 个测量点；--json 给出全部。",
)
_NOT_IN_ORDER = Phrase("The inspection found a fault.", "外观及功能检查不符合要求。")
_DEPARTURES = Phrase("Departures from its procedure: {count}.", "{count} 项偏离校准规范。")
_BLANKS = Phrase("Items still to fill in: {count}.", "尚有 {count} 项必填内容未填写。")
_RESULTS = Phrase("Results: {title}", "校准结果：{title}")
_STATEMENTS = (
    Phrase("The results apply only to the instrument calibrated.", "校准结果仅对被校仪器有效。"),
    Phrase(
        "This certificate may not be reproduced in part without the laboratory's permission.",
        "未经实验室许可，不得部分复制本证书。",
    ),
)
_METHOD = Phrase(
    "The error is the mean less the set value, and the repeatability is the readings' sample"
    " standard deviation s. u1, u2 and u4 are uniform: the tolerance, half the resolution and the"
    " effect of the probe's placement, each over √3. u3 is s over √6 for SpO2 and √3 for pulse"
    " rate, or over the root of the number of readings where there are fewer. uc is the root sum"
    " of squares, with only the larger of u2 and u3. U is rounded up once, to two digits.",
    "示值误差为测量平均值与设定值之差，示值重复性为测得值的实验标准偏差 s。u1、u2、u4 按均匀分布"
    "评定，分别为模拟仪最大允许误差、分辨力的一半和探头连接位置的影响量除以 √3。u3 为 s 除以 √6"
    "（脉搏血氧饱和度）或 √3（脉搏频率）；测量次数不足时，除以实际次数的平方根。uc 按方和根合成，"
    "u2 与 u3 只取较大者。U 仅在最后向上修约到两位有效数字。",
)
_PASTE = Phrase(
    "To publish the due date, put this line under the oximeter's [[device]] in the configuration.",
    "如需通过数据接口发布复校日期，请将下面一行写在配置文件中该血氧仪的 [[device]] 之下。",
)
_UNDATED = Phrase(
    "There is no due date, as the settings give no certificate.date.",
    "设置文件未给出 certificate.date，故无复校日期。",
)
_BELOW_RANGE = Phrase(
    "The assumed tolerance of ±1 % is that of 70 to 100 %. Below 70 %, U may be too small.",
    "假定的最大允许误差 ±1% 适用于 70%～100%；低于 70% 时，U 可能偏小。",
)
_ASSUMED = Phrase(
    "The simulator's tolerance is not given, and is that of Annex C's example, for: {names}.",
    "未给出模拟仪的最大允许误差，以下参数按附录 C 的示例取值：{names}。",
)


def certificate(calibration: Calibration, sheet: Sheet, inputs: Sequence[Input]) -> Report:
    checks = procedure_checks(calibration)
    return Report(
        kind="calibrate",
        title=Phrase("Calibration certificate", "校准证书"),
        basis=particulars.BASIS,
        verdict=Verdict(None, joined(_findings(calibration, checks), SENTENCES)),
        sections=[*_front(calibration), *_back(calibration, checks)],
        figures=_figures(calibration, checks),
        inputs=[sheet.input, *inputs],
        excluded=sheet.excluded,
        notes=[*sheet.notes, *_assumptions(calibration)],
        reference=calibration.settings.certificate.number,
    )


def _findings(calibration: Calibration, checks: Sequence[Check]) -> Iterator[Text]:
    yield _CALIBRATED.format(count=len(calibration.points))
    if any(len(points) > tables.MOST_POINTS for points in calibration.of.values()):
        yield _SHORTENED.format(count=tables.MOST_POINTS)
    if calibration.settings.device.in_order is False:
        yield _NOT_IN_ORDER
    for phrase, count in (
        (_OUTSIDE, sum(each.within_reference is False for each in calibration.points)),
        (_DEPARTURES, sum(each.result is Result.FAIL for each in checks)),
        (_BLANKS, len(particulars.blanks(calibration.settings))),
    ):
        if count:
            yield phrase.format(count=count)


def _front(calibration: Calibration) -> Iterator[Section]:
    settings = calibration.settings
    signed: list[Block] = [
        particulars.parties(calibration),
        *map(Paragraph, _STATEMENTS),
        particulars.signatures(settings, approved=True),
    ]
    yield Section(Phrase("Particulars", "基本信息"), signed, in_summary=False)
    room = [particulars.conditions(settings)]
    yield Section(Phrase("Conditions and inspection", "环境条件及外观检查"), room, in_summary=False)
    standard = [particulars.standard(settings)]
    yield Section(Phrase("Measurement standard", "测量标准"), standard, in_summary=False)
    for quantity in QUANTITIES:
        yield Section(_RESULTS.format(title=quantity.title), tables.results(calibration, quantity))


def _back(calibration: Calibration, checks: Sequence[Check]) -> Iterator[Section]:
    settings = calibration.settings
    measured = [points[: tables.MOST_POINTS] for points in calibration.of.values() if points]
    record: list[Block] = [
        particulars.record_heading(settings),
        *map(tables.readings, measured),
        particulars.signatures(settings, approved=False),
    ]
    yield Section(Phrase("Raw record", "校准原始记录"), record, in_summary=False, new_page=True)
    budget: list[Block] = [*map(tables.budget, measured), Paragraph(_METHOD)]
    yield Section(Phrase("Uncertainty budget", "测量不确定度评定"), budget, in_summary=False)
    plots = [*map(tables.plot, measured)]
    yield Section(Phrase("Errors", "示值误差图"), plots, in_summary=False)
    yield Section(Phrase("Procedure", "校准过程核查"), [Checks(checks)])
    line = calibration.service_line
    yield Section(
        Phrase("For the data interface (HH.106)", "用于数据接口（表 HH.106）"),
        [Paragraph(_PASTE), Code([line])] if line else [Paragraph(_UNDATED)],
    )


def _assumptions(calibration: Calibration) -> Iterator[Text]:
    assumed = [
        quantity
        for quantity, points in calibration.of.items()
        if points and not calibration.settings.of(quantity).tolerance_is_given
    ]
    if assumed:
        yield _ASSUMED.format(names=joined(each.title for each in assumed))
    if SPO2 in assumed and any(each.set < SPO2.least_range[0] for each in calibration.of[SPO2]):
        yield _BELOW_RANGE


def _figures(calibration: Calibration, checks: Sequence[Check]) -> dict[str, object]:
    stated = calibration.settings.certificate
    return {
        "points": [*map(_point, calibration.points)],
        "coverage_factor": COVERAGE_FACTOR,
        "ranges": {each.name: asdict(calibration.coverage(each)) for each in QUANTITIES},
        "certificate": stated.number,
        "date": stated.date,
        "due": calibration.due,
        "configuration": calibration.service_line,
        "blanks": particulars.blanks(calibration.settings),
        "checks": list(checks),
    }


def _point(point: Point) -> dict[str, object]:
    reported, parts = point.reported_uncertainty, point.budget
    return {
        "quantity": point.quantity.name,
        "set": point.set,
        "readings": point.readings,
        "mean": point.mean,
        "error": point.error,
        "repeatability": point.repeatability,
        "uncertainty": point.uncertainty,
        "uncertainty_rounded": None if reported is None else float(reported),
        "budget": {
            "simulator": parts.simulator,
            "resolution": parts.resolution,
            "repeatability": parts.repeatability,
            "placement": parts.placement,
            "combined": parts.combined,
        },
        "within_reference": point.within_reference,
    }
