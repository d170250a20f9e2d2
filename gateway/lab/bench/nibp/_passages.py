"""Timing the pressure from one level to another. Of several passages, the worst counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab.bench._findings import worst_of
from gateway.lab.bench.nibp._setup import GAUGE_ERROR_MMHG
from gateway.lab.bench.nibp._trace import ENDS_INFLATED, STARTS_INFLATED, Spell, Trace
from gateway.lab.report._figures import Band, Plot, Series
from gateway.lab.report._parts import Result
from gateway.lab.report._words import SEMICOLON, Phrase, joined

_LINGERING = 0.25  # the share of the gauge's error that a shut valve may lose within the timing
_SUNK_MMHG = 2.0  # over which the rate shows whether the valve is open
_AT_REST_MMHG = 5
_REST_S, _REST_NOISE_MMHG = 3.0, 0.5
_NOISE_SPAN = 4  # SDs
_OPENED_BELOW = Phrase(
    "the pressure had sunk below {level:g} mmHg before the valve opened",
    "气阀打开前压力已降至 {level:g} mmHg 以下",
)
_COARSE = Phrase(
    "{least:.2f} to {most:.2f} s, as the samples are too far apart to tell",
    "用时 {least:.2f}～{most:.2f} s，采样间隔过大，无法判定",
)
_WORST = Phrase("the worst of {count} runs", "为 {count} 次中最差")
_CAPTION = Phrase("The shaded part was timed.", "阴影为计时区间。")
_UNTIMED = Phrase("The trace, in which nothing could be timed.", "压力曲线，其中没有可计时的区间。")


@dataclass(frozen=True, slots=True)
class Passage:
    spell: Spell
    start_s: float
    end_s: float
    doubt: Phrase | None  # why it cannot pass
    least_s: float  # what it is certain to have taken

    @property
    def time_s(self) -> float:
        return self.end_s - self.start_s

    def result(self, limit_s: float) -> Result:
        within = at_most(self.least_s, limit_s)
        return Result.NOT_EXERCISED if self.doubt and within else Result.of(within)

    def against(self, limit_s: float) -> "Passage":
        """In doubt, if the limit lies between what it may have taken and what it must have."""
        if self.doubt or at_most(self.time_s, limit_s) or not at_most(self.least_s, limit_s):
            return self
        return replace(self, doubt=_COARSE.format(least=self.least_s, most=self.time_s))


@dataclass(frozen=True, slots=True)
class Timing:
    result: Result
    worst: Passage | None
    remarks: Sequence[Phrase]

    @property
    def time_s(self) -> float:
        return self.worst.time_s if self.worst and not self.worst.doubt else np.nan

    def evidence(self, figure: Phrase) -> Phrase:
        """`figure` is left out if the passage is not whole."""
        if self.worst and self.worst.doubt and self.result is Result.FAIL:
            figure = Phrase("over {time:.1f} s", "超过 {time:.1f} s").format(
                time=self.worst.least_s
            )
        elif np.isnan(self.time_s):
            return joined(self.remarks, SEMICOLON)
        return joined([figure, *self.remarks], SEMICOLON)

    def plot(self, trace: Trace, levels: Sequence[float]) -> Plot:
        if not self.worst or self.result is Result.NOT_EXERCISED:
            return trace.plot(_UNTIMED, (), levels)
        ends = [self.worst.start_s, self.worst.end_s]
        margin_s = max(1.0, 2 * trace.step_s, self.worst.time_s / 4)
        band = Band(ends[0], ends[1], f"{self.worst.time_s:.2f} s")
        marks = [Series(ends, np.interp(ends, trace.times_s, trace.mmhg))]
        shown = trace.between(ends[0] - margin_s, ends[1] + margin_s)
        return trace.plot(_CAPTION, [band], levels, marks, shown)


def timing(trace: Trace, passages: Sequence[Passage], top_mmhg: float, limit_s: float) -> Timing:
    if not passages:
        return Timing(Result.NOT_EXERCISED, None, [trace.never_reaches(top_mmhg)])
    passages = [each.against(limit_s) for each in passages]
    result = worst_of(each.result(limit_s) for each in passages)
    alike = [each for each in passages if each.result(limit_s) is result]
    worst = max(alike, key=lambda each: each.time_s)
    remarks = [worst.doubt] if worst.doubt else []
    if len(passages) > 1:
        remarks.append(_WORST.format(count=len(passages)))
    return Timing(result, worst, remarks)


def falls(
    trace: Trace, top_mmhg: float, bottom_mmhg: float, shut_mmhg_per_s: float
) -> list[Passage]:
    """While the pressure sinks more slowly than `shut_mmhg_per_s`, the valve is not yet open."""
    passages = []
    # A neonatal monitor cannot exceed the level that its release starts from.
    near_mmhg = top_mmhg - GAUGE_ERROR_MMHG
    for spell in trace.spells(bottom_mmhg):
        if (near_s := trace.leaves_s(spell, near_mmhg)) is None:
            continue
        start_s = trace.leaves_s(spell, top_mmhg)
        if start_s is None or (near_s - start_s) * shut_mmhg_per_s > _LINGERING * GAUGE_ERROR_MMHG:
            # The part above is added at the mean rate of the rest.
            above_s = (spell.end_s - near_s) * GAUGE_ERROR_MMHG / (near_mmhg - bottom_mmhg)
            start_s = near_s - above_s
        doubt = trace.gap(start_s, spell.end_s)
        least_s = trace.unbroken_s(max(start_s, trace.corner_s(near_s, top_mmhg)), spell.end_s)
        if spell.ends_with_trace:
            doubt = ENDS_INFLATED.format(level=bottom_mmhg)
        later = trace.steady[trace.between(near_s + _SUNK_MMHG / shut_mmhg_per_s, spell.end_s)]
        if later.size and later[0] > near_mmhg - _SUNK_MMHG:
            doubt, least_s = _OPENED_BELOW.format(level=top_mmhg), 0.0
        passages.append(Passage(spell, start_s, spell.end_s, doubt, least_s))
    return passages


def rises(trace: Trace, top_mmhg: float) -> list[Passage]:
    passages = []
    for spell in trace.spells(_AT_REST_MMHG):
        reached = np.flatnonzero(trace.steady[spell.samples] >= top_mmhg)
        if not reached.size:
            continue
        end_s = trace.crossing_s(spell.samples.start + int(reached[0]) - 1, top_mmhg)
        if spell.starts_with_trace:
            start_s, doubt = spell.start_s, STARTS_INFLATED.format(level=_AT_REST_MMHG)
            passages.append(Passage(spell, start_s, end_s, doubt, trace.unbroken_s(start_s, end_s)))
            continue
        foot = _foot(trace, spell.samples.start - 1)
        start_s = float(trace.times_s[foot])
        latest_s = min(max(start_s, trace.corner_s(start_s, trace.steady[foot])), end_s)
        least_s = trace.unbroken_s(latest_s, end_s)
        passages.append(Passage(spell, start_s, end_s, trace.gap(start_s, end_s), least_s))
    return passages


def _foot(trace: Trace, last_low: int) -> int:
    """The last sample at the resting level, which need not be exactly zero."""
    first = int(trace.times_s.searchsorted(trace.times_s[last_low] - _REST_S))
    before, noise = trace.steady[first : last_low + 1], _NOISE_SPAN * trace.noise_mmhg
    foot = int(np.flatnonzero(before <= before.min() + _REST_NOISE_MMHG + noise)[-1])
    while foot and before[foot - 1] < before[foot] - noise:
        foot -= 1
    return first + foot
