"""Finds the systolic upstrokes in the slope of a pleth. No rhythm is assumed."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal

EDGE_S = 0.06  # nearer to an end than this, the filter has seen only part of an upstroke
SLOWEST_BEAT_S = 2.5

# Shares of the typical upstroke's steepness.
SURE = 0.35  # a beat, unless it lies where a dicrotic wave would
DICROTIC = 0.65  # the most that a dicrotic wave reaches
WEAK = 0.08  # a beat only where one is missing

DICROTIC_S = 0.45  # ejection is over by then, even at slow rates
DICROTIC_WIDTHS = 3.5  # or this many upstrokes' durations, where a wave is drawn out


class Upstroke(NamedTuple):
    time_s: float
    steepness: float


def median(values: list[float]) -> float:
    """Many times faster than NumPy's on a dozen values."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def find_beats(slope: Signal, rate_hz: float) -> list[Upstroke]:
    rises = _rises(slope, rate_hz)
    if len(rises) < 2:
        return rises
    # Even the slowest pulse has this many beats, so one or two jolts cannot set the scale.
    fewest = max(2, int(len(slope) / rate_hz / SLOWEST_BEAT_S))
    ordered = sorted([each.steepness for each in rises], reverse=True)
    floor = DICROTIC * ordered[min(fewest, len(ordered)) - 1]
    steep = [each for each in ordered if each > floor]
    typical = median(steep)
    width_s = np.count_nonzero(slope > typical / 2) / len(steep) / rate_hz
    dicrotic_s = max(DICROTIC_S, DICROTIC_WIDTHS * float(width_s))

    beats: list[Upstroke] = []
    last = Upstroke(0.0, typical)  # a beat may have come just before the window
    for rise in rises:
        early = rise.time_s - last.time_s < dicrotic_s
        least = DICROTIC * min(typical, last.steepness) if early else 0.0
        if rise.steepness > max(least, SURE * typical):
            beats.append(last := rise)
    return _with_weak_beats(beats, rises, typical, dicrotic_s) if len(beats) > 2 else beats


def _rises(slope: Signal, rate_hz: float) -> list[Upstroke]:
    """The steepest point of each stretch in which the wave rises, timed between samples."""
    middle = slope[1:-1]
    at = ((middle > slope[:-2]) & (middle >= slope[2:]) & (middle > 0)).nonzero()[0]
    before, peak, after = slope[at], middle[at], slope[2:][at]
    times = (at + 1 + 0.5 * (after - before) / ((peak - before) + (peak - after))) / rate_hz
    stretches = (middle <= 0).cumsum()[at]
    rises: list[Upstroke] = []
    last_stretch, end_s = -1, (len(slope) - 1) / rate_hz - EDGE_S
    for time_s, steepness, stretch in zip(times.tolist(), peak.tolist(), stretches.tolist(), strict=True):
        if stretch != last_stretch or time_s - rises[-1].time_s > 0.2:
            rises.append(Upstroke(time_s, steepness))
        elif steepness > rises[-1].steepness:
            rises[-1] = Upstroke(time_s, steepness)
        last_stretch = stretch
    return [each for each in rises if EDGE_S < each.time_s < end_s]


def _with_weak_beats(
    beats: list[Upstroke], rises: list[Upstroke], typical: float, dicrotic_s: float
) -> list[Upstroke]:
    """Looks again in each long interval: an early beat ejects little, and makes a small pulse."""
    intervals = sorted([b.time_s - a.time_s for a, b in pairwise(beats)])
    usual_s = intervals[len(intervals) // 3]
    if intervals[-1] < 1.35 * usual_s:
        return beats
    # What follows most beats is the dicrotic wave or noise, and a beat must stand out from it.
    between = [[each for each in rises if a < each < b] for a, b in pairwise(beats)]
    ripples = sorted(max([each.steepness for each in inside], default=0.0) for inside in between)
    ripple = ripples[len(ripples) // 3]
    found = list(beats)
    pending = list(zip(beats, beats[1:], between, strict=False))
    while pending:
        a, b, inside = pending.pop()
        if b.time_s - a.time_s < 1.35 * usual_s:
            continue
        likely = [
            each
            for each in inside
            if a.time_s + 0.45 * usual_s < each.time_s < b.time_s - 0.55 * usual_s
            and each.steepness > WEAK * typical + ripple * (1.3 if each.time_s - a.time_s < min(dicrotic_s, 0.8 * usual_s) else 0.7)
        ]
        if likely:
            found.append(weak := max(likely, key=lambda each: each.steepness))
            pending += [(a, weak, likely), (weak, b, likely)]
    return sorted(found)
