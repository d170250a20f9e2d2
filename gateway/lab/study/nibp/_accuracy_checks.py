"""Methods 1 and 2 as checks."""

import math

from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, fixed, fixed_over
from gateway.lab.study.nibp._columns import PRESSURES
from gateway.lab.study.nibp._methods import MEAN_LIMIT, SD_LIMIT, Accuracy

_METHOD_1 = Phrase(
    "{pressure}, method 1: mean within ±5 and SD at most 8 mmHg",
    "{pressure}，方法 1：平均差在 ±5 mmHg 内，标准偏差不大于 8 mmHg",
)
_METHOD_2 = Phrase(
    "{pressure}, method 2: SD of subjects' means within table G.1",
    "{pressure}，方法 2：受试者均值的标准偏差符合表 G.1",
)
_FOUND = Phrase("mean {mean}, SD {sd} mmHg", "平均差 {mean} mmHg，标准偏差 {sd} mmHg")
_LIMITED = Phrase("{found}; limit {limit}", "{found}；上限 {limit} mmHg")
_REJECTED = Phrase("{found}; no SD is allowed at this mean", "{found}；平均差已超出表 G.1 的范围")
_ABSENT = Phrase("no columns for it", "表中没有相应的列")


def accuracy_checks(results: dict[str, Accuracy], invasive: bool) -> list[Check]:
    """An invasive reference adds the mean pressure, and has no method 2 (G.2)."""
    checks = []
    for key in PRESSURES if invasive else ("systolic", "diastolic"):
        pressure, found = PRESSURES[key][1], results.get(key)
        methods = [("method1", _METHOD_1, "G.2" if invasive else "G.1.1", _first)]
        methods += [] if invasive else [("method2", _METHOD_2, "G.1.2", _second)]
        for name, title, clause, judge in methods:
            outcome = judge(found) if found else (Result.NOT_PROVIDED, _ABSENT)
            checks.append(Check(f"{key}.{name}", title.format(pressure=pressure), clause, *outcome))
    return checks


def _first(found: Accuracy) -> tuple[Result, Phrase]:
    return Result.of(found.method1), _figures(found.mean, found.sd, SD_LIMIT)


def _second(found: Accuracy) -> tuple[Result, Phrase]:
    mean, sd, limit = found.subject_mean, found.subject_sd, found.subject_sd_limit
    if limit is None:
        return Result.FAIL, _REJECTED.format(found=_figures(mean, sd, math.inf))
    # The limit is interpolated, so a near miss needs more decimals of both.
    decimals = 4 if not found.method2 and fixed(sd) == fixed(limit) else 2
    figures = _FOUND.format(mean=fixed(mean, signed=True), sd=fixed(sd, decimals))
    return Result.of(found.method2), _LIMITED.format(found=figures, limit=fixed(limit, decimals))


def _figures(mean: float, sd: float, sd_limit: float) -> Phrase:
    return _FOUND.format(
        mean=fixed_over(mean, MEAN_LIMIT, signed=True), sd=fixed_over(sd, sd_limit)
    )
