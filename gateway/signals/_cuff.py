"""Blood pressure from a cuff's own pressure curve, or the reason why there is none."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._cuff_beats import find_beats
from gateway.signals._cuff_curve import HZ, prepare
from gateway.signals._cuff_deflation import find_deflation, find_steps
from gateway.signals._cuff_envelope import DIASTOLIC_RATIO, SYSTOLIC_RATIO, read_envelope
from gateway.signals._cuff_reasons import REASONS, TOO_COARSE, NoReading

__all__ = [
    "METHOD",
    "PARAMETERS",
    "REASONS",
    "TOO_COARSE",
    "CuffResult",
    "from_curve",
    "from_envelope",
]

METHOD = "oscillometric-ratio-1"
PARAMETERS = {"systolic_ratio": SYSTOLIC_RATIO, "diastolic_ratio": DIASTOLIC_RATIO}


@dataclass(frozen=True, slots=True)
class CuffResult:
    """A reading in mmHg and /min, or a key of REASONS. The rest is as much as was found."""

    systolic: float | None = None
    diastolic: float | None = None
    mean: float | None = None
    pulse_rate: float | None = None
    reason: str | None = None
    deflation_s: tuple[float, float] | None = None
    beats_s: tuple[float, ...] = ()
    envelope: tuple[tuple[float, float], ...] = ()  # cuff pressure and height, for each beat


def from_curve(pressures_mmhg: ArrayLike, rate_hz: float) -> CuffResult:
    """Reads the last deflation in evenly spaced samples, of which the lost ones are NaN."""
    found = CuffResult()
    try:
        curve, lost, start_s = prepare(np.asarray(pressures_mmhg, np.float64).ravel(), rate_hz)
        span, pumped = find_deflation(curve)
        start_s += span.start / HZ
        curve = curve[span]
        found = replace(found, deflation_s=(float(start_s), float(start_s + len(curve) / HZ)))
        beats = find_beats(curve, lost[span] | pumped | find_steps(curve))
        found = replace(
            found,
            beats_s=tuple((start_s + beats.times_s).tolist()),
            envelope=tuple(zip(beats.pressures.tolist(), beats.heights.tolist(), strict=True)),
        )
        systolic, mean, diastolic = read_envelope(beats.pressures, beats.heights)
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)
    return replace(
        found, systolic=systolic, diastolic=diastolic, mean=mean, pulse_rate=60 / beats.period_s
    )


def from_envelope(pressures: ArrayLike, amplitudes: ArrayLike) -> CuffResult:
    """Reads a monitor's own pairs of cuff pressure in mmHg and pulse height in any unit."""
    cuff, heights = np.asarray(pressures, np.float64), np.asarray(amplitudes, np.float64)
    found = CuffResult(envelope=tuple(zip(cuff.tolist(), heights.tolist(), strict=True)))
    try:
        systolic, mean, diastolic = read_envelope(cuff, heights)
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)
    return replace(found, systolic=systolic, diastolic=diastolic, mean=mean)
