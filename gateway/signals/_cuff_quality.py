"""Tells beats from noise and movement by their shape."""

import numpy as np

from gateway.signals._cuff_beats import Beats
from gateway.signals._cuff_curve import Mask, running_median
from gateway.signals._cuff_reasons import MOTION, NO_PULSE, NoReading

ALIKE = 0.75
LEAST_SKEW = 0.3
LEAST_MMHG = 0.05
SMALL = 0.4  # of the largest pulses


def usable_beats(beats: Beats) -> Mask:
    """All but the tall odd ones. Small odd ones stay: they show that the pulse has faded."""
    sound = _is_sound(beats)
    largest = running_median(np.where(sound, beats.heights, 0), 2).max()
    if largest < LEAST_MMHG:
        raise NoReading(NO_PULSE)
    return np.asarray(sound | (beats.heights < SMALL * largest))


def check_beats(beats: Beats, within: Mask) -> None:
    if _is_sound(beats)[within].mean() < 0.6:
        raise NoReading(MOTION)


def _is_sound(beats: Beats) -> Mask:
    return (beats.likeness > ALIKE) & (beats.skew > 0)
