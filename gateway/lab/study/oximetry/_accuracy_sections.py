"""The sections that the reports on SpO2 and on pulse rate have in common."""

import math
from collections.abc import Sequence

import numpy as np

from gateway.lab.report._closing import SIGNATURES
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Block, Facts, Grid, Paragraph, Section
from gateway.lab.report._words import NO_VALUE, Phrase, Text, fixed, joined
from gateway.lab.study.oximetry._accuracy import by_band, mean_modulation
from gateway.lab.study.oximetry._agreement import Agreement, Subjects
from gateway.lab.study.oximetry._intervals import Interval
from gateway.lab.study.oximetry._study import Condition, Part, Study, is_condition
from gateway.lab.study.oximetry._terms import (
    ALL_PAIRS,
    BIAS,
    COLUMN_WORDS,
    METHOD,
    NOT_RECORDED,
    PAIRS,
    SUBJECT,
    SUBJECTS,
    span_words,
)

_MOST_SUBJECTS = 40

_LIMITS = Phrase("95 % limits of agreement", "95 % 一致性限度")
_WITH_INTERVAL = Phrase(
    "{value} {unit} (95 % CI {interval})", "{value} {unit}（95 % 置信区间 {interval}）"
)
_AT = Phrase("{bias} at {at:g}", "{at:g} 处 {bias}")
_BY_BAND = Phrase("By reference value, {which}", "按参考值分段（{which}）")
_BY_GROUP = Phrase("By {name}, {which}", "按{name}分组（{which}）")
_PLOT = Phrase(
    "Modified Bland-Altman plot, {which}: {count:,} pairs. Points that coincide share a larger"
    " mark.",
    "改良 Bland-Altman 图（{which}）：{count:,} 个数据对。重合的点以较大的标记表示。",
)
_HOW = Phrase(
    "A difference is the device's reading minus the reference. Arms is the root of their mean"
    " square, Sres the scatter about the regression line, and local bias that line minus the"
    " reference (Annex CC). The limits of agreement are the mean bias ± 1.96 SD, where the SD has"
    " a part between subjects and a part within them, as Bland and Altman (2007) give it for a"
    " true value that varies. Confidence intervals treat the subject as the unit that was sampled;"
    " that of Arms is a seeded studentised bootstrap for 8 to 500 subjects, otherwise Student's t.",
    "差值为被测设备读数减去参考值。Arms 为差值的均方根，Sres 为数据相对于回归线的离散程度，"
    "局部偏差为回归线与参考值之差（附录 CC）。一致性限度为平均差 ± 1.96 倍标准差，"
    "该标准差按 Bland 和 Altman（2007）真值变化时的重复测量方法，由受试者间和受试者内两部分合成。"
    "置信区间以受试者为抽样单位；受试者为 8 至 500 名时，Arms 的置信区间采用固定种子的"
    "学生化自助法，否则采用 t 分布。",
)
_WORST = Phrase(
    "The {shown} of {count:,} subjects with the largest Arms; --json lists them all",
    "{count:,} 名受试者中 Arms 最大的 {shown} 名；--json 列出全部",
)


def accuracy_section(study: Study, edges: list[float]) -> Section:
    blocks: list[Block] = [_overall(study, edges), _bands(study, study.whole, ALL_PAIRS, edges)]
    if study.conditions:
        pooled = Phrase(
            "These figures pool every condition. Each is judged apart, by the figures below.",
            "以下结果汇总了全部试验状态；判定时各状态分别进行，数据见后。",
        )
        blocks.insert(0, Paragraph(pooled))
    return Section(Phrase("Accuracy", "准确度"), blocks)


def plot_section(study: Study) -> Section:
    plots = [_bland_altman(study, part, which) for which, part in study.parts.items()]
    return Section(Phrase("Differences against the reference", "差值与参考值的关系"), plots)


def breakdown_sections(study: Study, edges: list[float]) -> list[Section]:
    sections = []
    if study.conditions:
        title = Phrase("Motion and low perfusion", "运动与弱灌注")
        bands = [_bands(study, part, name.words, edges) for name, part in study.conditions.items()]
        rows = [(name.words, part.agreement) for name, part in study.conditions.items()]
        modulation = Facts([_modulation(*each) for each in study.conditions.items()])
        blocks: list[Block] = [_compared(study, "", rows), modulation, *bands]
        sections.append(Section(title, blocks))
    if study.groups:
        grids = [_groups(study, name) for name in study.groups]
        sections.append(Section(Phrase("Groups", "分组"), grids))
    if "subject" in study.sheet:
        title = Phrase("Each subject", "各受试者")
        sections.append(Section(title, [_subjects(study)], in_summary=False))
    return sections


def method_section(scope: Phrase) -> Section:
    return Section(METHOD, [Paragraph(_HOW), Paragraph(scope), SIGNATURES], in_summary=False)


