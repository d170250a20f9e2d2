"""Cuff readings on real people's curves, and on a real monitor's envelope."""

import csv

import numpy as np
import pytest

from gateway.signals._cuff import TOO_COARSE, from_curve, from_envelope
from tests.support import cuffs
from tests.support.cuffs import HZ
from tests.support.needs import outside, outside_records


@pytest.fixture(scope="module")
def records():
    return cuffs.recordings(outside("data/cuff"))


@pytest.fixture(scope="module")
def deflations(records):
    return [(curve, from_curve(curve, HZ), truth) for curve, truth in records.values() if truth]


def test_readings_agree_with_the_references(deflations):
    errors = [
        np.subtract((each.systolic, each.diastolic), truth)
        for _, each, truth in deflations
        if not each.reason
    ]
    assert len(errors) >= 13 / 14 * len(deflations) > 0
    assert (np.abs(np.mean(errors, axis=0)) <= 7).all()
    assert (np.std(errors, axis=0, ddof=1) <= 8).all()


def test_a_held_cuff_gives_no_reading(records):
    assert from_curve(records["cycle_01"][0], HZ).reason == "no_deflation"


def test_hand_pumped_cycles_agree_with_another_implementation(records):
    with outside("data/cuff/index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["baseline_map"] and not row["ref_sys"]]
    assert rows
    for row in rows:
        curve = records[row["record"]][0]
        result = from_curve(curve, HZ)
        theirs = [float(row[f"baseline_{name}"]) for name in ("sys", "map", "dia")]
        assert [result.systolic, result.mean, result.diastolic] == pytest.approx(theirs, abs=5)
        assert result.deflation_s[0] == pytest.approx(curve.argmax() / HZ, abs=1)


def test_the_pulse_rate_is_a_peak_of_the_spectrum(deflations):
    for curve, result, _ in deflations:
        start, stop = (cuffs.falls_through(curve, at) for at in (result.systolic, result.diastolic))
        pulses = (curve - cuffs.blurred(curve, 0.5))[start:stop]
        spectrum = np.abs(np.fft.rfft(pulses, 60 * HZ))  # a bin for each 1 /min
        # Breathing moves the commonest interval away from the mean one.
        assert result.pulse_rate == pytest.approx(40 + spectrum[40:200].argmax(), rel=0.1)


@pytest.mark.parametrize(
    ("spoil", "rate_hz", "within_mmhg"),
    [
        (lambda curve: cuffs.resampled(curve, 25), 25, 2),
        (lambda curve: cuffs.resampled(curve, 333.3), 333.3, 1),
        (lambda curve: cuffs.noisy(curve, 0.1), HZ, 2),
        (lambda curve: cuffs.stepwise(curve, 8), HZ, 4),
    ],
    ids=["25 Hz", "333.3 Hz", "noise", "steps"],
)
def test_a_spoilt_curve_reads_much_the_same(deflations, spoil, rate_hz, within_mmhg):
    changes = [
        (result.systolic - whole.systolic, result.diastolic - whole.diastolic)
        for curve, whole, _ in deflations
        if not (result := from_curve(spoil(curve), rate_hz)).reason
    ]
    assert len(changes) >= len(deflations) - 1
    assert np.quantile(np.abs(changes), 0.9) < within_mmhg


def test_half_an_envelope_is_refused(deflations):
    for curve, whole, _ in deflations:
        late = curve[cuffs.falls_through(curve, whole.systolic - 5) :]
        assert from_curve(late, HZ).reason == "no_systolic_side"
        early = cuffs.released_at(curve, whole.diastolic + 3)
        assert from_curve(early, HZ).reason == "no_diastolic_side"


def test_whole_mmhg_are_never_recomputed(records):
    assert {from_curve(curve.round(), HZ).reason for curve, _ in records.values()} == {TOO_COARSE}


def test_the_real_monitor_envelope_has_no_diastolic_side():
    frames = [each["expect"] for each in outside_records("data/serial/nibp-frames.jsonl")]
    (pairs,) = [each["pressure_amplitude"] for each in frames if each.get("record") == "RP"]
    result = from_envelope(*np.transpose(pairs))
    assert (result.reason, result.systolic, result.mean) == ("no_diastolic_side", None, None)
    assert len(result.envelope) == 28
