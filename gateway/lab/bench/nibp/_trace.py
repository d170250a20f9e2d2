"""A recording of pressure, and the spells in which it is above a level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gateway.lab._sheet import Sheet
from gateway.lab.bench._pressures import CUFF, Scale, read_pressures
from gateway.lab.bench._times import TIME_AXIS, broken_at_gaps, read_times
from gateway.lab.bench.nibp._setup import PRESSURE_AXIS, Setup
from gateway.lab.report._figures import Band, Plot, Rule, Series
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError
from gateway.tables._table import Numbers

ENDS_INFLATED = Phrase("the trace ends above {level:g} mmHg", "记录结束时压力仍高于 {level:g} mmHg")
STARTS_INFLATED = Phrase(
    "the trace starts above {level:g} mmHg", "记录开始时压力已高于 {level:g} mmHg"
)

_GAP_STEPS = 1.5  # one lost sample, but no jitter
_SHORTEST_GAP_S, SLOWEST_STEP_S = 0.5, 1.5
_SHORTEST_DIP_S = 1.0  # a shorter one is noise or a dropout, and ends no spell
_SPIKE_S, _SPIKE_MMHG = 0.1, 20  # no cuff goes up and down again as fast
_NOISY_MMHG, _STEADYING_S = 0.1, 0.2
_MAD_PER_SD = 0.6745
_MOST_BANDS = 12
_GAP = Phrase(
    "nothing was recorded from {start:.1f} to {end:.1f} s", "{start:.1f} s 至 {end:.1f} s 无记录"
)
_NEVER = Phrase(
    "the pressure never reaches {level:g} mmHg (highest {highest:.1f})",
    "压力未达到 {level:g} mmHg（最高 {highest:.1f}）",
)


@dataclass(frozen=True, slots=True)
class Spell:
    samples: slice
    start_s: float
    end_s: float
    starts_with_trace: bool
    ends_with_trace: bool


class Trace:
    def __init__(self, times_s: Numbers, mmhg: Numbers, scale: Scale) -> None:
        self.times_s, self.mmhg, self.scale = times_s, mmhg, scale
        self.step_s = float(np.median(np.diff(times_s)))
        self.longest_step_s = min(max(_GAP_STEPS * self.step_s, _SHORTEST_GAP_S), SLOWEST_STEP_S)

    @cached_property
    def _gaps(self) -> tuple[Numbers, Numbers]:
        before = np.flatnonzero(np.diff(self.times_s) > self.longest_step_s)
        return self.times_s[before], self.times_s[before + 1]

    @cached_property
    def noise_mmhg(self) -> float:
        """The SD of one sample, from second differences. Sparse readings cannot show it."""
        if self.step_s > SLOWEST_STEP_S or len(self.mmhg) < 3:
            return 0.0
        return float(np.median(np.abs(np.diff(self.mmhg, 2))) / _MAD_PER_SD / np.sqrt(6))

    @cached_property
    def steady(self) -> Numbers:
        """Neither one wild sample nor the noise shows that a level was reached."""
        if self.step_s > _SPIKE_S:
            return self.mmhg
        padded = np.pad(self.mmhg, 1, "reflect")
        clipped = np.minimum(self.mmhg, np.maximum(padded[:-2], padded[2:]) + _SPIKE_MMHG)
        return self.averaged(clipped, _STEADYING_S) if self.noise_mmhg > _NOISY_MMHG else clipped

    def averaged(self, values: Numbers, width_s: float) -> Numbers:
        reach_s = width_s / 2 + 1e-6  # so that rounding leaves no window lopsided
        firsts = self.times_s.searchsorted(self.times_s - reach_s)
        ends = self.times_s.searchsorted(self.times_s + reach_s, "right")
        sums = np.append(0.0, np.cumsum(values))
        return np.asarray((sums[ends] - sums[firsts]) / (ends - firsts))

    def gap(self, start_s: float, end_s: float) -> Phrase | None:
        """The first one that touches this time."""
        starts, ends = self._gaps_within(start_s, end_s)
        return _GAP.format(start=starts[0], end=ends[0]) if starts.size else None

    def unbroken_s(self, start_s: float, end_s: float) -> float:
        """The longest part of this time that has no gap."""
        starts, ends = self._gaps_within(start_s, end_s)
        return float(np.max(np.append(starts, end_s) - np.append(start_s, ends)))

    def never_reaches(self, level: float) -> Phrase:
        return _NEVER.format(level=level, highest=self.steady.max())

    def spells(self, above_mmhg: float) -> list[Spell]:
        firsts, ends = runs_of(self.steady > above_mmhg)
        if not firsts.size:
            return []
        apart = self.times_s[firsts[1:]] - self.times_s[ends[:-1]] >= _SHORTEST_DIP_S
        firsts, ends = firsts[np.append(True, apart)], ends[np.append(apart, True)]
        return [
            Spell(
                slice(first, end),
                self.crossing_s(first - 1, above_mmhg),
                self.crossing_s(end - 1, above_mmhg),
                first == 0,
                end == len(self.mmhg),
            )
            for first, end in zip(firsts.tolist(), ends.tolist(), strict=True)
        ]

    def crossing_s(self, before: int, level: float) -> float:
        """When the line from this sample to the next passes the level, or the trace's end."""
        if not 0 <= before < len(self.mmhg) - 1:
            return float(self.times_s[max(before, 0)])
        (start, end), (first, second) = self.times_s[before:][:2], self.steady[before:][:2]
        return float(start + (end - start) * (level - first) / (second - first))

    def corner_s(self, after_s: float, level: float) -> float:
        """When the line through the next two samples is at the level, for a move that began
        between samples."""
        first = int(self.times_s.searchsorted(after_s, "right"))
        times_s, mmhg = self.times_s[first:][:2], self.steady[first:][:2]
        if len(mmhg) < 2 or mmhg[0] == mmhg[1]:
            return -np.inf
        back_s = (mmhg[0] - level) * (times_s[1] - times_s[0]) / (mmhg[1] - mmhg[0])
        return float(times_s[0] - max(back_s, 0))

    def leaves_s(self, spell: Spell, level: float) -> float | None:
        """When the pressure is last at the level or above it."""
        above = np.flatnonzero(self.steady[spell.samples] >= level)
        return self.crossing_s(spell.samples.start + int(above[-1]), level) if above.size else None

    def between(self, start_s: float, end_s: float) -> slice:
        return slice(self.times_s.searchsorted(start_s), self.times_s.searchsorted(end_s, "right"))

    def plot(
        self,
        caption: Phrase,
        bands: Sequence[Band],
        levels: Sequence[float],
        marks: Sequence[Series] = (),
        shown: slice = slice(None),
    ) -> Plot:
        longest_s = max(self.longest_step_s, _GAP_STEPS * self.step_s)
        line = broken_at_gaps(self.times_s[shown], self.mmhg[shown], longest_s)
        rules = [Rule(each, f"{each:g} mmHg") for each in levels]
        series = [Series(*line, style="line"), *marks]
        return Plot(caption, TIME_AXIS, PRESSURE_AXIS, series, rules, bands[:_MOST_BANDS])

    def _gaps_within(self, start_s: float, end_s: float) -> tuple[Numbers, Numbers]:
        starts, ends = self._gaps
        within = slice(ends.searchsorted(start_s, "right"), starts.searchsorted(end_s))
        return starts[within], ends[within]


def runs_of(flags: NDArray[np.bool_]) -> tuple[NDArray[np.intp], ...]:
    """Where each run of true starts, and one past where it ends."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def read_trace(sheet: Sheet, setup: Setup) -> Trace:
    (mmhg,), scale = read_pressures(sheet, [CUFF.need(sheet)], setup.unit, required=1)
    times_s = read_times(sheet, setup.rate_hz)
    sheet.require(2)
    trace = Trace(times_s[sheet.kept], mmhg[sheet.kept], scale)
    if not trace.step_s:
        raise UserError(f"{sheet.table.source}: most rows share their time; give --rate HZ")
    return trace
