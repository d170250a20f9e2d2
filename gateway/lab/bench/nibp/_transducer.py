"""The pressure transducer's error, static and dynamic (4.5.4), and its repeatability (4.5.3)."""

import math
from collections.abc import Sequence

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Mask, Sheet
from gateway.lab.bench._findings import Finding, short_grid
from gateway.lab.bench._times import read_times
from gateway.lab.bench.nibp._comparison import (
    DIRECTION,
    FALLING,
    RISING,
    Comparison,
    read_comparison,
)
from gateway.lab.bench.nibp._setup import GAUGE_ERROR_MMHG, NEAR_LEVEL_MMHG, Setup
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, fixed, joined
from gateway.tables._table import Numbers

_ERROR_MMHG, _RANGE_MMHG = 3, 4
_STEP_MMHG = 30
_RUNS = 10
_SLOWEST, _FASTEST = 2, 4  # mmHg/s, in the dynamic test

_RISING, _FALLING = Phrase("Rising", "升压"), Phrase("Falling", "降压")
_REFERENCE = Phrase("Reference (mmHg)", "基准压力（mmHg）")
_ERROR = Phrase("Error (mmHg)", "误差（mmHg）")
_WITHIN = Phrase("{which} error within ±3 mmHg", "{which}误差不超过 ±3 mmHg")
_LARGEST = Phrase(
    "{error} mmHg at {at:.1f} mmHg, the largest of {count}",
    "{count} 个示值中最大误差 {error} mmHg，位于 {at:.1f} mmHg",
)
_NONE = Phrase("no readings", "无示值")
_STEPS = Phrase(
    "Falling from {top:g} mmHg in steps of at most 30 mmHg",
    "自 {top:g} mmHg 起降压，步长不大于 30 mmHg",
)
_STEPS_WERE = Phrase(
    "from {high:.1f} to {low:.1f} mmHg, in steps of up to {step:.1f}",
    "从 {high:.1f} mmHg 至 {low:.1f} mmHg，最大步长 {step:.1f}",
)
_RATE = Phrase("Falling at 3 ± 1 mmHg/s", "降压速度为 3 ± 1 mmHg/s")
_RATE_WAS = Phrase(
    "{rate} mmHg/s; in each third, {thirds}", "{rate} mmHg/s；前、中、后三段为 {thirds}"
)
_RANGE = Phrase(
    "10 readings at {level:g} mmHg within 4 mmHg of each other",
    "{level:g} mmHg 处 10 次示值的极差不大于 4 mmHg",
)
_RANGE_WAS = Phrase(
    "a range of {range:.2f} mmHg in {count} readings", "{count} 次示值，极差 {range:.2f} mmHg"
)
_ELSEWHERE = Phrase("Readings at other levels within 4 mmHg", "其他测量点的极差不大于 4 mmHg")
_BY_ORDER = Phrase(
    "Rising and falling were told from the order of the rows.", "升压与降压按各行的先后顺序判定。"
)
_CAPTION = Phrase("The error of each reading, and the limits.", "各示值的误差及其限值。")
_POINT_HEADINGS = (Phrase("Direction", "方向"), _REFERENCE, Phrase("Reading", "示值"), _ERROR)
_LEVEL_HEADINGS = (
    _REFERENCE,
    Phrase("Readings", "次数"),
    Phrase("Lowest error", "误差最小值"),
    Phrase("Highest error", "误差最大值"),
    Phrase("Range (mmHg)", "极差（mmHg）"),
)


def transducer(sheet: Sheet, setup: Setup) -> Finding:
    table = read_comparison(sheet, setup)
    if not any(role.filled(sheet) for role in (DIRECTION, RISING, FALLING)):
        sheet.notes.append(_BY_ORDER)
    return _accuracy(table, setup)


def dynamic(sheet: Sheet, setup: Setup) -> Finding:
    times_s = read_times(sheet, setup.rate_hz)
    table = read_comparison(sheet, setup)
    # Not the waits at either end.
    low, high = table.reference.min() + GAUGE_ERROR_MMHG, table.reference.max() - GAUGE_ERROR_MMHG
    during = table.falling & (table.reference > low) & (table.reference < high)
    at_s, mmhg = times_s[table.index[during]], table.reference[during]
    rate = _fall_rate(at_s, mmhg)
    thirds = list(map(_fall_rate, np.array_split(at_s, 3), np.array_split(mmhg, 3)))
    steady = all(at_most(_SLOWEST, each) and at_most(each, _FASTEST) for each in thirds)
    result = Result.PASS if steady else Result.NOT_EXERCISED
    evidence = _RATE_WAS.format(rate=fixed(rate), thirds=joined(map(fixed, thirds)))
    found = _accuracy(table, setup)
    # The test has no rise, so none is missed.
    checks = [each for each in found.checks if each.result is not Result.NOT_PROVIDED]
    checks.append(Check("dynamic_rate", _RATE, "5.5.4", result, evidence))
    return Finding(checks, found.blocks, {"rate_mmhg_per_s": rate, **found.figures})


def _fall_rate(times_s: Numbers, mmhg: Numbers) -> float:
    if not times_s.size or not np.ptp(times_s):
        return math.nan
    return -float(np.polyfit(times_s - times_s[0], mmhg, 1)[0])


