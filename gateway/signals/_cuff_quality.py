"""Tells beats from noise and from movement, by their shape and their rhythm."""

import numpy as np

from gateway.signals._cuff_beats import Beats, is_regular
from gateway.signals._cuff_curve import Mask, running_median
from gateway.signals._cuff_reasons import MOTION, NO_PULSE, NoReading
from gateway.signals._filters import Signal

LEAST_MMHG = 0.05
ALIKE = 0.92
SKEWED = 0.6
TALL = 0.6  # of the largest pulses
DISTURBED = 0.25  # of the largest pulses
UNUSUAL = 2.5  # times the disturbance that this recording has anyway
ORDERLY = 0.4  # rank correlation of each height with the next
MOST_DISTURBED = 0.4  # of the beats between systolic and diastolic


def undisturbed(beats: Beats) -> Mask:
    """The beats that movement left alone. Plain noise stays: it shows that the pulse has faded."""
    disturbance = beats.heights * np.sqrt(1 - beats.likeness.clip(0, 1) ** 2)
    quiet = (disturbance <= UNUSUAL * np.quantile(disturbance, 0.35)) | (beats.likeness > ALIKE)
    largest = running_median(np.where(quiet, beats.heights, 0), 2).max()
    disturbed = ~quiet & (disturbance > DISTURBED * largest)
    disturbed[1:-1] |= disturbed[:-2] & disturbed[2:]
    tall = ~disturbed & (running_median(beats.heights, 1) > TALL * largest)
    if largest < LEAST_MMHG or not _is_pulse(beats, tall):
        raise NoReading(MOTION if disturbed.mean() > 0.15 else NO_PULSE)
    return np.asarray(~disturbed)


def less_noise(beats: Beats) -> Signal:
    """The heights, less what noise adds to a small beat, which would widen the envelope."""
    return np.asarray(beats.heights * np.sqrt(beats.likeness.clip(0.25, 1)))


def check_reading(beats: Beats, usable: Mask, within: Mask) -> None:
    """The beats `within` systolic and diastolic must be a pulse, and mostly undisturbed."""
    disturbed = (within & ~usable).sum()
    if disturbed > MOST_DISTURBED * within.sum() or not _is_pulse(beats, within & usable):
        raise NoReading(MOTION)


def check_pairs(pressures: Signal, heights: Signal) -> None:
    """Without the beats' shapes, the sign of a pulse is that neighbours have similar heights."""
    ranks = heights[pressures.argsort()].argsort(kind="stable").argsort()
    if np.corrcoef(ranks[1:], ranks[:-1])[0, 1] < ORDERLY:
        raise NoReading(MOTION)


def _is_pulse(beats: Beats, chosen: Mask) -> bool:
    """Two signs of three: a weak pulse is not alike, a damped one not skewed, and so on."""
    periods = np.diff(beats.upstrokes[chosen]) / beats.period
    if len(periods) < 2:
        return False
    signs = (
        np.median(beats.likeness[chosen]) > ALIKE,
        np.median(beats.skew[chosen]) > SKEWED,
        is_regular(periods),
    )
    return sum(map(bool, signs)) >= 2
