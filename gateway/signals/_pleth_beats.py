"""Finds the systolic upstrokes in the slope of a pleth. No rhythm is assumed."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gateway.signals._filters import Signal

SURE = 0.5
WEAK = 0.1
REFRACTORY_S = 0.18
DICROTIC_S = 0.45
DICROTIC = 0.65


class Upstroke(NamedTuple):
    time_s: float
    steepness: float


def median(values: list[float]) -> float:
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def find_beats(slope: Signal, rate_hz: float) -> list[Upstroke]:
    middle = slope[1:-1]
    at = ((middle > slope[:-2]) & (middle >= slope[2:]) & (middle > 0)).nonzero()[0]
    if len(at) < 2:
        return []
    before, peak, after = slope[at], middle[at], slope[2:][at]
    times = (at + 1 + 0.5 * (before - after) / (before + after - 2 * peak)) / rate_hz
    peaks = list(map(Upstroke, times.tolist(), peak.tolist()))
    ordered = sorted(peak.tolist(), reverse=True)
    top = ordered[min(len(ordered) - 1, round(len(slope) / rate_hz / 4))]
    typical = median([each for each in ordered if each > SURE * top])
    beats: list[Upstroke] = []
    for each in peaks:
        if each.steepness < SURE * typical:
            continue
        if beats:
            gap_s = each.time_s - beats[-1].time_s
            if gap_s < REFRACTORY_S:
                if each.steepness > beats[-1].steepness:
                    beats[-1] = each
                continue
            if gap_s < DICROTIC_S and each.steepness < DICROTIC * min(typical, beats[-1].steepness):
                continue
        beats.append(each)
    if len(beats) < 3:
        return beats
    usual_s = median([b.time_s - a.time_s for a, b in pairwise(beats)])
    for a, b in pairwise(beats[:]):
        if b.time_s - a.time_s > 1.5 * usual_s:
            inside = [
                p
                for p in peaks
                if a.time_s + 0.6 * usual_s < p.time_s < b.time_s - 0.6 * usual_s
                and p.steepness > WEAK * typical
            ]
            if inside:
                beats.append(max(inside, key=lambda p: p.steepness))
    return sorted(beats)
