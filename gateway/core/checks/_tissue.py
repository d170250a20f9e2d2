"""NIRS values from light intensities, once for each block of samples."""

import math
from statistics import fmean

import numpy as np

from gateway.core.checks._base import Check, Derived, derived_reading
from gateway.model._device import Recompute
from gateway.model._events import Derivation, Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Light
from gateway.model._time import Instant, iso_time
from gateway.signals._tissue_meter import TissueMeter

_DECIMALS = {"delta_hbo2": 2, "delta_hb": 2, "delta_thb": 2, "rso2": 1, "thi": 2}


class _Channel:
    def __init__(self, name: str | None, lights: tuple[Light, ...], settings: Recompute) -> None:
        self._name = name
        self._lights = lights
        self._baseline_ms = settings.baseline_s * 1000
        self.meter = TissueMeter(lights, settings)
        self._means: dict[Light, float] = {}
        self._baseline: list[list[float]] = []
        self._since_ms: int | None = None
        self._has_baseline = False

    def add(self, start_ms: int, waveform: Waveform, light: Light) -> list[Reading]:
        if light in self._means:  # another light has lost a block
            self._means.clear()
        samples = [each for each in waveform.samples if each is not None]
        self._means[light] = fmean(samples) if samples and min(samples) > 0 else math.nan
        if len(self._means) < len(self._lights):
            return []
        row = [self._means.pop(each) for each in self._lights]
        if not self._has_baseline:
            self._gather_baseline(start_ms, start_ms + waveform.duration_ms, row)
        return self._readings(row)

    def restart(self) -> None:
        """The device may have set its gains anew."""
        self._means.clear()
        self._baseline, self._since_ms, self._has_baseline = [], None, False
        self.meter.set_baseline(None)

    def _gather_baseline(self, start_ms: int, end_ms: int, row: list[float]) -> None:
        if any(map(math.isnan, row)):
            return
        self._since_ms = start_ms if self._since_ms is None else self._since_ms
        self._baseline.append(row)
        if end_ms - self._since_ms >= self._baseline_ms:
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

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        trace = waveform.trace
        if not trace.light or trace.channel not in self._channels:
            return []
        if readings := self._channels[trace.channel].add(start_ms, waveform, trace.light):
            self._gathered[trace.channel] = readings
        if len(self._gathered) < len(self._channels):
            return []
        # Together, since a destination with a period takes only the latest of a series.
        readings = [reading for name in self._channels for reading in self._gathered.pop(name)]
        return [Derived(start_ms + waveform.duration_ms, Module.NIRS, readings)]

    def restart(self) -> None:
        self._gathered.clear()
        for channel in self._channels.values():
            channel.restart()
