"""Finds the deflation in a cuff cycle, and the valve's steps in a deflation."""

import numpy as np

from gateway.signals._cuff_curve import HZ, Mask, highest_near, runs, smooth, widened
from gateway.signals._cuff_reasons import NO_DEFLATION, NOT_INFLATED, TOO_FAST, NoReading
from gateway.signals._filters import Signal

INFLATED_MMHG = 30
EMPTY_MMHG = 15  # or a tenth of the peak, if that is less
LEAST_FALL_MMHG = 20
PUMPED_MMHG = 8  # a lasting rise of this much is the pump
SHORTEST_S = 4
FASTEST_MMHG_PER_S = 12
FASTEST_MMHG_PER_BEAT = 13
STEP_MMHG = 1.5  # in STEP_S, beyond what the deflation's own speed explains
STEP_S = 0.2


def find_deflation(curve: Signal) -> tuple[slice, Mask]:
    """The last deflation, and the samples in it that are spoilt by pumping up again."""
    level = smooth(curve, 0.05 * HZ)
    # Pulses and knocks are narrow, so taking the lowest and then the highest removes them.
    floor = highest_near(-highest_near(-level, HZ), HZ)
    if level.max() < INFLATED_MMHG:
        raise NoReading(NOT_INFLATED)
    cycles = [
        slice(start, stop)
        for start, stop in runs(floor > min(EMPTY_MMHG, floor.max() / 10))
        if floor[start:stop].max() >= INFLATED_MMHG
    ]
    if not cycles:
        raise NoReading(TOO_FAST)
    refusals = []
    for cycle in reversed(cycles):
        try:
            span, pumped = _within_cycle(level[cycle], floor[cycle])
        except NoReading as refusal:
            refusals.append(refusal)
        else:
            return slice(cycle.start + span.start, cycle.start + span.stop), pumped
    raise refusals[0]


def _within_cycle(level: Signal, floor: Signal) -> tuple[slice, Mask]:
    top = int(floor.argmax())  # the floor is flat for 2 s under the peak
    start = top + int(level[top : top + 2 * HZ].argmax())
    stop = start + int(floor[start:].argmin()) + 1
    if floor[start] - floor[stop - 1] < LEAST_FALL_MMHG:
        raise NoReading(NO_DEFLATION)
    stop = start + _before_release(level[start:stop])
    fall = floor[start] - floor[stop - 1]
    if stop - start < HZ * max(SHORTEST_S, fall / FASTEST_MMHG_PER_S):
        raise NoReading(TOO_FAST)
    if fall < LEAST_FALL_MMHG:
        raise NoReading(NO_DEFLATION)
    return slice(start, stop), _pumping(floor[start:stop])


def _pumping(floor: Signal) -> Mask:
    pumped = np.zeros(len(floor), dtype=np.bool_)
    to_come = np.maximum.accumulate(floor[::-1])[::-1]
    for first, last in runs(to_come > floor):
        if to_come[first] - floor[first:last].min() > PUMPED_MMHG:
            pumped[first + int(floor[first:last].argmin()) : last + 2 * HZ] = True
    return widened(pumped, HZ // 2)


def _before_release(level: Signal) -> int:
    """How many samples precede the last fall, if that is far faster than the deflation."""
    lowest = np.minimum.accumulate(level)
    reach = HZ // 4
    padded = np.pad(lowest, reach, "edge")
    speed = (padded[: -2 * reach] - padded[2 * reach :]) * HZ / (2 * reach)
    usual = (lowest[0] - lowest[len(lowest) // 2]) * HZ / max(1, len(lowest) // 2)
    for start, stop in runs(speed > max(8, 2 * usual))[::-1]:
        fall = lowest[start] - lowest[stop - 1]
        left = lowest[stop - 1] - lowest[-1]
        if left > LEAST_FALL_MMHG:
            break
        if fall > 15:
            return int(start)
    return len(level)


def check_speed(deflation: Signal, period: float) -> None:
    """Refuses a deflation that falls too far in one beat of `period` samples."""
    if (deflation[0] - deflation[-1]) * period / len(deflation) > FASTEST_MMHG_PER_BEAT:
        raise NoReading(TOO_FAST)


def find_steps(curve: Signal) -> Mask:
    """Where a valve lets the pressure drop. A pulse falls only to where it rose from."""
    level = smooth(curve, 0.02 * HZ)
    reach = round(STEP_S * HZ / 2)
    padded = np.pad(level, (HZ + reach, reach), "edge")
    lowest_before = -highest_near(-padded, HZ)[: len(level)]
    fall = np.maximum(lowest_before - padded[-len(level) :], 0)
    return widened(fall > STEP_MMHG + 1.5 * smooth(fall, 1.5 * HZ), 3)
