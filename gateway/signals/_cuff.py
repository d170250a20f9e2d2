"""Blood pressure from a cuff's own pressure curve, or the reason why there is none."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._cuff_beats import find_beats, pulse_rate
from gateway.signals._cuff_curve import HZ, RANGE_MMHG, Mask, prepare
from gateway.signals._cuff_deflation import check_speed, find_deflation, find_steps
from gateway.signals._cuff_envelope import DIASTOLIC_RATIO, SYSTOLIC_RATIO, read_envelope
from gateway.signals._cuff_quality import check_pairs, check_reading, less_noise, undisturbed
from gateway.signals._cuff_reasons import (
    MOTION,
    NO_PULSE,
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

MUCH_LOST = 0.1  # of a deflation: the pulse may have been in that part
MOST_PAIRS = 5000  # far more beats than any deflation has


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
    samples = np.asarray(pressures_mmhg, np.float64).ravel()
    try:
        curve, lost, start_s = prepare(samples, float(rate_hz))
        span, pumped = find_deflation(curve)
    except NoReading as refusal:
        return CuffResult(reason=refusal.reason)
    result = _from_deflation(curve[span], lost[span], pumped, start_s + span.start / HZ)
    if result.reason == NO_PULSE and lost[span].mean() > MUCH_LOST:
        return replace(result, reason=SAMPLES_LOST)
    return result


def from_envelope(pressures: ArrayLike, amplitudes: ArrayLike) -> CuffResult:
    """Reads a monitor's own pairs of cuff pressure in mmHg and pulse height in any unit."""
    cuff, heights = (np.asarray(each, np.float64).ravel() for each in (pressures, amplitudes))
    if len(cuff) != len(heights) or len(cuff) > MOST_PAIRS:
        return CuffResult(reason=NO_SIGNAL)
    known = (cuff > 0) & (cuff < RANGE_MMHG[1]) & (heights >= 0) & np.isfinite(heights)
    cuff, heights = cuff[known], heights[known]
    found = CuffResult(envelope=_pairs(cuff, heights))
    try:
        reading = read_envelope(cuff, heights, {})
        check_pairs(cuff, heights)
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)
    return replace(found, **asdict(reading))


def _from_deflation(curve: Signal, lost: Mask, pumped: Mask, start_s: float) -> CuffResult:
    found = CuffResult(deflation_s=(start_s, start_s + len(curve) / HZ))
    hidden = lost | pumped | find_steps(curve)
    try:
        beats = find_beats(curve, hidden)
        check_speed(curve, beats.period)
        usable = undisturbed(beats)
        pressures, heights = beats.pressures[usable], less_noise(beats)[usable]
        found = replace(
            found,
            beats_s=tuple((start_s + beats.upstrokes[usable] / HZ).tolist()),
            envelope=_pairs(pressures, heights),
        )
        missing = {SAMPLES_LOST: curve[lost], MOTION: beats.pressures[~usable]}
        reading = read_envelope(pressures, heights, missing)
        within = (beats.pressures >= reading.diastolic) & (beats.pressures <= reading.systolic)
        check_reading(beats, usable, within)
        rate = pulse_rate(beats, within, usable, hidden)
    except NoReading as refusal:
        return replace(found, reason=refusal.reason)
    return replace(found, **asdict(reading), pulse_rate=rate)


def _pairs(pressures: Signal, heights: Signal) -> tuple[tuple[float, float], ...]:
    return tuple(zip(pressures.tolist(), heights.tolist(), strict=True))
