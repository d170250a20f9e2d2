"""An occlusion's tables and curves."""

from collections.abc import Mapping

import numpy as np

from gateway.lab.bench._times import TIME_AXIS, broken_at_gaps
from gateway.lab.bench.nirs._response import Window, longest_step_s
from gateway.lab.bench.nirs._setup import DELTA_HB, DELTA_HBO2, RSO2, Quantity
from gateway.lab.report._figures import Band, Plot, Rule, Series
from gateway.lab.report._parts import Block, Facts, Grid, Paragraph
from gateway.lab.report._words import NO_VALUE, Phrase, Text, fixed
from gateway.tables._table import Numbers

_ORIGINS = {
    "given": Phrase("given", "由用户给出"),
    "cuff": Phrase("read from the cuff's pressure", "取自袖带压记录"),
    "curve": Phrase(
        "estimated from the curve, so the slopes are rough; give --inflate and --release if known",
        "根据曲线估计，斜率仅供参考；如已知，请用 --inflate 和 --release 给出",
    ),
}
_BASELINE = Phrase("Baseline", "基线")
# Each metric's name, unit and window.
_METRICS = {
    "baseline": (_BASELINE, "%", "baseline"),
    "down_slope_pct_per_min": (Phrase("Desaturation slope", "去饱和斜率"), "%/min", "fall"),
    "end_occlusion": (Phrase("End of occlusion", "阻断末值"), "%", "end"),
    "minimum": (Phrase("Minimum", "最低值"), "%", "low"),
    "up_slope_pct_per_s": (Phrase("Recovery slope", "恢复斜率"), "%/s", "rise"),
    "peak": (Phrase("Peak", "峰值"), "%", "recovery"),
    "time_to_peak_s": (Phrase("Time to peak", "达峰时间"), "s", "recovery"),
    "overshoot": (Phrase("Overshoot", "过冲"), "%", "recovery"),
    "hyperaemic_area_pct_min": (Phrase("Hyperaemic area", "反应性充血面积"), "%·min", "recovery"),
}
_METRIC_HEADINGS = (
    Phrase("Metric", "指标"),
    Phrase("Value", "数值"),
    Phrase("Unit", "单位"),
    Phrase("Read from (s)", "取值区间（s）"),
)
_WINDOW = Phrase("{start:.0f} to {end:.0f}", "{start:.0f}～{end:.0f}")
_CUT = Phrase("{window}, cut short", "{window}，已截短")
_CONVENTION = Phrase(
    "The standard asks only that the response be observed. The metrics and their windows are"
    " Vitalgate's convention, and have no limits.",
    "标准只要求定性观察。以上指标及其取值区间为 Vitalgate 的约定，没有限值。",
)
_FALLS, _RISES = Phrase("falls", "下降"), Phrase("rises", "上升")
_EXPECTED = {RSO2: _FALLS, DELTA_HBO2: _FALLS, DELTA_HB: _RISES}
_CHANGE_HEADINGS = (
    Phrase("Quantity", "参数"),
    Phrase("Change from baseline to end of occlusion", "阻断末相对基线的变化"),
    Phrase("In living tissue it", "活体组织中应"),
)
_CAPTION = Phrase(
    "Saturation, and where the metrics were read.", "血氧饱和度曲线及各指标的取值位置。"
)


def timing(origin: str, cuff_s: tuple[float, float], cuff_mmhg: float) -> Facts:
    pairs: list[tuple[Text, Text]] = [
        (Phrase("Inflation", "加压时刻"), f"{fixed(cuff_s[0], 1)} s"),
        (Phrase("Release", "释放时刻"), f"{fixed(cuff_s[1], 1)} s"),
        (Phrase("These times are", "时刻来源"), _ORIGINS[origin]),
    ]
    if np.isfinite(cuff_mmhg):
        label = Phrase("Cuff pressure (200 mmHg is asked for)", "袖带压（要求 200 mmHg）")
        pairs.append((label, f"{fixed(cuff_mmhg, 0)} mmHg"))
    return Facts(pairs)


def metrics(measured: Mapping[str, float], at: Mapping[str, Window]) -> list[Block]:
    rows = [
        (label, fixed(measured[name]), unit, _span(at[window]))
        for name, (label, unit, window) in _METRICS.items()
    ]
    return [Grid(_METRIC_HEADINGS, rows), Paragraph(_CONVENTION)]


def cut_short(at: Mapping[str, Window]) -> list[str]:
    """The metrics that were read from only part of their window."""
    return [name for name, (*_, each) in _METRICS.items() if at[each].usable and at[each].cut]


def changes(by_quantity: Mapping[Quantity, float]) -> Grid:
    rows = [
        (each.label, fixed(change, each.decimals, signed=True), _EXPECTED.get(each, NO_VALUE))
        for each, change in by_quantity.items()
    ]
    return Grid(_CHANGE_HEADINGS, rows)


def saturation_plot(
    times_s: Numbers,
    values: Numbers,
    cuff_s: tuple[float, float],
    at: Mapping[str, Window],
    measured: Mapping[str, float],
) -> Plot:
    series = [_curve(times_s, values, RSO2)]
    if fits := [_fitted(at[name]) for name in ("fall", "rise") if at[name].usable]:
        ends_s, ends = np.hstack(fits)
        series.append(Series(ends_s, ends, Phrase("Fitted slopes", "拟合斜率"), "line"))
    low_s = at["low"].measure(lambda times, low: times[low.argmin()])
    extremes_s = [low_s, cuff_s[1] + measured["time_to_peak_s"]]
    label = Phrase("Minimum and peak", "最低值与峰值")
    series.append(Series(extremes_s, [measured["minimum"], measured["peak"]], label))
    rules = [Rule(measured["baseline"], _BASELINE)]
    return Plot(_CAPTION, TIME_AXIS, RSO2.label, series, rules, [_band(cuff_s)])


def other_plots(
    times_s: Numbers, channels: Mapping[Quantity, Numbers], cuff_s: tuple[float, float]
) -> list[Plot]:
    """One for each unit."""
    plots = []
    for unit in dict.fromkeys(each.unit for each in channels if each is not RSO2):
        alike = [each for each in channels if each.unit == unit]
        series = [_curve(times_s, channels[each], each) for each in alike]
        caption = (
            Phrase("Haemoglobin.", "血红蛋白变化曲线。") if unit else Phrase("THI.", "THI 曲线。")
        )
        plots.append(Plot(caption, TIME_AXIS, unit or alike[0].symbol, series, (), [_band(cuff_s)]))
    return plots


def _span(window: Window) -> Text:
    if not window.usable:
        return NO_VALUE
    span = _WINDOW.format(start=window.start_s, end=window.end_s)
    return _CUT.format(window=span) if window.cut else span


def _band(cuff_s: tuple[float, float]) -> Band:
    return Band(*cuff_s, Phrase("Occlusion", "阻断"))


def _curve(times_s: Numbers, values: Numbers, quantity: Quantity) -> Series:
    times_s, values = times_s[np.isfinite(values)], values[np.isfinite(values)]
    return Series(
        *broken_at_gaps(times_s, values, longest_step_s(times_s)), quantity.symbol, "line"
    )


def _fitted(window: Window) -> Numbers:
    """The two ends of the line, and a gap."""
    ends_s = np.array([window.start_s, window.end_s, np.nan])
    return np.array([ends_s, window.mean + window.slope_per_s * (ends_s - window.times_s.mean())])
