"""The times in which air is neither pumped in nor let out, and the pressure that each loses."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._pressures import Scale, pressure_role, read_pressures
from gateway.lab.bench._roles import LARGEST, Role
from gateway.lab.bench._times import TIME_UNITS, seconds_in
from gateway.lab.bench.nibp._setup import Setup
from gateway.lab.bench.nibp._trace import SLOWEST_STEP_S, Trace, runs_of
from gateway.tables._table import Numbers

START = pressure_role("start", "(start|initial)_pressure|initial|初始压力?|起始压力?")
END = pressure_role("end", "(end|final)_pressure|final|(结束|终止|最终)压力?")
DURATION = Role("duration", "hold|hold_time|保压时间|持续时间", f"/?({TIME_UNITS})")

_SMOOTHING_S, _SLOPE_S = 0.5, 1.0
_BLUR_S = (_SMOOTHING_S + _SLOPE_S) / 2  # how far a movement reaches into the hold beside it
_CORNER_S = 0.25  # also left out beside a movement
_PUMPING_MMHG_PER_S = 1.2  # more than the flicker of a gauge that shows whole mmHg
_TOPPED_UP_MMHG = 1.5
_SHORTEST_S = 3.0
_END_SHARE = 0.1  # of the time measured, through which a line gives the pressure at that end
_STRAIGHT = 1.3  # times the noise: what a hold may stray from one line, and be read from it


@dataclass(frozen=True, slots=True)
class Hold:
    start_mmhg: float
    lost_mmhg: float
    measured_s: float  # over which it was lost
    held_s: float
    start_s: float | None = None  # in the trace, if it is from one
    rose: bool = False
    unsure_mmhg: float = 0.0  # of the loss, either way, for the gauge's noise or its steps

    def covers(self, window_s: float) -> bool:
        return at_most(window_s, self.held_s) and not self.rose

    def loss_in(self, window_s: float) -> float:
        return self.lost_mmhg * window_s / self.measured_s

    def first_loss(self, window_s: float) -> float:
        """Of a longer hold. A leak slows with the pressure, so the mean would flatter it."""
        if at_most(self.measured_s, window_s) or min(self.lost_mmhg, self.start_mmhg) <= 0:
            return self.loss_in(window_s)
        left = max(1 - self.lost_mmhg / self.start_mmhg, 0.0)
        return self.start_mmhg * (1 - math.pow(left, window_s / self.measured_s))


def listed_holds(sheet: Sheet, setup: Setup) -> tuple[list[Hold], Scale]:
    """From a table with a row for each, as read with a stopwatch."""
    names = [START.need(sheet), END.need(sheet)]
    (starts, ends), scale = read_pressures(sheet, names, setup.unit, required=2)
    name = DURATION.need(sheet)
    durations_s = sheet.numbers(name, 0.001, LARGEST) * (seconds_in(sheet, name) or 1.0)
    sheet.require()
    rows = np.column_stack([starts, starts - ends, durations_s])[sheet.kept].tolist()
    holds = [Hold(at, lost, time, time, rose=-lost > _TOPPED_UP_MMHG) for at, lost, time in rows]
    return holds, scale


def found_holds(trace: Trace, window_s: float, venting: float, settle_s: float) -> list[Hold]:
    """Each is measured over its first `window_s`. A fall of `venting` mmHg/s is no hold."""
    times_s, smooth = trace.times_s, trace.averaged(trace.mmhg, _SMOOTHING_S)
    middles_s = (times_s[1:] + times_s[:-1]) / 2
    early_s = np.maximum(middles_s - _SLOPE_S / 2, times_s[0])
    late_s = np.minimum(middles_s + _SLOPE_S / 2, times_s[-1])
    change = np.interp(late_s, times_s, smooth) - np.interp(early_s, times_s, smooth)
    slopes = change / (late_s - early_s)
    moving = (slopes < -venting) | (slopes > _PUMPING_MMHG_PER_S)
    by_hand = trace.step_s > SLOWEST_STEP_S
    gaps = np.diff(times_s) > (np.inf if by_hand else trace.longest_step_s)
    blurred = np.append(moving & ~gaps & (trace.step_s < _SLOPE_S), False)  # [-1] is this False
    holds = []
    for first, last in zip(*runs_of(~moving & ~gaps), strict=True):
        before, after = bool(blurred[first - 1]), bool(blurred[last])
        start_s = float(times_s[first]) + max(_CORNER_S * before, settle_s - _BLUR_S * before)
        end_s = float(times_s[last]) - _CORNER_S * after
        if end_s - start_s < _SHORTEST_S:
            continue
        unseen_s = (_BLUR_S + _CORNER_S) * ((before and not settle_s) + after)
        held_s, end_s = end_s - start_s + unseen_s, min(end_s, start_s + window_s)
        if by_hand:  # what happened between two such readings is not known
            end_s = float(times_s[times_s.searchsorted(end_s - 1e-6)])
        start_mmhg, lost_mmhg, unsure = _loss(trace, start_s, end_s)
        course = smooth[trace.between(start_s, end_s)]
        rose = bool(np.any(course - np.minimum.accumulate(course) > _TOPPED_UP_MMHG))
        holds.append(Hold(start_mmhg, lost_mmhg, end_s - start_s, held_s, start_s, rose, unsure))
    return holds


def drowns_holds(trace: Trace) -> bool:
    """Whether the noise alone looks like pumping."""
    samples = max(1.0, _SMOOTHING_S / trace.step_s)
    return 3 * trace.noise_mmhg * math.sqrt(2 / samples) / _SLOPE_S > _PUMPING_MMHG_PER_S


def _loss(trace: Trace, start_s: float, end_s: float) -> tuple[float, float, float]:
    """The first pressure, what is lost, and about two standard errors of that."""
    within, length_s = trace.between(start_s, end_s), end_s - start_s
    offsets_s, mmhg = trace.times_s[within] - start_s, trace.mmhg[within]
    noise, stair = trace.noise_mmhg, _stair_mmhg(mmhg)
    if len(np.unique(offsets_s)) > 2 and trace.step_s <= SLOWEST_STEP_S:
        slope, first = np.polyfit(offsets_s, mmhg, 1).tolist()
        strays = float(np.std(mmhg - slope * offsets_s))
        if strays <= _STRAIGHT * max(noise, stair / math.sqrt(12)):
            return first, -slope * length_s, max(2 * noise * math.sqrt(12 / len(mmhg)), stair / 2)
    span_s = _END_SHARE * length_s
    first = _pressure_at(trace, start_s, trace.between(start_s, start_s + span_s))
    last = _pressure_at(trace, end_s, trace.between(end_s - span_s, end_s))
    variances = 2 * min(1.0, 4 / max(_END_SHARE * len(mmhg), 1))
    return first, first - last, 2 * noise * math.sqrt(variances)


def _stair_mmhg(mmhg: Numbers) -> float:
    """The step of a gauge that shows most values more than once."""
    moves = np.abs(np.diff(mmhg))
    return float(moves[moves > 0].min()) if moves.any() and not np.median(moves) else 0.0


def _pressure_at(trace: Trace, at_s: float, samples: slice) -> float:
    offsets_s = trace.times_s[samples] - at_s
    if len(np.unique(offsets_s)) < 3:
        return float(np.interp(at_s, trace.times_s, trace.mmhg))
    return float(np.polyfit(offsets_s, trace.mmhg[samples], 1)[1])
