"""The falls of SaO2 in a run, and how the monitor answered each. NaN is what was not seen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

import numpy as np

from gateway.lab._limits import ROUNDING
from gateway.lab._sheet import Mask
from gateway.lab.bench.nirs._response import longest_step_s
from gateway.lab.study.response._runs import Run
from gateway.tables._table import Numbers

LEAST_FALL = 4  # points, and as much again upward to end it

_PLATEAU = 1  # points below its top at which SaO2 has not yet begun to fall
_SETTLED_S = 5.0


class Remark(Enum):
    NOT_FOLLOWED = "not_followed"
    GAP = "gap"
    CUT_SHORT = "cut_short"
    STARTS_BELOW = "starts_below_limit"
    NEVER_SHOWN = "never_below_limit"
    NO_ALARM = "no_alarm"
    ALREADY_ON = "alarm_already_on"
    EARLY_ALARM = "alarm_before_display"


@dataclass(frozen=True, slots=True)
class Fidelity:
    """Figure GG.1."""

    level: float  # at which the lag is taken
    at_s: float  # when SaO2 falls through it
    lag_s: float
    lowest_sao2: float
    lowest_spo2: float
    remarks: list[Remark]

    @property
    def depth_error(self) -> float:
        return self.lowest_spo2 - self.lowest_sao2


@dataclass(frozen=True, slots=True)
class Delays:
    """Figure GG.3. Each moment is that of the first row that shows it."""

    t1_s: float = math.nan  # SaO2 is below the limit
    t2_s: float = math.nan  # the display is
    t3_s: float = math.nan  # the alarm signal is on
    step_s: float = math.nan  # the true t1 may be this much earlier
    below_s: float = math.nan  # the longest that SaO2 stays below the limit
    remarks: tuple[Remark, ...] = ()

    @property
    def condition_s(self) -> float:
        return self.t2_s - self.t1_s

    @property
    def signal_s(self) -> float:
        return self.t3_s - self.t2_s

    @property
    def total_s(self) -> float:
        return self.t3_s - self.t1_s


@dataclass(frozen=True, slots=True)
class Desaturation:
    rows: Run  # from the start of the fall to the start of the next
    fidelity: Fidelity
    delays: Delays

    @property
    def remarks(self) -> list[Remark]:
        return [*self.fidelity.remarks, *self.delays.remarks]


def desaturations(run: Run, limit: float, *, has_alarm: bool) -> list[Desaturation]:
    stretches = (run[a:b] for a, b in pairwise([*_starts(run.sao2), len(run.sao2)]))
    longest_s = longest_step_s(run.times_s)
    return [
        Desaturation(each, _fidelity(each, longest_s), _delays(each, limit, has_alarm))
        for each in stretches
    ]


def _starts(sao2: Numbers) -> Iterator[int]:
    falling, turn, start = False, -math.inf, 0
    for index, value in enumerate(sao2.tolist()):
        turn = min(turn, value) if falling else max(turn, value)
        if abs(value - turn) >= LEAST_FALL - ROUNDING:
            if not falling:
                yield start
            falling, turn = not falling, value
        if not falling and value >= turn - _PLATEAU:
            start = index


def _fidelity(rows: Run, longest_s: float) -> Fidelity:
    shown = np.isfinite(rows.spo2)
    times_s, spo2 = rows.times_s[shown], rows.spo2[shown]
    lowest_sao2 = float(rows.sao2.min())
    if not shown.any():
        return Fidelity(math.nan, math.nan, math.nan, lowest_sao2, math.nan, [Remark.GAP])
    # The display's deepest fall, since it may still be rising from the desaturation before.
    bottom = int(np.argmax(np.maximum.accumulate(spo2) - spo2))
    top = int(np.argmax(spo2[: bottom + 1]))
    high, low = min(rows.sao2[0], spo2[top]), max(lowest_sao2, spo2[bottom])
    remarks, level, at_s, lag_s = [], math.nan, math.nan, math.nan
    if high > low:
        level = float(high + low) / 2
        at_s = _crossing_s(rows.times_s, rows.sao2, level, longest_s)
        lag_s = _crossing_s(times_s[top:], spo2[top:], level, longest_s) - at_s
    else:
        remarks.append(Remark.NOT_FOLLOWED)
    if np.diff(times_s, prepend=rows.times_s[0], append=rows.times_s[-1]).max() > longest_s:
        remarks.append(Remark.GAP)
    if rows.times_s[-1] - times_s[bottom] < _SETTLED_S:
        remarks.append(Remark.CUT_SHORT)
    return Fidelity(level, at_s, lag_s, lowest_sao2, float(spo2[bottom]), remarks)


def _crossing_s(times_s: Numbers, values: Numbers, level: float, longest_s: float) -> float:
    """The first, on the line between two rows. The values start above the level."""
    after = int(np.argmax(values < level))
    start_s, end_s = times_s[after - 1], times_s[after]
    share = (values[after - 1] - level) / (values[after - 1] - values[after])
    return float(start_s + share * (end_s - start_s)) if end_s - start_s <= longest_s else math.nan


def _delays(rows: Run, limit: float, has_alarm: bool) -> Delays:
    times_s, below = rows.times_s, rows.sao2 < limit
    if below[0]:
        return Delays(remarks=(Remark.STARTS_BELOW,))
    if not below.any():
        return Delays()
    first = int(below.argmax())
    edges = np.flatnonzero(np.diff(below, prepend=False, append=False))
    below_s = float(np.max(times_s[edges[1::2] - 1] - times_s[edges[::2]]))
    shown = np.isfinite(rows.spo2)
    t2_s, displayed = _onset_s(times_s[shown], rows.spo2[shown] < limit, times_s[first])
    t3_s, signalled = _onset_s(times_s, rows.alarm, times_s[first])
    found = {
        Remark.NEVER_SHOWN: not displayed,
        Remark.STARTS_BELOW: displayed and math.isnan(t2_s),
        Remark.NO_ALARM: has_alarm and not signalled,
        Remark.ALREADY_ON: signalled and math.isnan(t3_s),
        Remark.EARLY_ALARM: t3_s < t2_s or (math.isfinite(t3_s) and not displayed),
    }
    t1_s = float(times_s[first])
    step_s = t1_s - float(times_s[first - 1])
    return Delays(t1_s, t2_s, t3_s, step_s, below_s, tuple(k for k, so in found.items() if so))


def _onset_s(times_s: Numbers, on: Mask, from_s: float) -> tuple[float, bool]:
    """When the first spell that is on at `from_s` or later began, and whether there is one."""
    later = on & (times_s >= from_s)
    if not later.any():
        return math.nan, False
    off = np.flatnonzero(~on[: later.argmax()])
    return float(times_s[off[-1] + 1]) if len(off) else math.nan, True