def repeatability(sheet: Sheet, setup: Setup) -> Finding:
    table = read_comparison(sheet, setup)
    order = np.argsort(table.levels, kind="stable")
    levels, firsts, counts = np.unique(table.levels[order], return_index=True, return_counts=True)
    # Of the errors, so that a reference that is set a little differently each time adds nothing.
    lows, highs = (each.reduceat(table.errors[order], firsts) for each in (np.minimum, np.maximum))
    found = np.column_stack([levels, counts, lows, highs, highs - lows]).tolist()
    ranges = {level: (int(count), spread) for level, count, _, _, spread in found}
    checks = []
    for level in reversed(setup.levels_mmhg):
        count, spread = ranges.pop(level, (0, 0.0))
        title = _RANGE.format(level=level)
        checks.append(_range(f"repeatability_{level}", title, table, count, spread, _RUNS))
    if repeated := [each for each in ranges.values() if each[0] > 1]:
        count, spread = max(repeated, key=lambda each: each[1])
        checks.append(_range("repeatability_other", _ELSEWHERE, table, count, spread, 2))
    every = np.ones(len(table.errors), dtype=np.bool_)
    checks.append(_error("repeatability_error", Phrase("Every", "所有示值"), table, every))
    rows = (
        (
            f"{at:g}",
            f"{count:.0f}",
            fixed(low, signed=True),
            fixed(high, signed=True),
            fixed(spread),
        )
        for at, count, low, high, spread in found
    )
    figures = {
        "max_range_mmhg": float((highs - lows).max()),
        "limit_mmhg": _RANGE_MMHG,
        "max_error_mmhg": _largest(table, every),
        "levels": [
            {"level_mmhg": at, "readings": int(count), "range_mmhg": spread}
            for at, count, _, _, spread in found
        ],
    }
    plot = _plot([Series(table.reference, table.errors)])
    return Finding(checks, [short_grid(_LEVEL_HEADINGS, rows, len(found)), plot], figures)


def _accuracy(table: Comparison, setup: Setup) -> Finding:
    ways = {"rising": (_RISING, ~table.falling), "falling": (_FALLING, table.falling)}
    checks = [_error(f"transducer_{way}", name, table, at) for way, (name, at) in ways.items()]
    points = np.column_stack([table.falling, table.reference, table.reading, table.errors])
    listed = points[np.argsort(table.falling, kind="stable")].tolist()
    rows = (
        (_FALLING if down else _RISING, fixed(at, 1), fixed(read, 1), fixed(error, signed=True))
        for down, at, read, error in listed
    )
    series = [Series(table.reference[at], table.errors[at], name) for name, at in ways.values()]
    figures = {
        "max_error_mmhg": _largest(table, table.falling | ~table.falling),
        **{f"max_{way}_error_mmhg": _largest(table, at) for way, (_, at) in ways.items()},
        "limit_mmhg": _ERROR_MMHG,
        "points": [
            {
                "direction": "falling" if down else "rising",
                "reference_mmhg": at,
                "reading_mmhg": read,
                "error_mmhg": error,
            }
            for down, at, read, error in listed
        ],
    }
    blocks = (_plot(series), short_grid(_POINT_HEADINGS, rows, len(listed)))
    return Finding([*checks, _steps(table, setup.top_mmhg)], blocks, figures)


def _largest(table: Comparison, which: Mask) -> float:
    """With its sign."""
    errors = table.errors[which]
    return float(errors[np.abs(errors).argmax()]) if errors.size else math.nan


def _error(name: str, words: Phrase, table: Comparison, which: Mask) -> Check:
    title = _WITHIN.format(which=words)
    if not which.any():
        return Check(name, title, "4.5.4", Result.NOT_PROVIDED, _NONE)
    error = _largest(table, which)
    at = table.reference[which][np.abs(table.errors[which]).argmax()]
    evidence = _LARGEST.format(count=which.sum(), error=fixed(error, signed=True), at=at)
    result = Result.of(table.scale.allows(abs(error), _ERROR_MMHG))
    return Check(name, title, "4.5.4", result, evidence)


def _steps(table: Comparison, top_mmhg: float) -> Check:
    title = _STEPS.format(top=top_mmhg)
    if not table.falling.any():
        return Check("transducer_steps", title, "5.5.4", Result.NOT_EXERCISED, _NONE)
    # The fall begins at the top of the rise.
    levels = np.unique(np.append(table.reference[table.falling], table.reference.max()))
    step = float(np.diff(levels).max(initial=0))
    covered = levels[-1] >= top_mmhg - NEAR_LEVEL_MMHG and at_most(
        max(step, levels[0]), _STEP_MMHG + GAUGE_ERROR_MMHG
    )
    evidence = _STEPS_WERE.format(high=levels[-1], low=levels[0], step=step)
    result = Result.PASS if covered else Result.NOT_EXERCISED
    return Check("transducer_steps", title, "5.5.4", result, evidence)


def _range(
    name: str, title: Phrase, table: Comparison, count: int, spread: float, needed: int
) -> Check:
    within = table.scale.allows(spread, _RANGE_MMHG)
    result = Result.NOT_EXERCISED if within and count < needed else Result.of(within)
    evidence = _RANGE_WAS.format(range=spread, count=count) if count else _NONE
    return Check(name, title, "4.5.3", result, evidence)


def _plot(series: Sequence[Series]) -> Plot:
    limits = [Rule(each, f"{each:+} mmHg") for each in (_ERROR_MMHG, -_ERROR_MMHG)]
    drawn = [each for each in series if np.size(each.x)]
    return Plot(_CAPTION, _REFERENCE, _ERROR, drawn, [*limits, Rule(0, dashed=False)])
