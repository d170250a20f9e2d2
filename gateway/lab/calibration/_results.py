"""The tables of one quantity: its results, its readings and its uncertainty budget."""

from collections.abc import Sequence

from gateway.lab.calibration._calibration import Calibration
from gateway.lab.calibration._points import COVERAGE_FACTOR, Point, rounded_up
from gateway.lab.calibration._quantities import HELD, SPO2, Quantity
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Block, Facts, Grid, Paragraph
from gateway.lab.report._words import NO_VALUE, SEMICOLON, Phrase, Text, fixed, joined

MOST_POINTS = 200  # of a quantity, in a report; the JSON has them all

_READING_COLUMNS = 10  # more readings than this share one cell

_SET = Phrase("Set", "设定值")
_MEAN = Phrase("Mean", "测量平均值")
_ERROR = Phrase("Error", "示值误差")
_REPEATABILITY = Phrase("Repeatability", "示值重复性")
_EXPANDED = f"U (k={COVERAGE_FACTOR})"
_NTH = Phrase("{number}", "第 {number} 次")
_CAPTION = Phrase(
    "{title} in {unit}, with the simulator's {held} at {value}",
    "{title}（单位：{unit}），设定{held}为 {value}",
)
_HELD_NAME = {SPO2: Phrase("pulse rate", "脉搏频率")}
_BUDGET = Phrase(
    "{title}: standard uncertainties in {unit}", "{title}的标准不确定度（单位：{unit}）"
)
_WITH_UNIT = Phrase("{name} ({unit})", "{name}（{unit}）")
_WITHIN: dict[bool | None, Text] = {
    True: Phrase("within", "未超出"),
    False: Phrase("OUTSIDE", "超出"),
    None: NO_VALUE,
}
_COVERED = Phrase("covers {span}", "覆盖{span}")
_NOT_SHOWN = Phrase("not shown to cover {span}", "未证实覆盖{span}")
_SETS = Phrase("set over {span}", "设定值范围{span}")
_OBSERVED = Phrase("seen to follow over {span}", "目测检查范围{span}")
_LARGEST = Phrase("U = {amount}, k = {factor}, at most", "最大为 U = {amount}，k = {factor}")
_NO_TOTAL = Phrase("none, as it takes two readings", "无，至少需要两次测量")
_LIMITS = {
    SPO2: Phrase(
        "error within ±4 % and repeatability up to 2 %, from 70 to 100 %",
        "在 70%～100% 内，示值误差不超过 ±4%，示值重复性不大于 2%",
    )
}
_PULSE_LIMITS = Phrase(
    "error within the larger of ±3 % and ±2 /min", "示值误差不超过 ±3% 或 ±2 次/min（二者取较大者）"
)
_PLOT = Phrase(
    "{title}: each point's error, and the bounds of its expanded uncertainty.",
    "{title}各测量点的示值误差及其扩展不确定度的上下界。",
)


def results(calibration: Calibration, quantity: Quantity) -> list[Block]:
    """As in Annex B."""
    points = calibration.of[quantity]
    facts: list[tuple[Text, Text]] = [
        (Phrase("Measuring range", "测量范围"), _range(calibration, quantity))
    ]
    if not points:
        return [Paragraph(Phrase("Not calibrated.", "未校准。")), Facts(facts)]
    headings = (
        _SET,
        _MEAN,
        _ERROR,
        _REPEATABILITY,
        _EXPANDED,
        Phrase("Reference limits", "参考指标"),
    )
    rows = [
        (f"{each.set:g}", *_figures(each), _expanded(each), _WITHIN[each.within_reference])
        for each in points[:MOST_POINTS]
    ]
    totals = [total for each in points if (total := each.uncertainty) is not None]
    largest = quantity.amount(f"{rounded_up(max(totals)):f}") if totals else None
    facts += [
        (
            Phrase("Expanded uncertainty", "扩展不确定度"),
            _LARGEST.format(amount=largest, factor=COVERAGE_FACTOR) if largest else _NO_TOTAL,
        ),
        (Phrase("Reference limits", "参考指标"), _LIMITS.get(quantity, _PULSE_LIMITS)),
    ]
    return [Grid(headings, rows, _caption(quantity)), Facts(facts)]


