"""The 30 s rule (201.12.4.101). An unchanged value proves nothing: patients can be steady."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple

from gateway.core._freshness import CURRENT_FOR_S
from gateway.lab.check._evidence import Action, Evidence, Sample, Unit
from gateway.lab.check._faults import at, quoted
from gateway.lab.check._findings import GRACE_S, Finding
from gateway.lab.report._parts import Result
from gateway.lab.report._words import Phrase

_DEADLINE_S = CURRENT_FOR_S + GRACE_S
_SLOWER = 1.5  # than the stated period; less may be the link's jitter

_HELD = Phrase(
    "{metric} is still {value} and not marked old, {age:.0f} s into the step {step}",
    "{step} 步骤开始 {age:.0f} s 后，{metric} 仍为 {value}，且未标记为非当前值",
)
_SILENT = Phrase(
    "{metric} {value} was followed by {gap:.0f} s with no value and no indication",
    "{metric} 为 {value}，此后 {gap:.0f} s 内既无新数值也无任何指示",
)
_MARKED = Phrase(
    "{metric} is marked ({marks}), and there was no new value for {gap:.0f} s",
    "{metric} 已被标记（{marks}），且 {gap:.0f} s 内没有新数值",
)
_BLANK = Phrase("no value", "无数值")
_SPOT = Phrase(
    "the device sent single results, not a stream", "设备发送的是单次测量结果，而非数据流"
)
_NO_LAPSE = Phrase(
    "the device was not seen to lose its signal for 30 s; needs the step sensor-off",
    "未观察到设备失去信号达 30 s；需执行 sensor-off 步骤",
)
_ONLY_GATEWAY = Phrase(
    "only the gateway marked values not current, which does not count",
    "仅由网关将数值标记为非当前值，不予计入",
)
_UNSTATED = Phrase("the device states no period", "设备未声明数据更新周期")
_FRAMES = Phrase(
    "the device states no period; values came every {gap:.3g} s, but a repeat is no update",
    "设备未声明数据更新周期；数值每 {gap:.3g} s 到达一次，但重复发送不算更新",
)
_PERIOD = Phrase(
    "it states {stated:g} s, and values came every {gap:.3g} s",
    "声明为 {stated:g} s，数值每 {gap:.3g} s 到达一次",
)
_NO_PACE = Phrase(
    "it states {stated:g} s, but the input does not show the device's own pace",
    "声明为 {stated:g} s，但输入无法反映设备自身的发送间隔",
)


class Lapse(NamedTuple):
    """Over 30 s without a new value, which the device marked."""

    unit: Unit
    metric: str
    from_s: float
    to_s: float
    mark: Sample


def lapses(evidence: Evidence) -> Iterator[Lapse]:
    steps = evidence.did(Action.SENSOR_OFF, Action.UNPLUG)
    for unit, metric, samples in evidence.series():
        runs = [list(run) for _, run in groupby(samples, lambda each: each.is_marked_old)]
        for index, (before, run) in enumerate(pairwise(runs), 2):
            if not run[0].is_marked_old:
                continue
            # Having marked its value, a device may fall silent or switch itself off.
            after = runs[index][0] if index < len(runs) else None
            then_s, stretch = (after.at_s, after.stretch) if after else evidence.end or (0, None)
            ends = [run[-1].at_s, *(s.to_s for s in steps if s.from_s <= run[-1].at_s <= s.to_s)]
            ends += [then_s] if stretch is not None and stretch == run[-1].stretch else []
            to_s = min(max(ends), then_s) if after else max(ends)
            if to_s - run[0].at_s >= CURRENT_FOR_S or any(
                s.from_s + CURRENT_FOR_S <= min(to_s, s.to_s)
                for s in steps
                if s.from_s <= run[-1].at_s and run[0].at_s <= s.to_s
            ):
                yield Lapse(unit, metric, before[-1].at_s, to_s, run[0])


def not_current(evidence: Evidence) -> Finding:
    if breach := next(_held(evidence), None) or next(_silent(evidence), None):
        return Finding(Result.FAIL, breach)
    if lapse := next(lapses(evidence), None):
        marks = ", ".join(sorted(lapse.mark.conditions)) or _BLANK
        words = _MARKED.format(metric=lapse.metric, marks=marks, gap=lapse.to_s - lapse.from_s)
        return Finding(Result.PASS, at(lapse.mark.place, words))
    stretches = {each.stretch for _, _, samples in evidence.series() for each in samples}
    if evidence.is_wire and stretches == {None}:
        return Finding(Result.NOT_APPLICABLE, _SPOT)
    by_gateway = "not_current" in evidence.discounted
    return Finding(Result.NOT_EXERCISED, _ONLY_GATEWAY if by_gateway else _NO_LAPSE)


def _held(evidence: Evidence) -> Iterator[Phrase]:
    for step in evidence.did(Action.SENSOR_OFF, Action.UNPLUG):
        for metric, each in evidence.between(step.from_s + _DEADLINE_S, step.to_s):
            if not each.is_marked_old:
                age_s, value = each.at_s - step.from_s, quoted(each.value)
                yield at(
                    each.place,
                    _HELD.format(metric=metric, value=value, age=age_s, step=step.action),
                )


def _silent(evidence: Evidence) -> Iterator[Phrase]:
    cuts = evidence.did(Action.CABLE, Action.POWER_CUT)
    for _, metric, samples in evidence.series():
        following = [(each.at_s, each.stretch) for each in samples[1:]]
        following += [evidence.end] if evidence.end else []
        for each, (then_s, stretch) in zip(samples, following, strict=False):
            is_heard = stretch is not None and stretch == each.stretch
            if then_s - each.at_s <= _DEADLINE_S or each.is_marked_old or not is_heard:
                continue
            if not any(cut.from_s < then_s and each.at_s < cut.to_s for cut in cuts):
                value, gap_s = quoted(each.value), then_s - each.at_s
                yield at(each.place, _SILENT.format(metric=metric, value=value, gap=gap_s))


def update_period(evidence: Evidence) -> Finding:
    """Frames can refute a stated period, but cannot stand in for one."""
    gaps = [
        later.at_s - each.at_s
        for _, _, samples in evidence.series()
        for each, later in pairwise(samples)
        if evidence.is_timed and each.stretch is not None and each.stretch == later.stretch
    ]
    gap_s, fact = median(gaps) if gaps else None, evidence.first("data_update_period")
    if not fact or not isinstance(fact.value, int | float):
        return Finding(Result.NOT_PROVIDED, _FRAMES.format(gap=gap_s) if gap_s else _UNSTATED)
    if not gap_s:
        return Finding(Result.NOT_EXERCISED, at(fact.place, _NO_PACE.format(stated=fact.value)))
    words = _PERIOD.format(stated=fact.value, gap=gap_s)
    return Finding(Result.of(gap_s <= fact.value * _SLOWER), at(fact.place, words))
