"""When a device's number and ours count as a mismatch."""

import numpy as np
import pytest

from gateway.signals._agreement import PULSE_RATE, SPO2, Agreement
from tests.support import ppg

# What the device and we say in a window: the same, higher, lower, or one of them nothing.
WINDOWS = {"=": (82, 80), "+": (96, 80), "-": (64, 80), "d": (None, 80), "o": (96, None)}


def flags(pairs, tolerance=PULSE_RATE, window_s=8):
    agreement = Agreement(tolerance)
    return "".join(".M"[agreement.update(at * window_s, *pair)] for at, pair in enumerate(pairs))


@pytest.mark.parametrize(
    ("windows", "expected"),
    [
        ("==++++", "....MM"),
        ("---", "..M"),
        ("++==++==++", ".........."),
        ("+-+-+-+-+-", ".........."),
        ("+=+=+=+=+=", ".........."),
        ("++=+", "...M"),
        ("+++=+==+", "..MMMM.."),
        ("+o+d+", "....M"),
        ("++ooooooo+", ".........."),
        ("+++oooooooo+", "..MMMMMMMM.."),
    ],
)
def test_only_a_sustained_disagreement_is_a_mismatch(windows, expected):
    assert flags(WINDOWS[each] for each in windows) == expected


def test_short_windows_do_not_hasten_it():
    assert flags([WINDOWS["+"]] * 6, window_s=4) == "....MM"


@pytest.mark.parametrize(
    ("tolerance", "derived", "within", "beyond"),
    [(PULSE_RATE, 200, 219, 221), (PULSE_RATE, 30, 34, 35), (SPO2, 92, 97, 98), (SPO2, 92, 87, 86)],
)
def test_tolerances(tolerance, derived, within, beyond):
    assert flags([(within, derived)] * 3, tolerance) == "..."
    assert flags([(beyond, derived)] * 3, tolerance) == "..M"


def test_nan_is_a_missing_value_and_not_agreement():
    assert flags([WINDOWS["+"]] * 3 + [(np.nan, 80)] * 2) == "..MMM"


def test_it_starts_again_when_time_does():
    agreement = Agreement(PULSE_RATE)
    assert [agreement.update(at, 96, 80) for at in (100, 108, 116, 8)] == [0, 0, 1, 0]


def test_against_a_real_bedside_monitor():
    false_percent, delays_s = ppg.mismatch_scores()
    assert false_percent < 2
    assert np.mean(delays_s <= 60) >= 0.99
