"""Judges a run of beats: how alike they are, how steady, and what rate they make."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal
from gateway.signals._pleth_beats import median
from gateway.signals._pleth_damage import Span

STEADY = 0.15  # an interval within this share of the usual one
MOSTLY_STEADY = 0.6  # of the time
MISSHAPEN = 0.7  # correlation with the other beats
PAUSE = 1.7  # usual intervals
LONGEST_PAUSE_S = 2.0  # a longer one is the heart's own, and lowers the rate
IRREGULAR = 0.2  # change from one interval to the next; breathing alone changes it more slowly


class Rhythm(NamedTuple):
    per_minute: float
    scatter: float  # RMS of the intervals about the usual one, as a share of it
    lost_s: float  # time in which beats were due and could not be seen
    irregular: bool


def likeness(slope: Signal, rate_hz: float, beats_s: list[float]) -> list[float]:
    """Each beat's correlation with the sum of the others.

    Beats are aligned on their upstrokes and cut to fit the short intervals, so that neither
    their timing nor their height counts against them.
    """
    intervals = sorted([b - a for a, b in pairwise(beats_s)])
    short = intervals[len(intervals) // 4] * rate_hz
    at = np.multiply(beats_s, rate_hz)[:, None] + np.arange(-int(0.3 * short), 0.6 * short)
    shapes = np.interp(at, np.arange(len(slope)), slope, left=0, right=0)
    shapes /= np.sqrt((shapes * shapes).sum(axis=1, keepdims=True))
    others = (shapes.sum(axis=0) - shapes) * (shapes != 0)
    alike: list[float] = (
        (shapes * others).sum(axis=1) / np.sqrt((others * others).sum(axis=1) + 1e-12)
    ).tolist()
    return alike


def rhythm_of(
    beats_s: list[float], alike: list[float], blind: list[Span], duration_s: float
) -> Rhythm | None:
    """None if no interval between two beats was seen whole."""
    spans = list(pairwise(beats_s))
    seen = [not any(a < end and start < b for start, end in blind) for a, b in spans] if blind else [True] * len(spans)
    intervals = [b - a for (a, b), whole in zip(spans, seen, strict=True) if whole]
    if not intervals:
        return None
    shapely = [min(pair) > MISSHAPEN for pair, whole in zip(pairwise(alike), seen, strict=True) if whole]
    usual_s, total_s = median(intervals), sum(intervals)
    errors = [each / usual_s - 1 for each in intervals]
    steady_s = sum([each for each in intervals if abs(each - usual_s) < STEADY * usual_s])
    counted = intervals
    if steady_s > MOSTLY_STEADY * total_s:
        # The rhythm is known, so a jolt or an ectopic beat that made no pulse need not bend it.
        counted = [
            each
            for each, sound in zip(intervals, shapely, strict=True)
            if sound and not PAUSE * usual_s < each <= LONGEST_PAUSE_S
        ] or intervals
    due_s = max(1.2 * usual_s, min(max(intervals), 1.6 * usual_s))
    ends_s = max(0.0, beats_s[0] - due_s) + max(0.0, duration_s - beats_s[-1] - due_s)
    return Rhythm(
        per_minute=60 * len(counted) / sum(counted),
        scatter=(sum([each * each for each in errors]) / len(errors)) ** 0.5,
        lost_s=max(ends_s + beats_s[-1] - beats_s[0] - total_s, sum([b - a for a, b in blind])),
        irregular=any(abs(b - a) > IRREGULAR for a, b in pairwise(errors)),
    )
