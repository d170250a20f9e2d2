"""Blood pressure from the cuff's waveform or its envelope, against the monitor's result."""

import math
from statistics import fmean

from gateway.core._ages import UNKNOWN_AGE
from gateway.core.checks._base import Check, Derived, add_flags, derived_reading, inherit, with_nan
from gateway.core.checks._continuity import Continuity, Piece
from gateway.model._events import Derivation, Reading, Waveform
from gateway.model._metrics import BLOOD_PRESSURES, Module
from gateway.model._time import Instant
from gateway.signals import _cuff as cuff
from gateway.signals._cuff_deflation import EMPTY_MMHG, INFLATED_MMHG

_MIN_INFLATION_S = 5.0  # less is a knock on the cuff, not a measurement
_MAX_INFLATION_S = 300.0
_LEAD_IN_S = 2.0
_MAX_LOST_S = 5.0  # a longer gap may hide the end of one measurement and the start of the next
# Real cuffs come to rest as much as 8 mmHg above zero, and a sensor's offset adds to that.
_AT_REST_S, _AT_REST_MMHG = 4.0, 1.5
_SAME_MEASUREMENT_S = 30.0
# Single recomputed pressures miss by as much as 21 mmHg on good curves.
_TOLERANCE_MMHG = 25
_MEASUREMENTS_TO_MISMATCH = 2

_Pressures = tuple[float, dict[str, float]]  # when, and by metric


class BloodPressureCheck(Check):
    def __init__(self) -> None:
        self._continuity = Continuity()
        self._curve: list[float] = []
        self._peak_mmhg = 0.0
        self._flags: set[str] = set()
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
                result = cuff.from_envelope(with_nan(pressures), with_nan(waveform.samples))
                return [self._derived(start_ms, result, set(waveform.flags))]
        elif trace.metric == "cuff" and trace.rate_hz:
            pieces = self._continuity.add(start_ms, waveform, now.monotonic_s)
            return [derived for piece in pieces for derived in self._extend(piece)]
        return []

    def finish(self) -> list[Derived]:
        derived = [each for piece in self._continuity.release() for each in self._extend(piece)]
        return derived + self._read_curve()

    def _extend(self, piece: Piece) -> list[Derived]:
        rate_hz = piece.waveform.trace.rate_hz
        assert rate_hz
        is_another = piece.lost_s > _MAX_LOST_S or rate_hz != self._rate_hz
        derived = self._read_curve() if is_another else []
        self._rate_hz, self._end_ms = rate_hz, piece.end_ms
        if self._curve:
            self._curve += [math.nan] * round(piece.lost_s * rate_hz)
        self._curve += with_nan(piece.waveform.samples)
        highest = max((each for each in piece.waveform.samples if each is not None), default=None)
        if highest is not None and highest >= INFLATED_MMHG:
            self._peak_mmhg = max(self._peak_mmhg, highest)
            self._flags.update(piece.waveform.flags)
        if not self._peak_mmhg:
            del self._curve[: -math.ceil(_LEAD_IN_S * rate_hz)]
            return derived
        # A neonate's diastolic side reaches below the pressure at which an adult's cuff is empty.
        empty = highest is not None and highest <= min(EMPTY_MMHG, self._peak_mmhg / 10)
        if empty or self._is_at_rest() or len(self._curve) > _MAX_INFLATION_S * rate_hz:
            derived += self._read_curve()
        return derived

    def _is_at_rest(self) -> bool:
        recent = self._curve[-math.ceil(_AT_REST_S * self._rate_hz) :]
        known = [each for each in recent if not math.isnan(each)]
        if not known:
            return True
        quarter = math.ceil(len(known) / 4)
        fall_mmhg = fmean(known[:quarter]) - fmean(known[-quarter:])
        return max(known) < INFLATED_MMHG and fall_mmhg < _AT_REST_MMHG

    def _read_curve(self) -> list[Derived]:
        curve, flags = self._curve, self._flags
        self._curve, self._flags, self._peak_mmhg = [], set(), 0.0
        if sum(each >= INFLATED_MMHG for each in curve) < _MIN_INFLATION_S * self._rate_hz:
            return []
        result = cuff.from_curve(curve, self._rate_hz)
        if result.reason == cuff.TOO_COARSE:
            return []
        return [self._derived(self._end_ms, result, flags)]

    def _derived(self, time_ms: int, result: cuff.CuffResult, flags: set[str]) -> Derived:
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
        for reading in readings:
            inherit(reading, flags)
        if UNKNOWN_AGE not in flags:  # else it may be of another measurement than the device's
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
