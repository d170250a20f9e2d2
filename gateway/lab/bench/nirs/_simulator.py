"""Readings on an optical simulator, at the points of 4.2.3.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import fmean

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding, short_grid
from gateway.lab.bench._roles import LARGEST, Role, side_by_side
from gateway.lab.bench.nirs._setup import (
    QUANTITIES,
    RSO2,
    Accuracy,
    Quantity,
    Setup,
    quantity_named,
    refuse_fractions,
    room_checks,
    undeclared,
)
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Block, Check, Paragraph, Result
from gateway.lab.report._words import Phrase, fixed, joined
from gateway.tables._layout import quoted

QUANTITY = Role("quantity", "parameter|metric|参数|项目")
SET = Role("set", "set_?(value|point)|setting|simulator|设定值?")
READING = Role("reading", "device|measured|displayed|示值|读数|测量值", numbered=True)

_UNKNOWN = Phrase("{text} is none of the five quantities", "{text} 不是五个被测参数之一")
_CARRIED_DOWN = Phrase(
    "A row with no quantity was given that of the row above.", "未填写参数的行沿用上一行的参数。"
)
_POINTS = Phrase("{symbol} is read at {points}", "{symbol} 测量点：{points}")
_MISSING = Phrase("no reading at {points}", "缺少测量点 {points}")
_ALL = Phrase("each has a reading", "各点均有示值")
_ABSENT = Phrase("the table has none", "表中无此参数")
_DECLARED = Phrase("{symbol} is within the declared accuracy", "{symbol} 符合声称的准确度")
_WITHIN = Phrase("{symbol} is within the declared ±{limit}", "{symbol} 误差不超过声称的 ±{limit}")
_OF_SET = Phrase("{share:g} % of the set value", "{share:g} %（相对设定值）")
_WORST = Phrase("worst error {error}, at {at}", "最不利误差 {error}，位于 {at}")
_SET, _ERROR = Phrase("Set value", "设定值"), Phrase("Error", "误差")
_HEADINGS = (
    Phrase("Quantity", "参数"),
    _SET,
    Phrase("Readings", "次数"),
    Phrase("Mean reading", "示值平均值"),
    _ERROR,
    Phrase("Largest error", "最大误差"),
)
_AXIS = Phrase("{what} ({unit})", "{what}（{unit}）")
_CAPTION = Phrase("Reading less set value, for {symbols}.", "{symbols} 的示值与设定值之差。")
_NOT_TISSUE = Phrase(
    "A simulator tests the electronics and the algorithm, not accuracy in tissue. The table does"
    " not show the 12 s at zero before each series of changes.",
    "模拟器只检验电路和算法，不能证明在人体组织上的准确性。"
    "表格无法反映每组变化量测试前是否在零点等待了 12 s。",
)


@dataclass(frozen=True, slots=True)
class _Point:
    quantity: Quantity
    set: float
    readings: int
    mean: float
    max_error: float  # of one reading, with its sign

    @property
    def error(self) -> float:
        return self.mean - self.set


def simulator(sheet: Sheet, setup: Setup) -> Finding:
    points = _read(sheet)
    checks = []
    for quantity in QUANTITIES:
        own = [each for each in points if each.quantity is quantity]
        accuracy = setup.accuracy.get(quantity.name)
        checks.append(_coverage(quantity, own, claimed=bool(accuracy)))
        if own:
            checks.append(_accuracy(quantity, own, accuracy))
    blocks: list[Block] = [short_grid(_HEADINGS, map(_row, points), len(points))]
    for unit in dict.fromkeys(each.quantity.unit for each in points):
        blocks.append(_plot([each for each in points if each.quantity.unit == unit], setup))
    fields = ("set", "readings", "mean", "error", "max_error")
    listed = [
        {"quantity": each.quantity.name, **{name: getattr(each, name) for name in fields}}
        for each in points
    ]
    return Finding(
        checks,
        [*blocks, Paragraph(_NOT_TISSUE)],
        {"points": listed},
        judged=bool(setup.accuracy),
        conditions=room_checks(setup, "4.2.1"),
    )


def _read(sheet: Sheet) -> list[_Point]:
    cells = sheet.texts(QUANTITY.need(sheet), required=False)
    texts = list(accumulate(cells, _unmerged))
    if texts != cells:
        sheet.notes.append(_CARRIED_DOWN)
    named = {text: quantity_named(text) for text in set(texts)}
    unknown = np.array([named[each] is None for each in texts])
    sheet.exclude(unknown, lambda index: _UNKNOWN.format(text=quoted(texts[index])))
    sets = sheet.numbers(SET.need(sheet), -LARGEST, LARGEST)
    columns = [
        sheet.numbers(name, -LARGEST, LARGEST, required=False) for name in READING.need_all(sheet)
    ]
    readings = side_by_side(sheet, columns)
    sheet.require()
    grouped: dict[Quantity | None, dict[float, list[float]]] = {each: {} for each in QUANTITIES}
    for index, column in np.argwhere(np.isfinite(readings) & sheet.kept[:, None]).tolist():
        at_point = grouped[named[texts[index]]].setdefault(float(sets[index]), [])
        at_point.append(float(readings[index, column]))
    refuse_fractions(sheet, RSO2.name, np.array([*grouped[RSO2]]))
    return [
        _Point(quantity, at, len(read), fmean(read), max((each - at for each in read), key=abs))
        for quantity in QUANTITIES
        for at, read in sorted(grouped[quantity].items())
    ]


def _unmerged(above: str, cell: str) -> str:
    return cell or above


def _coverage(quantity: Quantity, points: Sequence[_Point], *, claimed: bool) -> Check:
    read = {round(each.set, 6) for each in points}
    missing = [f"{each:g}" for each in quantity.points if each not in read]
    result, evidence = Result.PASS, _ALL
    if not points:
        # Many oximeters show only the saturation; but what is claimed must be shown.
        result, evidence = Result.NOT_EXERCISED if claimed else Result.NOT_PROVIDED, _ABSENT
    elif missing:
        result, evidence = Result.NOT_EXERCISED, _MISSING.format(points=joined(missing))
    wanted = quantity.with_unit(", ".join(f"{each:g}" for each in quantity.points))
    title = _POINTS.format(symbol=quantity.symbol, points=wanted)
    return Check(f"{quantity.name}_points", title, quantity.clause, result, evidence)


def _accuracy(quantity: Quantity, points: Sequence[_Point], accuracy: Accuracy | None) -> Check:
    name = f"{quantity.name}_accuracy"
    if not accuracy:
        return undeclared(name, _DECLARED.format(symbol=quantity.symbol), quantity.clause)
    # A share of zero is no limit, and zero is only where a series starts.
    judged = [each for each in points if accuracy.at(each.set)] or points
    worst = max(judged, key=lambda each: abs(each.max_error) - accuracy.at(each.set))
    absolute = quantity.with_unit(f"{accuracy.amount:g}")
    limit = _OF_SET.format(share=accuracy.amount) if accuracy.relative else absolute
    evidence = _WORST.format(
        error=quantity.with_unit(fixed(worst.max_error, quantity.decimals, signed=True)),
        at=quantity.with_unit(f"{worst.set:g}"),
    )
    result = Result.of(at_most(abs(worst.max_error), accuracy.at(worst.set)))
    title = _WITHIN.format(symbol=quantity.symbol, limit=limit)
    return Check(name, title, quantity.clause, result, evidence)


def _row(point: _Point) -> list[Phrase | str]:
    decimals = point.quantity.decimals
    errors = [fixed(each, decimals, signed=True) for each in (point.error, point.max_error)]
    mean = fixed(point.mean, decimals)
    return [point.quantity.label, f"{point.set:g}", str(point.readings), mean, *errors]


def _plot(points: Sequence[_Point], setup: Setup) -> Plot:
    """Of quantities that share a unit."""
    quantities = list(dict.fromkeys(each.quantity for each in points))
    series, limits = [], set()
    for quantity in quantities:
        own = [each for each in points if each.quantity is quantity]
        series.append(Series([p.set for p in own], [p.error for p in own], quantity.symbol))
        if (accuracy := setup.accuracy.get(quantity.name)) and not accuracy.relative:
            limits |= {accuracy.amount, -accuracy.amount}
    unit = quantities[0].unit
    x_label, y_label = (_AXIS.format(what=w, unit=unit) if unit else w for w in (_SET, _ERROR))
    rules = [Rule(0, dashed=False), *(Rule(each, f"{each:+g} {unit}") for each in sorted(limits))]
    caption = _CAPTION.format(symbols=joined(each.symbol for each in quantities))
    return Plot(caption, x_label, y_label, series, rules)
