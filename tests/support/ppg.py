"""Pleth recordings of real people, and synthetic ones whose truth is known."""

import csv
from dataclasses import dataclass
from functools import cache

import numpy as np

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
