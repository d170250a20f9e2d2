"""The rate and the steadiness of a run of beats."""

from itertools import pairwise
from typing import NamedTuple

from gateway.signals._pleth_beats import median
from gateway.signals._pleth_damage import Span

STEADY = 0.15  # an interval within this share of the usual one
MISSHAPEN = 0.7  # correlation with the other beats
PAUSE = 1.7  # usual intervals
LONGEST_PAUSE_S = 2.0  # a longer one always lowers the rate
NO_PULSE_S = 3.0
IRREGULAR = 0.2  # change from one interval to the next; breathing alone changes it more slowly


class Rhythm(NamedTuple):
    per_minute: float
    scatter: float  # RMS of the intervals about the usual one, as a share of it
    lost_s: float  # time in which beats were due and none was seen
    irregular: bool


def rhythm_of(
    beats_s: tuple[float, ...], alike: list[float], blind: list[Span], duration_s: float
) -> Rhythm | None:
    """None if no interval was seen whole, or if the pulse stopped between two beats."""
    intervals, shapely = [], []
    for (a, b), (first, second) in zip(pairwise(beats_s), pairwise(alike), strict=True):
        if not (blind and any(a < end and start < b for start, end in blind)):
            intervals.append(b - a)
            shapely.append(first > MISSHAPEN < second)
    if not intervals or max(intervals) > NO_PULSE_S:
        return None
    usual_s = median(intervals)
    errors = [each / usual_s - 1 for each in intervals]
    counted = _counted(intervals, shapely, usual_s)
    due_s = max(1.2 * usual_s, min(max(intervals), 1.6 * usual_s))
    ends_s = max(0.0, beats_s[0] - due_s) + max(0.0, duration_s - beats_s[-1] - due_s)
    unseen_s = beats_s[-1] - beats_s[0] - sum(intervals)
    unseen_s += sum(
        [each - due_s for each in intervals if each > max(2.5 * usual_s, LONGEST_PAUSE_S)]
    )
    return Rhythm(
        per_minute=60 * len(counted) / sum(counted),
        scatter=(sum([each * each for each in errors]) / len(errors)) ** 0.5,
        lost_s=max(ends_s + unseen_s, sum([end - start for start, end in blind])),
        irregular=max([abs(b - a) for a, b in pairwise(errors)], default=0) > IRREGULAR,
    )


def _counted(intervals: list[float], shapely: list[bool], usual_s: float) -> list[float]:
    """Leaves a jolt, or an ectopic beat that made no pulse, out of an otherwise steady rhythm."""
    sound = list(shapely)
    for at, (a, b) in enumerate(pairwise(intervals)):
        if a + b < (1 + STEADY) * usual_s:  # one interval, split by something that is no beat
            sound[at] = sound[at + 1] = False
    kept = [
        each
        for each, whole in zip(intervals, sound, strict=True)
        if whole and not PAUSE * usual_s < each <= LONGEST_PAUSE_S
    ]
    if len(kept) == len(intervals):
        return intervals
    steady_s = sum([each for each in kept if abs(each - usual_s) < STEADY * usual_s])
    return kept if steady_s > max(0.75 * sum(kept), 0.55 * sum(intervals)) else intervals
