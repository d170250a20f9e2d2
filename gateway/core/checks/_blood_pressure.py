"""Blood pressure from the cuff's waveform or its envelope, against the monitor's result."""

import math

from gateway.core.checks._base import Check, Continuity, Derived, add_flags, derived_reading
from gateway.core.checks._cuff_limits import ADULT
from gateway.model._events import Derivation, Reading, Waveform
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._time import Instant
from gateway.signals import _cuff as cuff

_MIN_INFLATION_S = 5.0  # less is a knock on the cuff, not a measurement
_MAX_INFLATION_S = 300.0
_SAME_MEASUREMENT_S = 30.0
# Single recomputed pressures miss by as much as 21 mmHg on good curves.
_TOLERANCE_MMHG = 25
_MEASUREMENTS_TO_MISMATCH = 2

_Pressures = tuple[float, dict[str, float]]  # when, and by metric


class BloodPressureCheck(Check):
    def __init__(self) -> None:
        self._continuity = Continuity()
        self._curve: list[float] = []
        self._rate_hz = 1.0
        self._end_ms = 0
        self._envelope: tuple[float | None, ...] = ()
        self._unpaired: dict[bool, _Pressures] = {}  # by whether they are ours
        self._disagreements = dict.fromkeys(BLOOD_PRESSURES, 0)
        self._now_s = 0.0

    def readings(self, module: Module, readings: list[Reading], now: Instant) -> list[Derived]:
        self._now_s = now.monotonic_s
        if any(reading.metric in BLOOD_PRESSURES for reading in readings):
            self._compare(readings, ours=False)
        return []

    def waveform(self, start_ms: int, waveform: Waveform, now: Instant) -> list[Derived]:
        self._now_s, trace = now.monotonic_s, waveform.trace
        if trace.metric == "envelope_pressure":
            self._envelope = waveform.samples
        elif trace.metric == "envelope_amplitude":
            pressures, self._envelope = self._envelope, ()
            if len(pressures) == len(waveform.samples):
                result = cuff.from_envelope(_filled(pressures), _filled(waveform.samples))
                return [self._derived(start_ms, result)]
        elif trace.metric == "cuff" and trace.rate_hz:
            return self._extend(start_ms, waveform, trace.rate_hz)
        return []

    def finish(self) -> list[Derived]:
        curve, self._curve = self._curve, []
        if len(curve) < _MIN_INFLATION_S * self._rate_hz:
            return []
        result = cuff.from_curve(curve, self._rate_hz)
        return [] if result.reason == cuff.TOO_COARSE else [self._derived(self._end_ms, result)]

    def _extend(self, start_ms: int, waveform: Waveform, rate_hz: float) -> list[Derived]:
        derived = [] if self._continuity.follows(start_ms, waveform) else self.finish()
        self._rate_hz, self._end_ms = rate_hz, start_ms + waveform.duration_ms
        samples = _filled(waveform.samples)
        inflated = any(each > ADULT.inflated_above_mmhg for each in samples)
        if inflated:
            self._curve += samples
        if not inflated or len(self._curve) > _MAX_INFLATION_S * rate_hz:
            derived += self.finish()
        return derived

    def _derived(self, time_ms: int, result: cuff.CuffResult) -> Derived:
        derivation = Derivation.of(cuff.METHOD, cuff.PARAMETERS)
        values = {
            "nibp_systolic": result.systolic,
            "nibp_diastolic": result.diastolic,
            "nibp_mean": result.mean,
        } | ({"pulse_rate": result.pulse_rate} if result.pulse_rate else {})
        readings = [
            derived_reading(metric, value, 0, derivation, result.reason)
            for metric, value in values.items()
        ]
        self._compare(readings, ours=True)
        return Derived(time_ms, Module.NIBP, readings)

    def _compare(self, readings: list[Reading], ours: bool) -> None:
        """Whichever of the two results comes second is the one that can carry the flag."""
        values = {r.metric: r.value for r in readings if r.value is not None}
        other_s, other = self._unpaired.pop(not ours, (-math.inf, {}))
        if self._now_s - other_s > _SAME_MEASUREMENT_S:
            self._unpaired[ours] = (self._now_s, values)
            return
        for reading in readings:
            metric = reading.metric
            if metric in BLOOD_PRESSURES and metric in values and metric in other:
                apart = abs(values[metric] - other[metric]) > _TOLERANCE_MMHG
                self._disagreements[metric] = self._disagreements[metric] + 1 if apart else 0
                if self._disagreements[metric] >= _MEASUREMENTS_TO_MISMATCH:
                    add_flags(reading, ("mismatch",))


def _filled(samples: tuple[float | None, ...]) -> list[float]:
    return [math.nan if each is None else each for each in samples]
