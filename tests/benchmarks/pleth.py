"""Pulse rate, quality and CPU beside HeartPy and NeuroKit2, then mismatch and SpO2.

Needs the recordings under $VITALGATE_TEST_DATA. A peer that is not installed is left out.
Each window is handed over alone, as a live gateway has it.
"""

import time
import warnings
from importlib import metadata, util

import numpy as np

from gateway.cli._columns import print_columns
from gateway.signals._oximetry import oximetry
from gateway.signals._pleth import WINDOW_S, analyse
from tests.support import ppg

SETS = ("capnobase", "bidmc", "troika")
RUNS = 3


def vitalgate(samples, rate_hz):
    verdict = analyse(samples, rate_hz)
    return verdict.pulse_rate, verdict.quality


def heartpy(samples, rate_hz):
    """Answers only where it rejects no beat."""
    import heartpy as hp

    wave = hp.filter_signal(samples, [0.7, 3.5], rate_hz, order=3, filtertype="bandpass")
    odd = int(0.75 * rate_hz) | 1  # with an even average it often adds a false last peak
    working, measures = hp.process(wave, rate_hz, windowsize=(odd + 0.5) / rate_hz)
    quality = np.mean(working["binary_peaklist"])
    return (measures["bpm"] if quality == 1 and np.isfinite(measures["bpm"]) else None), quality


def neurokit2(samples, rate_hz):
    """Answers only where its template match is at least 0.9."""
    import neurokit2 as nk

    wave = nk.ppg_clean(samples, sampling_rate=rate_hz)
    peaks = nk.ppg_findpeaks(wave, sampling_rate=rate_hz)["PPG_Peaks"]
    match = nk.ppg_quality(wave, peaks, sampling_rate=rate_hz, method="templatematch")
    quality = np.nan_to_num(np.mean(match))
    answers = quality >= 0.9 and len(peaks) >= 3
    return (60 * rate_hz / np.mean(np.diff(peaks)) if answers else None), quality


def answer(method, samples, rate_hz):
    if method is vitalgate:
        return method(samples, rate_hz)
    try:
        return method(samples, rate_hz)
    except Exception:  # the peers raise many kinds where they find no pulse
        return None, 0.0


def seconds_per_hour(work, inputs):
    def once():
        started_s = time.process_time()
        for each in inputs:
            work(*each)
        return time.process_time() - started_s

    return min(once() for _ in range(RUNS)) / len(inputs) * 3600 / WINDOW_S


def accuracy(methods):
    rows = [("SET", "METHOD", "COVERAGE %", "RMS", "WRONG BY > 5, %", "AUC", "CPU S/H")]
    for name in SETS:
        windows = ppg.windows(name)
        inputs = [(each.samples, each.rate_hz) for each in windows]
        for method in methods:
            rates, qualities = zip(*(answer(method, *each) for each in inputs), strict=True)
            coverage, rms, wrong = ppg.rate_scores(windows, rates)
            auc = "" if name == "bidmc" else f"{ppg.artefact_auc(windows, qualities):.3f}"
            cpu = seconds_per_hour(answer, [(method, *each) for each in inputs[::8]])
            scores = (f"{coverage:.1f}", f"{rms:.2f}", f"{wrong:.1f}", auc, f"{cpu:.3f}")
            rows.append((name, method.__name__, *scores))
    print_columns(rows)


def without_a_pulse(methods):
    random = np.random.default_rng(0)
    cases = {
        name: [(ppg.noise(random, 480, exponent), 60) for _ in range(500)]
        for exponent, name in enumerate(("white noise", "pink noise", "brown noise"))
    }
    cases["flat line"] = [(np.full(480, level), 60) for level in (0.0, 64.0, 136_000.0)]
    cases["sensor not yet on"] = [(each, 117) for each in ppg.before_the_sensor_is_on()]
    cases["detached sensor"] = [(ppg.columns("no_pulse/ear_sensor_unattached")[1], 24.995)]
    rows = [("RATES GIVEN FOR", "WINDOWS", *(each.__name__.upper() for each in methods))]
    for name, inputs in cases.items():
        given = (sum(answer(m, *each)[0] is not None for each in inputs) for m in methods)
        rows.append((name, str(len(inputs)), *map(str, given)))
    print_columns(rows)


def ours_alone():
    false_percent, delays_s = ppg.mismatch_scores()
    print(f"False mismatch: {false_percent:.2f} % of the time")
    print(
        f"Planted 20 % errors flagged within 60 s: {np.sum(delays_s <= 60)} of {len(delays_s)},"
        f" median {np.median(delays_s):.0f} s"
    )
    errors = ppg.finger_errors()
    print(
        f"SpO2, each clip on a line fitted to the others: Arms {np.sqrt(np.mean(errors**2)):.2f},"
        f" {len(errors)} of {len(ppg.finger_clips())} answered"
    )
    for rate_hz in (25, 75, 500):
        wave = ppg.steady(75, rate_hz)
        pleth = seconds_per_hour(analyse, [(wave, rate_hz)] * 200)
        both = seconds_per_hour(oximetry, [(ppg.light(wave, 1), ppg.light(wave, 2), rate_hz)] * 200)
        print(f"CPU s/h at {rate_hz} Hz: pleth {pleth:.3f}, red and infrared {both:.3f}")


def main():
    warnings.simplefilter("ignore")
    methods = [vitalgate, *(each for each in (heartpy, neurokit2) if util.find_spec(each.__name__))]
    print(", ".join(f"{each.__name__} {metadata.version(each.__name__)}" for each in methods))
    accuracy(methods)
    without_a_pulse(methods)
    ours_alone()


if __name__ == "__main__":
    main()
