"""Signals whose truth is known, played to a bedside."""

import math
import random

import numpy as np

from gateway.model._events import Reading
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Light, Samples, Trace, Value

PLETH = Trace("pleth", 75, 0, 255, True)
RED, INFRARED = (Trace(name, 100, 0, 524287, False) for name in ("pleth_red", "pleth_ir"))
CUFF = Trace("cuff", 100, 0, 400, False, 2)
LIGHTS = [Light(nm, mm) for mm in (30, 40) for nm in (760, 850)]


def series(groups, metric, origin="derived"):
    readings = (each for group in groups for each in group.events if isinstance(each, Reading))
    return [each for each in readings if (each.metric, each.origin) == (metric, origin)]


def values(groups, metric, origin="derived"):
    return [each.value for each in series(groups, metric, origin)]


def pulse(second, rate_hz, per_minute=72):
    phases = (second + np.arange(rate_hz) / rate_hz) * per_minute / 60 % 1
    return np.exp(-(((phases - 0.2) / 0.09) ** 2)) + 0.4 * np.exp(-(((phases - 0.5) / 0.16) ** 2))


def pleth(second):
    return Samples(PLETH, tuple((60 + 120 * pulse(second, 75)).round().tolist()))


def noise(second):
    source = random.Random(second)
    return Samples(PLETH, tuple(round(source.gauss(128, 25)) for _ in range(75)))


def oximetry(pulse_rate=72, spo2=97):
    return Frame(Module.OXIMETER, (Value("spo2", spo2), Value("pulse_rate", pulse_rate)))


def monitor(bed, seconds, wave=pleth, shown=72):
    groups = []
    for _ in range(seconds):
        groups += bed.send(wave(round(bed.now.monotonic_s))) + bed.send(oximetry(shown), after=0)
    return groups


def shine(bed, seconds, ratio=0.6):
    groups = []
    for _ in range(seconds):
        absorbed = pulse(round(bed.now.monotonic_s), 100) * 0.02
        groups += bed.send(Samples(RED, tuple((90_000 * np.exp(-ratio * absorbed)).tolist())))
        groups += bed.send(Samples(INFRARED, tuple((130_000 * np.exp(-absorbed)).tolist())), 0)
    return groups


def illuminate(bed, *intensities):
    groups = []
    for index, (light, level) in enumerate(zip(LIGHTS, intensities, strict=True)):
        trace = Trace("intensity", 10, 0, 2**24, False, 3, None, light)
        groups += bed.send(Samples(trace, (level,) * 10), after=0 if index else 1)
    return groups


def deflation(mean=93, width=35, peak=180, release=40, per_minute=72):
    """40 s of it at 100 Hz, then an empty cuff."""
    fall = np.linspace(peak, release, 4000)
    beats = np.concatenate([pulse(second, 100, per_minute) for second in range(40)])
    return np.append(fall + 1.5 * beats * np.exp(-(((fall - mean) / width) ** 2)), [0.0] * 200)


def envelope(bed, mean=93):
    pressures = tuple(range(180, 40, -3))
    heights = tuple(round(100 * math.exp(-(((each - mean) / 35) ** 2))) for each in pressures)
    bed.send(Samples(Trace("envelope_pressure", None, 0, 999, False), pressures))
    return bed.send(Samples(Trace("envelope_amplitude", None, 0, 999, False), heights))
