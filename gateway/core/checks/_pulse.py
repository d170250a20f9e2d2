"""An oximeter's waveform against its numbers."""

import math
from collections.abc import Sequence

from gateway.core.checks._base import Check, Derived, add_flags, derived_reading, inherit
from gateway.core.checks._windows import Window, Windows
from gateway.model._conditions import WAVEFORM_VERDICTS
from gateway.model._device import Recompute
from gateway.model._events import Derivation, Quality, Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Trace
from gateway.model._time import Instant
from gateway.signals import _agreement as agreement
from gateway.signals._pleth import WINDOW_S
from gateway.signals._pulse_meter import MAX_RATE_HZ, MIN_RATE_HZ, PulseMeter, PulseValues

_OXIMETER, _GOOD = Module.OXIMETER, Quality.GOOD
_VERDICT_LASTS_S = 10.0  # until the next window is in, with time to spare
_DEVICE_VALUE_LASTS_S = 3.0
_TOLERANCES = {"pulse_rate": agreement.PULSE_RATE, "spo2": agreement.SPO2}


class PulseCheck(Check):
    def __init__(self, traces: tuple[str, ...], settings: Recompute) -> None:
        """`traces` is the display pleth or raw infrared alone, or red and infrared."""
        self._settings = settings
        self._names = traces
        self.restart()

    def restart(self) -> None:
        self._traces: dict[str, Trace] = {}
        self._meter: PulseMeter | None = None
        self._windows: Windows | None = None
        self._measured_s = 0.0
        self._last_end_ms = 0
        self._shown: dict[str, tuple[float, float]] = {}  # the device's last good values, and when
        self._agreements = {name: agreement.Agreement(each) for name, each in _TOLERANCES.items()}
        self._verdict: tuple[str, ...] = ()
        self._has_doubts = False  # a verdict or a mismatch
        self._verdict_until_s = -math.inf

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        if not self.lets_pass(module, readings, now):
            for reading in readings:
                if reading.metric in _TOLERANCES and reading.value is not None:
                    self._flag(reading)
        return []

    def lets_pass(self, module: Module, readings: Sequence[Reading], now: Instant) -> bool:
        if module is not _OXIMETER:
            return True
        for reading in readings:
            if reading.metric not in _TOLERANCES:
                continue
            if reading.value is not None and reading.quality is _GOOD:
                self._shown[reading.metric] = (reading.value, now.monotonic_s)
            else:
                self._shown.pop(reading.metric, None)
        return not self._has_doubts or now.monotonic_s > self._verdict_until_s

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        trace, rate_hz = waveform.trace, waveform.trace.rate_hz or 0
        if trace.metric not in self._names or not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            return []
        if waveform.quality is Quality.INVALID:
            self._verdict_until_s = -math.inf
        known = self._traces.get(trace.metric, trace)
        if known is not trace and known != trace:  # another scale, or another sensor
            self.interrupt()
        self._traces[trace.metric] = trace
        if not self._meter or not self._windows or self._meter.rate_hz != rate_hz:
            self._meter = PulseMeter(rate_hz, self._settings.curve, self._settings.averaging_s)
            overlap = round(self._settings.stagger_s % WINDOW_S * rate_hz)
            self._windows = Windows(self._names, rate_hz, self._meter.window_samples, overlap)
        return [
            Derived(window.end_ms, Module.OXIMETER, self._judge(self._meter, window, now))
            for window in self._windows.add(start_ms, waveform, now.monotonic_s)
        ]

    def interrupt(self) -> None:
        if self._windows:
            self._windows.clear()

    def finish(self) -> list[Derived]:
        self.interrupt()
        self._verdict_until_s = -math.inf
        return []

    def _flag(self, reading: Reading) -> None:
        if self._verdict:
            add_flags(reading, self._verdict)
        if self._agreements[reading.metric].mismatch:
            add_flags(reading, ("mismatch",))

    def _measure(self, meter: PulseMeter, window: Window) -> PulseValues:
        """Timed in whole windows, so that jitter does not decide which of them are averaged."""
        elapsed_s, self._last_end_ms = (window.end_ms - self._last_end_ms) / 1000, window.end_ms
        self._measured_s += WINDOW_S * max(1, round(elapsed_s / WINDOW_S))
        return meter.measure(self._measured_s, window.samples)

    def _judge(self, meter: PulseMeter, window: Window, now: Instant) -> list[Reading]:
        values = self._measure(meter, window)
        verdict, now_s = values.verdict, now.monotonic_s
        found = WAVEFORM_VERDICTS.get(verdict.reason or "")
        self._verdict = ("signal_inadequate", found) if found else ()
        self._verdict_until_s = now_s + _VERDICT_LASTS_S
        readings = _readings(meter, values, self._names)
        for reading in readings:
            if reading.metric in _TOLERANCES:
                shown, shown_s = self._shown.get(reading.metric, (None, -math.inf))
                recent = now_s - shown_s <= _DEVICE_VALUE_LASTS_S
                self._agreements[reading.metric].update(
                    now_s, shown if recent else None, reading.value
                )
                self._flag(reading)
            if reading.metric == "pulse_rate" and verdict.adequate and verdict.irregular:
                add_flags(reading, ("irregular_pulse",))
            if reading.metric != "signal_quality":
                inherit(reading, window.flags)
        self._has_doubts = bool(found) or any(each.mismatch for each in self._agreements.values())
        return readings


def _readings(meter: PulseMeter, values: PulseValues, traces: tuple[str, ...]) -> list[Reading]:
    verdict = values.verdict
    pleth, light = Derivation.of(*meter.pleth_method), Derivation.of(*meter.light_method)
    reason = verdict.reason
    readings = [
        derived_reading("pulse_rate", verdict.pulse_rate, 1, pleth, reason),
        derived_reading("signal_quality", 100 * verdict.quality, 0, pleth),
    ]
    if "pleth_red" in traces:
        readings.append(derived_reading("ratio", values.ratio, 3, light, reason))
        readings.append(
            derived_reading("perfusion_index", values.perfusion_index, 2, light, reason)
        )
        if meter.curve:
            readings.append(derived_reading("spo2", values.spo2, 1, light, reason))
    return readings
