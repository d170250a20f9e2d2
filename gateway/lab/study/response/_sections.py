"""The tables and plots of the report on response, in the terms of Annex GG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from gateway.lab.bench._times import TIME_AXIS, broken_at_gaps
from gateway.lab.bench.nirs._response import longest_step_s
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Block, Grid, Paragraph, Section
from gateway.lab.report._words import NO_VALUE, Phrase, Text, fixed
from gateway.lab.study._cells import some
from gateway.lab.study.response._desaturations import Desaturation, Remark

_MOST_ROWS, _MOST_PLOTS = 40, 6


@dataclass(frozen=True, slots=True)
class Figure:
    key: str  # in JSON
    words: Phrase
    symbol: str
    of: Callable[[Desaturation], float]

    def measured(self, found: Sequence[Desaturation]) -> list[float]:
        return [value for value in map(self.of, found) if math.isfinite(value)]

    def largest(self, found: Sequence[Desaturation]) -> float:
        return max(self.measured(found), default=math.nan)

    def worst(self, found: Sequence[Desaturation]) -> float:
        """A depth that is overshot is an error too, while an early alarm is no delay."""
        size = abs if self.key == "depth_error" else float
        return max(self.measured(found), key=size, default=math.nan)


FIGURES = (
    Figure("lag_s", Phrase("Time lag", "时间延迟"), "δ (s)", lambda d: d.fidelity.lag_s),
    Figure(
        "depth_error",
        Phrase("Depth error", "血氧饱和度偏差值"),
        "Δ (%)",
        lambda d: d.fidelity.depth_error,
    ),
    Figure(
        "alarm_condition_delay_s",
        Phrase("Alarm condition delay", "报警状态延迟"),
        "t2-t1 (s)",
        lambda d: d.delays.condition_s,
    ),
    Figure(
        "alarm_signal_delay_s",
        Phrase("Alarm signal generation delay", "报警信号产生延迟"),
        "t3-t2 (s)",
        lambda d: d.delays.signal_s,
    ),
    Figure(
        "alarm_delay_s",
        Phrase("Overall alarm delay", "报警系统总延迟"),
        "t3-t1 (s)",
        lambda d: d.delays.total_s,
    ),
)
_REMARKS = {
    Remark.NOT_FOLLOWED: Phrase(
        "the display does not fall through any level that SaO2 does, so there is no lag to take",
        "显示值未随 SaO2 下降，无法测量时间延迟",
    ),
    Remark.GAP: Phrase(
        "readings are missing for a time, which may hide the lowest one",
        "有一段时间没有读数，可能漏记最低值",
    ),
    Remark.CUT_SHORT: Phrase(
        "the display may still be falling when the recording ends or the next fall begins",
        "记录结束或下一次下降开始时，显示值可能仍在下降",
    ),
    Remark.STARTS_BELOW: Phrase(
        "SaO2 or the display starts below the alarm limit", "SaO2 或显示值起始时已低于报警限值"
    ),
    Remark.NEVER_SHOWN: Phrase(
        "SaO2 goes below the alarm limit, and the display does not",
        "SaO2 已低于报警限值，而显示值未低于该限值",
    ),
    Remark.NO_ALARM: Phrase(
        "SaO2 goes below the alarm limit, and there is no alarm signal",
        "SaO2 已低于报警限值，但未产生报警信号",
    ),
    Remark.ALREADY_ON: Phrase("the alarm is already on at the start", "起始时已存在报警信号"),
    Remark.EARLY_ALARM: Phrase(
        "the alarm comes while the display is not yet below the limit; check --limit",
        "显示值尚未低于限值即产生报警信号，请核对 --limit",
    ),
}
_REMARKED = Phrase("Desaturation {which}: {what}.", "第 {which} 次下降：{what}。")
_FIRST = Phrase(
    "The first {shown} of {count:,}; --json lists them all",
    "共 {count:,} 次，列出前 {shown} 次；--json 列出全部",
)
_CAPTION = Phrase("Desaturation {number}{run}.", "第 {number} 次下降{run}。")
_OF_RUN = Phrase(" ({name})", "（{name}）")


def overall_section(found: Sequence[Desaturation]) -> Section:
    rows: list[list[Text]] = []
    for figure in FIGURES:
        values = figure.measured(found)
        spread = (fmean(values), min(values), max(values)) if values else (math.nan,) * 3
        rows.append([figure.words, figure.symbol, str(len(values)), *map(_tenths, spread)])
    headings: list[Text] = ["", "", Phrase("Measured", "测得次数"), Phrase("Mean", "平均值")]
    headings += [Phrase("Least", "最小值"), Phrase("Largest", "最大值")]
    return Section(Phrase("Response", "响应特性"), [Grid(headings, rows), *_remarks(found)])


def each_section(found: Sequence[Desaturation]) -> Section:
    has_runs = any(each.rows.name for each in found)
    headings: list[Text] = [Phrase("No.", "序号"), *[Phrase("Run", "试验")] * has_runs]
    headings += [Phrase("At (s)", "时刻（s）"), Phrase("Lowest SaO2", "SaO2 最低值")]
    headings += [Phrase("Lowest SpO2", "SpO2 最低值"), *(each.symbol for each in FIGURES)]
    rows = [
        [
            str(number),
            *[each.rows.name or NO_VALUE] * has_runs,
            *map(_tenths, (each.fidelity.at_s, each.fidelity.lowest_sao2)),
            _tenths(each.fidelity.lowest_spo2),
            *(_tenths(figure.of(each)) for figure in FIGURES),
        ]
        for number, each in enumerate(found[:_MOST_ROWS], 1)
    ]
    caption = _FIRST.format(shown=_MOST_ROWS, count=len(found)) if found[_MOST_ROWS:] else None
    return Section(Phrase("Each desaturation", "各次下降"), [Grid(headings, rows, caption)])


def plot_section(found: Sequence[Desaturation], limit: float) -> Section:
    blocks: list[Block] = [_plot(each, n, limit) for n, each in enumerate(found[:_MOST_PLOTS], 1)]
    if found[_MOST_PLOTS:]:
        words = Phrase("The first {shown} are drawn.", "仅绘出前 {shown} 次。")
        blocks.insert(0, Paragraph(words.format(shown=_MOST_PLOTS)))
    return Section(Phrase("Curves", "响应曲线"), blocks, in_summary=False)


def _remarks(found: Sequence[Desaturation]) -> list[Paragraph]:
    paragraphs = []
    for remark, words in _REMARKS.items():
        if which := [str(n) for n, each in enumerate(found, 1) if remark in each.remarks]:
            paragraphs.append(Paragraph(_REMARKED.format(which=some(which), what=words)))
    return paragraphs


def _plot(each: Desaturation, number: int, limit: float) -> Plot:
    rows, fidelity, delays = each.rows, each.fidelity, each.delays
    longest_s = longest_step_s(rows.times_s)
    curves = ((rows.sao2, "SaO2"), (rows.spo2, Phrase("Displayed SpO2", "SpO2 显示值")))
    series = [Series(*broken_at_gaps(rows.times_s, y, longest_s), n, "line") for y, n in curves]
    if math.isfinite(fidelity.lag_s):
        ends = [fidelity.at_s, fidelity.at_s + fidelity.lag_s]
        series.append(Series(ends, [fidelity.level] * 2, Phrase("Ends of δ", "δ 的起止点")))
    moments = enumerate((delays.t1_s, delays.t2_s, delays.t3_s), 1)
    return Plot(
        _CAPTION.format(number=number, run=_OF_RUN.format(name=rows.name) if rows.name else ""),
        TIME_AXIS,
        Phrase("Saturation (%)", "血氧饱和度（%）"),
        series,
        [
            Rule(limit, Phrase("Alarm limit {at:g}", "报警限值 {at:g}").format(at=limit)),
            *(Rule(at_s, f"t{n}", "x") for n, at_s in moments),
        ],
    )


def _tenths(value: float) -> str:
    return fixed(value, 1)
