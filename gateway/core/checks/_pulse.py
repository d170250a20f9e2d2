"""An oximeter's waveform against its numbers."""

import math

from gateway.core.checks._base import Check, Continuity, Derived, add_flags, derived_reading
from gateway.model._conditions import CONDITIONS, WAVEFORM_VERDICTS, Effect
from gateway.model._device import Recompute
from gateway.model._events import Derivation, Quality, Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._time import Instant
from gateway.signals import _agreement as agreement
from gateway.signals._pulse_meter import MAX_RATE_HZ, MIN_RATE_HZ, PulseMeter, PulseValues

_VERDICT_LASTS_S = 10.0  # until the next window is in, with time to spare
_DEVICE_VALUE_LASTS_S = 3.0
_TOLERANCES = {"pulse_rate": agreement.PULSE_RATE, "spo2": agreement.SPO2}


class PulseCheck(Check):
    def __init__(self, traces: tuple[str, ...], settings: Recompute) -> None:
        """`traces` is the display pleth or raw infrared alone, or red and infrared."""
        self._settings = settings
        self._samples: dict[str, list[float]] = {name: [] for name in traces}
        self._continuity = {name: Continuity() for name in traces}
        self._meter: PulseMeter | None = None
        self._doubts: set[str] = set()  # the device's, about the window that is filling
        self._shown: dict[str, tuple[float, float]] = {}  # the device's last good values, and when
        self._agreements = {name: agreement.Agreement(each) for name, each in _TOLERANCES.items()}
        self._verdict: tuple[str, ...] = ()
        self._verdict_until_s = -math.inf

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        if module is not Module.OXIMETER:
            return []
        for reading in readings:
            if reading.metric not in _TOLERANCES:
                continue
            if reading.value is not None and reading.quality is Quality.GOOD:
                self._shown[reading.metric] = (reading.value, now.monotonic_s)
            else:
                self._shown.pop(reading.metric, None)
            if reading.value is not None and now.monotonic_s <= self._verdict_until_s:
                self._flag(reading)
        return []

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        name, rate_hz = waveform.trace.metric, waveform.trace.rate_hz
        if name not in self._samples or not rate_hz or not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            return []
        if not self._continuity[name].follows(start_ms, waveform):
            self._samples[name].clear()
        if waveform.quality is Quality.INVALID:
            self.interrupt()
            self._verdict_until_s = -math.inf
            return []
        if not self._meter or self._meter.rate_hz != rate_hz:
            self.interrupt()
            self._meter = PulseMeter(rate_hz, self._settings.curve, self._settings.averaging_s)
        samples, size = self._samples[name], self._meter.window_samples
        samples += [math.nan if each is None else each for each in waveform.samples]
        self._doubts.update(waveform.flags)
        lengths = {len(each) for each in self._samples.values()}
        if max(lengths) - min(lengths) > 2 * rate_hz:  # red and infrared are out of step
            self.interrupt()
        if len(lengths) > 1 or len(samples) < size:
            return []
        windows = {key: each[:size] for key, each in self._samples.items()}
        end_ms = start_ms + waveform.duration_ms - round((len(samples) - size) * 1000 / rate_hz)
        for each in self._samples.values():
            del each[:size]
        values = self._meter.measure(end_ms / 1000, windows)
        return [Derived(end_ms, Module.OXIMETER, self._judge(self._meter, values, now))]

    def interrupt(self) -> None:
        self._doubts.clear()
        for samples in self._samples.values():
            samples.clear()

    def finish(self) -> list[Derived]:
        self.interrupt()
        self._verdict_until_s = -math.inf
        return []

    def _flag(self, reading: Reading) -> None:
        add_flags(reading, self._verdict)
        if self._agreements[reading.metric].mismatch:
            add_flags(reading, ("mismatch",))

    def _judge(self, meter: PulseMeter, values: PulseValues, now: Instant) -> list[Reading]:
        verdict, now_s = values.verdict, now.monotonic_s
        found = WAVEFORM_VERDICTS.get(verdict.reason or "")
        self._verdict = ("signal_inadequate", found) if found else ()
        self._verdict_until_s = now_s + _VERDICT_LASTS_S
        readings = _readings(meter, values, tuple(self._samples))
        doubts = {name for name in self._doubts if name in CONDITIONS}
        self._doubts = set()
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
            if reading.value is not None and reading.metric != "signal_quality":
                _inherit(reading, doubts)
        return readings


def _inherit(reading: Reading, doubts: set[str]) -> None:
    """What the device doubts in its waveform is doubtful in anything made from it."""
    add_flags(reading, doubts)
    if any(CONDITIONS[name].effect is not Effect.NOTE for name in doubts):
        reading.quality = Quality.QUESTIONABLE
        add_flags(reading, ("signal_inadequate",))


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
