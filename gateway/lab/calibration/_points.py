"""The error and repeatability of a point (7.2), and its uncertainty budget (Annex C)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

from gateway.lab._limits import at_most
from gateway.lab.calibration._quantities import (
    REFERENCE_REPEATABILITY,
    SPO2,
    Quantity,
    reference_error,
)
from gateway.lab.calibration._settings import Settings
from gateway.model._errors import UserError

COVERAGE_FACTOR = 2

_UNIFORM = math.sqrt(3)  # a half-width over its standard uncertainty
_UPWARD = Context(2, ROUND_CEILING)


@dataclass(slots=True)
class Measured:
    quantity: Quantity
    set: float
    readings: Sequence[float]


@dataclass(slots=True)
class Budget:
    """Standard uncertainties. One reading shows no repeatability, and so gives no total."""

    simulator: float
    resolution: float
    repeatability: float | None
    placement: float | None  # SpO2 only
    combined: float | None


@dataclass(slots=True)
class Point(Measured):
    mean: float
    error: float
    repeatability: float | None
    tolerance: float  # the simulator's, here
    budget: Budget
    uncertainty: float | None
    follows: bool  # whether the error is within the reference limit, as if it held everywhere
    within_reference: bool | None  # 5.2 gives no limit below 70 %

    @property
    def reported_uncertainty(self) -> Decimal | None:
        return None if self.uncertainty is None else rounded_up(self.uncertainty)


def rounded_up(value: float) -> Decimal:
    """To two significant digits. Twelve first, so that a float's last bit cannot raise it."""
    return _UPWARD.plus(Decimal(f"{value:.11e}"))


def tolerance_at(settings: Settings, quantity: Quantity, set_value: float) -> float:
    """Where two ranges meet, the wider tolerance holds. Raises UserError."""
    tolerances = settings.of(quantity).tolerance
    if found := [each.at(set_value) for each in tolerances if each.covers(set_value)]:
        return max(found)
    raise UserError(
        f"--settings: {quantity.name}.tolerance has no range with the set value {set_value:g};"
        " add one"
    )


def evaluate(measured: Measured, settings: Settings, tolerance: float) -> Point:
    quantity, set_value, readings = measured.quantity, measured.set, measured.readings
    count, is_spo2 = len(readings), quantity is SPO2
    mean = math.fsum(readings) / count
    error = math.fsum([each - set_value for each in readings]) / count
    simulator = tolerance / _UNIFORM
    resolution = settings.of(quantity).resolution / 2 / _UNIFORM
    placement = settings.spo2.placement / _UNIFORM if is_spo2 else None
    deviation = of_mean = combined = expanded = None
    if count > 1:
        deviation = math.sqrt(math.fsum([(each - mean) ** 2 for each in readings]) / (count - 1))
        # Annex C takes s from ten readings, yet divides by the root of the six or three that a
        # result averages. A mean of fewer is less certain than that, and gets its own count.
        of_mean = deviation / math.sqrt(min(count, quantity.readings))
        scatter = max(resolution, of_mean)  # C.2.4: each includes the other
        combined = math.hypot(simulator, scatter, placement or 0)
        expanded = COVERAGE_FACTOR * combined
    budget = Budget(simulator, resolution, of_mean, placement, combined)
    follows = at_most(abs(error), reference_error(quantity, set_value))
    within: bool | None = follows
    if is_spo2:
        is_steady = at_most(deviation or 0, REFERENCE_REPEATABILITY)
        within = None if set_value < SPO2.least_range[0] else follows and is_steady
    figures = (mean, error, deviation, tolerance, budget, expanded, follows, within)
    return Point(quantity, set_value, readings, *figures)
