"""Blood pressure from a cuff's own pressure curve, or the reason why there is none."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._cuff_beats import find_beats, pulse_rate
from gateway.signals._cuff_curve import HZ, RANGE_MMHG, prepare
from gateway.signals._cuff_deflation import find_deflation, find_steps
from gateway.signals._cuff_envelope import DIASTOLIC_RATIO, SYSTOLIC_RATIO, read_envelope
from gateway.signals._cuff_quality import check_beats, usable_beats
from gateway.signals._cuff_reasons import (
    MOTION,
    NO_SIGNAL,
    REASONS,
    SAMPLES_LOST,
    TOO_COARSE,
    NoReading,
)
from gateway.signals._filters import Signal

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
        curve, lost, start_s = curve[span], lost[span], start_s + span.start / HZ
        found = replace(found, deflation_s=(start_s, start_s + len(curve) / HZ))
        hidden = lost | pumped | find_steps(curve)
        beats = find_beats(curve, hidden)
        usable = usable_beats(beats)
        pressures, heights = beats.pressures[usable], beats.heights[usable]
        found = replace(
            found,
            beats_s=tuple((start_s + beats.upstrokes[usable] / HZ).tolist()),
            envelope=_pairs(pressures, heights),
        )
        missing = {SAMPLES_LOST: curve[lost], MOTION: beats.pressures[~usable]}
        reading = read_envelope(pressures, heights, missing)
        within = (beats.pressures >= reading.diastolic) & (beats.pressures <= reading.systolic)
        check_beats(beats, within)
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)
    return replace(found, **asdict(reading), pulse_rate=pulse_rate(beats, within & usable, hidden))


def from_envelope(pressures: ArrayLike, amplitudes: ArrayLike) -> CuffResult:
    """Reads a monitor's own pairs of cuff pressure in mmHg and pulse height in any unit."""
    cuff, heights = (np.asarray(each, np.float64).ravel() for each in (pressures, amplitudes))
    if len(cuff) != len(heights):
        return CuffResult(reason=NO_SIGNAL)
    known = (cuff > 0) & (cuff < RANGE_MMHG[1]) & (heights > 0) & np.isfinite(heights)
    cuff, heights = cuff[known], heights[known]
    found = CuffResult(envelope=_pairs(cuff, heights))
    try:
        return replace(found, **asdict(read_envelope(cuff, heights, {})))
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)


def _pairs(pressures: Signal, heights: Signal) -> tuple[tuple[float, float], ...]:
    return tuple(zip(pressures.tolist(), heights.tolist(), strict=True))