def _overall(study: Study, edges: list[float]) -> Facts:
    whole, unit = study.whole.agreement, study.measure.unit
    line = whole.regression

    def estimate(value: float, interval: Interval, *, signed: bool = True) -> Text:
        shown = fixed(value, signed=signed)
        if math.isnan(interval[0]):
            return f"{shown} {unit}"
        return _WITH_INTERVAL.format(value=shown, unit=unit, interval=_span(interval, signed))

    lower, upper = map(estimate, whole.limits, whole.limit_intervals)
    local = [_AT.format(bias=fixed(line.local_bias(at), signed=True), at=at) for at in edges]
    facts: list[tuple[Text, Text]] = [
        (PAIRS, f"{whole.pairs:,}"),
        (
            Phrase("Arms (RMS difference)", "Arms（差值的均方根）"),
            estimate(whole.arms, whole.arms_interval, signed=False),
        ),
        (Phrase("Mean bias B", "平均差 B"), estimate(whole.bias, whole.bias_interval)),
        (Phrase("SD of the differences Ps", "差值的标准差 Ps"), f"{fixed(whole.sd)} {unit}"),
        (Phrase("Precision Sres", "精密度 Sres"), f"{fixed(line.residual_sd)} {unit}"),
        (Phrase("Lower limit of agreement", "一致性限度下限"), lower),
        (Phrase("Upper limit of agreement", "一致性限度上限"), upper),
    ]
    if "subject" in study.sheet:
        facts.insert(0, (SUBJECTS, f"{whole.subjects:,}"))
    if math.isfinite(line.slope):
        equation = f"y = {fixed(line.slope, 4)} x {'+-'[line.intercept < 0]} "
        facts.append((Phrase("Regression line", "回归线"), equation + fixed(abs(line.intercept))))
        facts.append((Phrase("Local bias b", "局部偏差 b"), joined(local)))
    return Facts(facts)


def _bands(study: Study, part: Part, which: Phrase, edges: list[float]) -> Grid:
    rows = [
        (f"{low:g}-{'<' * (high < edges[-1])}{high:g}", each)
        for (low, high), each in by_band(part.pairs, edges).items()
    ]
    reference = study.measure.reference_words
    caption = _BY_BAND.format(which=which)
    return _compared(study, _with_unit(study, reference), rows, caption)


def _groups(study: Study, name: str) -> Grid:
    is_at_rest = Condition.STILL in study.conditions and not is_condition(name)
    words = COLUMN_WORDS.get(name, name)
    caption = _BY_GROUP.format(name=words, which=Condition.STILL.words if is_at_rest else ALL_PAIRS)
    rows = [(value or NOT_RECORDED, each) for value, each in study.groups[name].items()]
    return _compared(study, "", rows, caption)


def _compared(
    study: Study, first: Text, rows: Sequence[tuple[Text, Agreement]], caption: Text | None = None
) -> Grid:
    has_subjects = "subject" in study.sheet
    interval = Phrase("95 % CI of Arms", "Arms 的 95 % 置信区间")
    headings = [first, *[SUBJECTS] * has_subjects, PAIRS, BIAS, "Ps", "Arms", interval, _LIMITS]
    cells = [
        [
            label,
            *[str(each.subjects)] * has_subjects,
            str(each.pairs),
            fixed(each.bias, signed=True),
            fixed(each.sd),
            fixed(each.arms),
            _span(each.arms_interval, signed=False),
            _span(each.limits, signed=True),
        ]
        for label, each in rows
    ]
    return Grid(headings, cells, caption)


def _modulation(condition: Condition, part: Part) -> tuple[Text, Text]:
    label = Phrase("IR modulation {which}", "{which}的红外调制百分比").format(which=condition.words)
    if (mean := mean_modulation(part)) is None:
        return label, NOT_RECORDED
    span = _span((part.modulation.min(), part.modulation.max()), signed=False)
    words = Phrase("mean {mean} %, from {span}", "平均 {mean} %，范围 {span}")
    return label, words.format(mean=fixed(mean), span=span)


def _subjects(study: Study) -> Grid:
    each = Subjects.of(study.pairs)
    arms, count = each.arms, len(each.codes)
    shown = np.argsort(-arms, kind="stable")[:_MOST_SUBJECTS]
    rows = [
        [
            study.subject_names[each.codes[index]],
            fixed(each.pairs[index], 0),
            fixed(each.bias[index], signed=True),
            fixed(arms[index]),
        ]
        for index in (shown if count > _MOST_SUBJECTS else range(count))
    ]
    caption = _WORST.format(shown=_MOST_SUBJECTS, count=count) if count > _MOST_SUBJECTS else None
    return Grid([SUBJECT, PAIRS, BIAS, "Arms"], rows, caption)


def _bland_altman(study: Study, part: Part, which: Phrase) -> Plot:
    figures, ends = part.agreement, [part.pairs.reference.min(), part.pairs.reference.max()]
    lower, upper = figures.limits
    levels = (
        (upper, Phrase("Upper limit {at}", "上限 {at}")),
        (figures.bias, Phrase("Mean bias {at}", "平均差 {at}")),
        (lower, Phrase("Lower limit {at}", "下限 {at}")),
    )
    local_bias = [figures.regression.local_bias(each) for each in ends]
    return Plot(
        _PLOT.format(which=which, count=figures.pairs),
        _with_unit(study, study.measure.reference_words),
        _with_unit(study, study.measure.difference_words),
        [
            Series(part.pairs.reference, part.pairs.differences, PAIRS),
            Series(ends, local_bias, Phrase("Local bias", "局部偏差"), "line"),
        ],
        [
            Rule(at, words.format(at=fixed(at, signed=True)), dashed=at != figures.bias)
            for at, words in levels
        ],
        x_shows=study.range,
        y_shows=[0],
    )


def _with_unit(study: Study, words: Phrase) -> Phrase:
    return Phrase("{words} ({unit})", "{words}（{unit}）").format(
        words=words, unit=study.measure.unit
    )


def _span(interval: Interval, signed: bool) -> Text:
    if math.isnan(interval[0]):
        return NO_VALUE
    return span_words(*(fixed(each, signed=signed) for each in interval))
