"""NIRS values from light intensities, once for each block of samples."""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gateway.core.checks._base import Check, Derived, casts_doubt, derived_reading, inherit
from gateway.model._device import Recompute
from gateway.model._events import Derivation, Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Light
from gateway.model._time import Instant, iso_time
from gateway.signals._tissue_meter import TissueMeter

_DECIMALS = {"delta_hbo2": 2, "delta_hb": 2, "delta_thb": 2, "rso2": 1, "thi": 2}
_SAME_MOMENT_MS = 500
_MAX_BLOCKS_AHEAD = 30  # of one light, while another is silent


class _Level(NamedTuple):
    start_ms: int
    mean: float
    flags: tuple[str, ...]


class _Channel:
    def __init__(self, name: str | None, lights: tuple[Light, ...], settings: Recompute) -> None:
        self._name = name
        self._lights = lights
        self._baseline_ms = settings.baseline_s * 1000
        self.meter = TissueMeter(lights, settings)
        self.restart()

    def restart(self) -> None:
        """The device may have set its gains anew."""
        self._levels = {light: deque[_Level](maxlen=_MAX_BLOCKS_AHEAD) for light in self._lights}
        self._baseline: list[list[float]] = []
        self._gathered_ms = 0
        self._since_ms: int | None = None
        self._has_baseline = False
        self.meter.set_baseline(None)

    def add(self, start_ms: int, waveform: Waveform, light: Light) -> list[Reading]:
        if light not in self._levels:
            return []
        samples = [each for each in waveform.samples if each is not None]
        mean = fmean(samples) if samples and min(samples) > 0 else math.nan
        self._levels[light].append(_Level(start_ms, mean, waveform.flags))
        levels = self._take_one_moment()
        if not levels:
            return []
        row, flags = [each.mean for each in levels], {f for each in levels for f in each.flags}
        if not (self._has_baseline or casts_doubt(flags) or any(map(math.isnan, row))):
            self._gather_baseline(start_ms, waveform.duration_ms, row)
        readings = self._readings(row)
        for reading in readings:
            inherit(reading, flags)
        return readings

    def _take_one_moment(self) -> list[_Level]:
        """A level of each light, leaving behind any whose partner was lost."""
        queues = self._levels.values()
        while all(queues):
            oldest = min(queues, key=lambda queue: queue[0].start_ms)
            if all(each[0].start_ms - oldest[0].start_ms <= _SAME_MOMENT_MS for each in queues):
                return [each.popleft() for each in queues]
            oldest.popleft()
        return []

    def _gather_baseline(self, start_ms: int, duration_ms: int, row: list[float]) -> None:
        self._since_ms = start_ms if self._since_ms is None else self._since_ms
        self._baseline.append(row)
        self._gathered_ms += duration_ms
        if self._gathered_ms >= self._baseline_ms:
            self.meter.set_baseline(np.array(self._baseline))
            self._baseline, self._has_baseline = [], True

    def _readings(self, row: list[float]) -> list[Reading]:
        since = {"since": iso_time(self._since_ms)} if self._since_ms and self._has_baseline else {}
        readings = []
        for metric, series in self.meter.measure(np.array([row])).items():
            method, parameters = self.meter.method(metric)
            derivation = Derivation.of(
                method, parameters | (since if "baseline_s" in parameters else {})
            )
            value, reason = float(series.values[0]), series.reasons[0]
            readings.append(
                derived_reading(metric, value, _DECIMALS[metric], derivation, reason, self._name)
            )
        return readings


class TissueCheck(Check):
    def __init__(self, settings: Recompute) -> None:
        self._channels = {
            name: _Channel(name, lights, settings) for name, lights in settings.lights.items()
        }
        self._gathered: dict[str | None, list[Reading]] = {}
        self._end_ms = 0

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        trace = waveform.trace
        if not trace.light or trace.channel not in self._channels:
            return []
        readings = self._channels[trace.channel].add(start_ms, waveform, trace.light)
        if not readings:
            return []
        # A channel that has fallen silent must not hold back the others.
        derived = self.finish() if trace.channel in self._gathered else []
        self._gathered[trace.channel], self._end_ms = readings, start_ms + waveform.duration_ms
        return derived + (self.finish() if len(self._gathered) == len(self._channels) else [])

    def finish(self) -> list[Derived]:
        readings = [each for name in self._channels for each in self._gathered.pop(name, ())]
        return [Derived(self._end_ms, Module.NIRS, readings)] if readings else []

    def restart(self) -> None:
        self._gathered.clear()
        for channel in self._channels.values():
            channel.restart()
