"""Finds the systolic upstrokes in the slope of a pleth. No rhythm is assumed."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal

EDGE_S = 0.06  # nearer to an end than this, the filter has seen only part of an upstroke
SLOWEST_BEAT_S = 2.5
FASTEST_BEAT_S = 0.2

# Shares of the typical upstroke's steepness.
STEEP = 0.6  # upstrokes above this set the scale
SURE = 0.35  # a beat, unless it lies where a dicrotic wave would
DICROTIC = 0.5  # the most that a dicrotic wave reaches
WEAK = 0.08  # a beat only where one is missing

DICROTIC_S = 0.45  # ejection is over by then, even at slow rates
DICROTIC_WIDTHS = 3.5  # or this many upstrokes' durations, where a wave is drawn out
PAUSE = 1.6  # usual intervals: long enough to believe a beat that hardly rises
LONG = 1.35  # usual intervals: room for an early beat and the rest after it


class Upstroke(NamedTuple):
    time_s: float
    steepness: float
    lift: float  # above the slope on either side: a weak beat may only slow the run-off


def median(values: list[float]) -> float:
    """Many times faster than NumPy's on a dozen values."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def find_beats(slope: Signal, rate_hz: float) -> list[Upstroke]:
    rises = _rises(slope, rate_hz)
    ordered = sorted([each.steepness for each in rises if each.steepness > 0], reverse=True)
    if len(ordered) < 2:
        return []
    # Even the slowest pulse has this many beats, so one or two jolts cannot set the scale.
    fewest = max(2, int(len(slope) / rate_hz / SLOWEST_BEAT_S))
    floor = STEEP * ordered[min(fewest, len(ordered)) - 1]
    steep = [each for each in ordered if each > floor]
    typical = median(steep)
    width_s = int(np.count_nonzero(slope > typical / 2)) / len(steep) / rate_hz
    dicrotic_s = max(DICROTIC_S, DICROTIC_WIDTHS * width_s)

    edge_s = 0.4 * width_s
    if edge_s > EDGE_S:  # a drawn-out upstroke that an end cuts off has a false peak
        end_s = len(slope) / rate_hz - edge_s
        rises = [each for each in rises if edge_s < each.time_s < end_s]

    beats: list[Upstroke] = []
    last = Upstroke(0.0, typical, typical)  # a beat may have come just before the window
    for rise in [each for each in rises if each.steepness > SURE * typical]:
        late = rise.time_s - last.time_s > dicrotic_s
        if late or rise.steepness > DICROTIC * min(typical, last.steepness):
            beats.append(last := rise)
    return _with_weak_beats(beats, rises, typical) if len(beats) > 2 else beats


def _rises(slope: Signal, rate_hz: float) -> list[Upstroke]:
    """The peaks of the slope, timed between samples."""
    growing = slope[1:] > slope[:-1]
    turns = (growing[1:] != growing[:-1]).nonzero()[0].tolist()
    values = slope.tolist()
    # Valleys and peaks in turn, from a valley to a valley.
    turns = [-1] * bool(growing[0]) + turns + [len(values) - 2] * (not growing[-1])
    peaks: list[tuple[int, float, float]] = []  # where, and the valleys before and after
    for left, at, right in zip(turns[::2], turns[1::2], turns[2::2], strict=False):
        at, before, after = at + 1, values[left + 1], values[right + 1]
        if before > 0 and peaks and before > 0.5 * min(values[at], values[peaks[-1][0]]):
            other, before, _ = peaks.pop()  # the same upstroke, which only faltered
            at = at if values[at] > values[other] else other
        peaks.append((at, before, after))
    rises, edge = [], EDGE_S * rate_hz
    for at, before, after in peaks:
        if edge < at < len(values) - 1 - edge:
            peak = values[at]
            up, down = peak - values[at - 1], peak - values[at + 1]
            time_s = (at + 0.5 * (up - down) / (up + down)) / rate_hz
            rises.append(Upstroke(time_s, peak, peak - (before if before > after else after)))
    return rises


def _with_weak_beats(
    beats: list[Upstroke], rises: list[Upstroke], typical: float
) -> list[Upstroke]:
    """Looks again in each long interval: an early beat ejects little, and makes a small pulse."""
    intervals = sorted([b.time_s - a.time_s for a, b in pairwise(beats)])
    usual_s = intervals[len(intervals) // 4]
    if intervals[-1] < LONG * usual_s:
        return beats
    between = [rises[bisect_left(rises, a) + 1 : bisect_left(rises, b)] for a, b in pairwise(beats)]
    # What follows most beats is the dicrotic wave or noise, and a beat must stand out from it.
    ripples = sorted([max([each.lift for each in inside], default=0.0) for inside in between])
    ripple = ripples[len(ripples) // 4]
    found = list(beats)
    pending = list(zip(beats, beats[1:], between, strict=False))
    while pending:
        a, b, inside = pending.pop()
        if b.time_s - a.time_s < LONG * usual_s:
            continue
        likely = []
        for each in inside:
            since_s, until_s = each.time_s - a.time_s, b.time_s - each.time_s
            if min(since_s, until_s) < max(FASTEST_BEAT_S, 0.45 * usual_s):
                continue
            if each.steepness < WEAK * typical and since_s + until_s < PAUSE * usual_s:
                continue
            on_time = min(since_s, until_s) > 0.8 * intervals[len(intervals) // 2]
            if each.lift > WEAK * typical + ripple * (0.5 if on_time else 1.5):
                likely.append(each)
        if likely:
            found.append(weak := max(likely, key=lambda each: each.steepness))
            pending += [(a, weak, likely), (weak, b, likely)]
    return sorted(found)
