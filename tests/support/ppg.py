"""Pleth recordings of real people, and synthetic ones whose truth is known."""

import csv
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from gateway.signals import _agreement, _oximetry
from gateway.signals._pleth import analyse
from tests.support.needs import outside

WINDOW_S = 8


@dataclass(frozen=True)
class Window:
    record: str
    subject: str
    start_s: float
    rate_hz: float
    samples: np.ndarray
    reference: float | None
    artefact_s: float | None
    monitor: float | None


def rows(name):
    return list(csv.DictReader(outside(f"data/ppg/{name}.csv").read_text().splitlines()))


@cache
def columns(name):
    return np.loadtxt(outside(f"data/ppg/{name}.csv"), delimiter=",", skiprows=1, unpack=True)


@cache
def windows(data_set):
    def window(row):
        rate_hz, start_s = float(row["fs_hz"]), float(row["start_s"])
        first = round(start_s * rate_hz)
        samples = columns(f"{data_set}/{row['record']}")[first : first + round(WINDOW_S * rate_hz)]
        labels = (row[key] for key in ("ref_bpm", "artefact_s", "monitor_pulse_bpm"))
        numbers = (float(each) if each else None for each in labels)
        return Window(row["record"], row["subject"], start_s, rate_hz, samples, *numbers)

    return [window(row) for row in rows("windows") if row["set"] == data_set]


def rate_scores(labelled, rates):
    """Coverage in %, RMS error, and the % of reported rates that are wrong by over 5 /min."""
    pairs = [(w.reference, rate) for w, rate in zip(labelled, rates, strict=True) if w.reference]
    errors = np.array([rate - reference for reference, rate in pairs if rate is not None])
    coverage = 100 * len(errors) / len(pairs)
    return coverage, np.sqrt(np.mean(errors**2)), 100 * np.mean(abs(errors) > 5)


def artefact_auc(labelled, qualities):
    """The chance that a clean window outranks one with a second or more of artefact."""
    seconds, qualities = np.array([w.artefact_s for w in labelled]), np.array(qualities)
    lead = qualities[seconds == 0, None] - qualities[seconds >= 1]
    return np.mean(lead > 0) + np.mean(lead == 0) / 2


@cache
def verdicts(data_set):
    return [analyse(each.samples, each.rate_hz) for each in windows(data_set)]


def mismatch_scores():
    """The % of the time with a false mismatch, and the seconds to flag each planted error."""

    def flagged_s(record, onset_s=0, factor=1.0):
        agreement, times = _agreement.Agreement(_agreement.PULSE_RATE), []
        for window, verdict in record:
            end_s = window.start_s + WINDOW_S
            shown = window.monitor and round(window.monitor * (factor if end_s > onset_s else 1))
            if agreement.update(end_s, shown, verdict.pulse_rate) and end_s > onset_s:
                times.append(end_s - onset_s)
        return times

    pairs = list(zip(windows("bidmc"), verdicts("bidmc"), strict=True))
    records = [list(group) for _, group in groupby(pairs, lambda pair: pair[0].record)]
    delays_s = [
        min(flagged_s(record, onset_s, factor), default=np.inf)
        for record in records
        for onset_s in range(0, 420, 35)
        for factor in (0.8, 1.2)
    ]
    return 100 * sum(len(flagged_s(each)) for each in records) / len(pairs), np.array(delays_s)


def finger_clips():
    """Each clip's row of the index, with what we make of its light."""
    return [
        (row, _oximetry.oximetry(*columns(f"red_ir/{row['record']}")[:2], float(row["fs_hz"])))
        for row in rows("red_ir/index")
        if row["record"].startswith("finger")
    ]


def finger_errors():
    """The error of each clip that is answered, on a line fitted to all the others."""
    pairs = [
        (result.ratio, (float(row["ref_spo2_lo"]) + float(row["ref_spo2_hi"])) / 2)
        for row, result in finger_clips()
        if result.ratio is not None
    ]
    errors = []
    for at, (ratio, reference) in enumerate(pairs):
        others = np.delete(pairs, at, axis=0).T
        errors.append(_oximetry.spo2(ratio, _oximetry.fit_curve(*others).coefficients) - reference)
    return np.array(errors)


def before_the_sensor_is_on():
    """Windows a second apart, over the 26 s in which that recording has no pulse."""
    wave = columns("no_pulse/sensor_put_on")
    return [wave[117 * second : 117 * (second + WINDOW_S)] for second in range(19)]


def beat_times(intervals_s, seconds=WINDOW_S, phase=0.3):
    """Beats from before the start until after the end, cycling through `intervals_s`."""
    times = np.cumsum(np.resize(intervals_s, int((seconds + 8) / np.min(intervals_s))))
    times = times - 4 - phase * np.mean(intervals_s)
    return times[times < seconds + 1]


def pleth(beats_s, rate_hz, seconds=WINDOW_S, *, dicrotic=0.25, heights=1.0):
    """Pulses about 1 high: a fast upstroke, a run-off, and a dicrotic wave on it."""
    systole = min(1.15, np.mean(np.diff(beats_s)) ** 0.7)  # it shortens as the rate rises
    age = (np.arange(round(seconds * rate_hz))[:, None] / rate_hz - beats_s) / systole
    upstroke = (1 + np.tanh(age / 0.045)) / 2
    pulses = upstroke * (0.6 * np.exp(-abs(age) / 0.45) + 0.6 * np.exp(-((age / 0.17) ** 2)))
    pulses += dicrotic * np.exp(-0.5 * ((age - 0.38) / 0.06) ** 2)
    return (pulses * np.resize(heights, len(beats_s))).sum(axis=1)


def steady(per_minute, rate_hz, seconds=WINDOW_S, phase=0.3, **shape):
    return pleth(beat_times([60 / per_minute], seconds, phase), rate_hz, seconds, **shape)


def fibrillation(random, per_minute, rate_hz):
    """The wave and its beats. A short interval leaves less time to fill, so a weaker pulse."""
    intervals = np.maximum(0.25, 60 / per_minute * random.uniform(0.6, 1.4, 80))
    beats = beat_times(intervals)
    heights = np.minimum(1.1, np.diff(beats, prepend=beats[0] - 1) * per_minute / 60)
    return pleth(beats, rate_hz, dicrotic=0.1, heights=heights), beats


def true_rate(beats_s, seconds=WINDOW_S):
    return 60 / np.mean(np.diff(beats_s[(beats_s > 0.08) & (beats_s < seconds - 0.08)]))


def noise(random, count, exponent=0):
    """Gaussian noise of SD 1 whose power falls as frequency ** -exponent."""
    spectrum = np.fft.rfft(random.normal(size=4 * count))[1:]
    spectrum *= np.arange(1, len(spectrum) + 1) ** (-exponent / 2)
    wave = np.fft.irfft(np.append(0, spectrum))[:count]
    return (wave - wave.mean()) / wave.std()


def light(wave, percent, level=100_000):
    """Counts behind a finger: blood absorbs, so the pulse points down."""
    return level * np.exp(-wave * percent / 100)
