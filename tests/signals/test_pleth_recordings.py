"""The pleth's targets, on recordings of real people with the ECG as the reference."""

import numpy as np
import pytest

from gateway.signals._pleth import analyse
from tests.support import ppg


def scores(data_set):
    rates = [each.pulse_rate for each in ppg.verdicts(data_set)]
    return ppg.rate_scores(ppg.windows(data_set), rates)


@pytest.mark.parametrize(
    ("data_set", "least", "most"), [("capnobase", 99, 0.3), ("bidmc", 90, 1.9)]
)
def test_rate_at_the_bedside(data_set, least, most):
    coverage, rms, _ = scores(data_set)
    assert coverage >= least
    assert rms <= most


def test_rate_on_a_treadmill():
    coverage, _, wrong = scores("troika")
    assert coverage >= 25
    assert wrong <= 15


@pytest.mark.parametrize(("data_set", "least"), [("capnobase", 0.95), ("troika", 0.93)])
def test_quality_ranks_clean_windows_above_artefacts(data_set, least):
    qualities = [each.quality for each in ppg.verdicts(data_set)]
    assert ppg.artefact_auc(ppg.windows(data_set), qualities) >= least


def test_a_wave_upside_down_in_seven_bits_at_25_hz():
    windows, rates = ppg.windows("capnobase")[::3], []
    for each in windows:
        wave = np.interp(np.arange(200) / 25, np.arange(480) / 60, each.samples)
        rates.append(analyse(np.round(100 * (wave.max() - wave) / np.ptp(wave)), 25).pulse_rate)
    coverage, rms, _ = ppg.rate_scores(windows, rates)
    assert coverage >= 99
    assert rms <= 0.3


def test_no_rate_until_the_sensor_is_on():
    assert not any(analyse(each, 117).adequate for each in ppg.before_the_sensor_is_on())
    assert analyse(ppg.columns("no_pulse/sensor_put_on")[117 * 104 : 117 * 112], 117).adequate
