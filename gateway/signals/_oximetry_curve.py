"""A sensor's calibration curve, SpO2 = c0 + c1 R + c2 R^2 + ...: applying one and fitting one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gateway.signals._filters import Signal

# A saturated patient reads either side of 100, so an overshoot within the 4 points of Arms that
# YY 9706.261 allows, and one more, is 100. Further out, the curve does not suit the signal.
HIGHEST_SPO2 = 105
HIGHEST_DEGREE = 3
NARROWEST_RATIOS = 0.2  # about 5 points of SpO2; over less, scatter decides the slope


@dataclass(frozen=True, slots=True)
class Fit:
    coefficients: tuple[float, ...]  # c0 first
    arms: float
    leave_one_out_arms: float
    count: int
    ratio_range: tuple[float, float]


def spo2(ratio: float | None, curve: Sequence[float] | None) -> float | None:
    """SpO2 in %, or None without a ratio or a curve, or where the result is impossible."""
    if ratio is None or curve is None or not ratio > 0:
        return None
    value = gradient = 0.0
    for coefficient in reversed(curve):
        gradient = gradient * ratio + value
        value = value * ratio + coefficient
    if not 0 < value <= HIGHEST_SPO2:
        return None
    # Past a turning point a polynomial reads higher as the patient gets worse. Only the
    # rounded top that many curves have near 100 % is harmless.
    if gradient >= 0 and not (ratio < 0.5 and value >= 95):
        return None
    return min(float(value), 100.0)


def fit_curve(ratios: ArrayLike, references: ArrayLike, degree: int = 1) -> Fit:
    """The least-squares curve through pairs of R and reference SpO2 in %."""
    r, reference = np.asarray(ratios, dtype=np.float64), np.asarray(references, dtype=np.float64)
    _check_pairs(r, reference, degree)
    powers = np.vander(r, degree + 1, increasing=True)
    solver = np.linalg.pinv(powers)
    coefficients = solver @ reference
    _check_falling(coefficients, r.min(), r.max())
    errors = powers @ coefficients - reference
    leverage = (powers * solver.T).sum(axis=1)
    return Fit(
        coefficients=tuple(coefficients.tolist()),
        arms=_rms(errors),
        leave_one_out_arms=_rms(errors / (1 - leverage)),
        count=len(r),
        ratio_range=(float(r.min()), float(r.max())),
    )


def _check_pairs(r: Signal, reference: Signal, degree: int) -> None:
    if not 1 <= degree <= HIGHEST_DEGREE:
        raise ValueError(f"the degree must be 1 to {HIGHEST_DEGREE}, not {degree}")
    if r.ndim != 1 or r.shape != reference.shape:
        raise ValueError(f"{r.size} ratios do not pair with {reference.size} reference values")
    if not (np.isfinite(r) & (r > 0)).all():
        raise ValueError("every ratio must be a number above 0")
    if not ((reference > 1) & (reference <= 100)).all():
        raise ValueError("every reference value must be a percentage, above 1 and up to 100")
    # One more than the coefficients, so that each point can be left out in turn.
    if (different := len(set(r.tolist()))) < degree + 2:
        raise ValueError(
            f"too few points: a curve of degree {degree} needs {degree + 2} different ratios,"
            f" and there are {different}"
        )
    if r.max() - r.min() < NARROWEST_RATIOS - 1e-9:
        raise ValueError(
            f"the ratios span too narrow a range, {r.min():.3g} to {r.max():.3g}: a curve needs"
            f" at least {NARROWEST_RATIOS}; add points at other saturations"
        )


def _check_falling(coefficients: Signal, lowest: float, highest: float) -> None:
    grid = np.linspace(lowest, highest, 101)
    values = np.polyval(coefficients[::-1], grid)
    rising = np.diff(values) > -1e-9
    # A real curve may level off at its top, by less than a display would show.
    rising[: values.argmax()] &= values.max() - values[0] > 0.5
    if rising.any() or values[0] - values[-1] < 1:
        advice = (
            "try a lower degree"
            if values[0] - values[-1] >= 1
            else ("check the references, and that red and infrared are not swapped")
        )
        raise ValueError(f"the fitted curve is not falling as R rises: {advice}")


def _rms(errors: Signal) -> float:
    return float(np.sqrt(np.mean(errors**2)))