def readings(points: Sequence[Point]) -> Grid:
    """As in Annex A."""
    quantity = points[0].quantity
    width = max(quantity.readings, *(len(each.readings) for each in points))
    apart = width <= _READING_COLUMNS
    counted: list[Text] = [
        _NTH.format(number=number + 1) for number in range(width if apart else 0)
    ]
    rows = []
    for each in points:
        values = [f"{value:.12g}" for value in each.readings]
        cells = values + [""] * (width - len(values)) if apart else [" ".join(values)]
        rows.append((f"{each.set:g}", *cells, *_figures(each)))
    headings = (_SET, *(counted or [Phrase("Readings", "测得值")]), _MEAN, _ERROR, _REPEATABILITY)
    return Grid(headings, rows, _caption(quantity))


def budget(points: Sequence[Point]) -> Grid:
    """As in Annex C."""
    quantity = points[0].quantity
    placed = quantity is SPO2
    headings: Sequence[Text] = (
        _SET,
        Phrase("Simulator's tolerance", "模拟仪最大允许误差"),
        Phrase("u1 simulator", "u1 模拟仪"),
        Phrase("u2 resolution", "u2 分辨力"),
        Phrase("u3 repeatability", "u3 重复性"),
        *[Phrase("u4 placement", "u4 连接位置")] * placed,
        Phrase("uc combined", "uc 合成"),
        _EXPANDED,
    )
    rows = []
    for each in points:
        parts = each.budget
        standard = (parts.simulator, parts.resolution, parts.repeatability)
        standard_and_total = (*standard, *[parts.placement] * placed, parts.combined)
        shown = [fixed(value, 3) for value in standard_and_total]
        rows.append((f"{each.set:g}", f"±{each.tolerance:.4g}", *shown, _expanded(each)))
    return Grid(headings, rows, _BUDGET.format(title=quantity.title, unit=quantity.unit))


def plot(points: Sequence[Point]) -> Plot:
    quantity = points[0].quantity
    bounded = [(each, total) for each in points if (total := each.uncertainty) is not None]
    gap = float("nan")
    bars = Series(
        [x for each, _ in bounded for x in (each.set, each.set, gap)],
        [y for each, total in bounded for y in (each.error - total, each.error + total, gap)],
        f"±{_EXPANDED}",
        "line",
    )
    errors = Series([each.set for each in points], [each.error for each in points], _ERROR)
    return Plot(
        _PLOT.format(title=quantity.title),
        _WITH_UNIT.format(name=_SET, unit=quantity.unit),
        _WITH_UNIT.format(name=_ERROR, unit=quantity.unit),
        [errors, bars] if bounded else [errors],
        [Rule(0, dashed=False)],
        x_shows=quantity.least_range,
    )


def _caption(quantity: Quantity) -> Phrase:
    held, value = HELD[quantity]
    name = _HELD_NAME.get(quantity, held.title)
    return _CAPTION.format(
        title=quantity.title, unit=quantity.unit, held=name, value=held.amount(value)
    )


def _figures(point: Point) -> tuple[str, str, str]:
    """To the last decimal place of U, and at least to one."""
    total = point.reported_uncertainty
    decimals = max(1, 1 - total.adjusted()) if total else 1
    return (
        fixed(point.mean, decimals),
        fixed(point.error, decimals, signed=True),
        fixed(point.repeatability, decimals),
    )


def _expanded(point: Point) -> str:
    return NO_VALUE if (total := point.reported_uncertainty) is None else f"{total:f}"


def _range(calibration: Calibration, quantity: Quantity) -> Phrase:
    coverage = calibration.coverage(quantity)
    finding = _COVERED if coverage.covered else _NOT_SHOWN
    said = [finding.format(span=quantity.span(quantity.least_range))]
    for phrase, bounds in ((_SETS, coverage.sets), (_OBSERVED, coverage.observed)):
        if bounds:
            said.append(phrase.format(span=quantity.span(bounds)))
    return joined(said, SEMICOLON)
