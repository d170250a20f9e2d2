"""A calibration as a whole: its points, the ranges that they show, and when the next is due."""

from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

from gateway.lab.calibration._points import Measured, Point, evaluate, tolerance_at
from gateway.lab.calibration._quantities import QUANTITIES, Quantity
from gateway.lab.calibration._settings import Settings
from gateway.model._metrics import Range

ADVISED_MONTHS = 12  # clause 9


@dataclass(frozen=True, slots=True)
class Coverage:
    sets: Range | None
    means: Range | None
    observed: Range | None  # by the operator's eye
    covered: bool  # whether the least range of 5.1 or 5.4 was shown


class Calibration:
    def __init__(self, measured: Sequence[Measured], settings: Settings) -> None:
        self.settings = settings
        tolerance = cache(partial(tolerance_at, settings))
        self.points = [
            evaluate(each, settings, tolerance(each.quantity, each.set)) for each in measured
        ]
        self.of: dict[Quantity, list[Point]] = {
            quantity: [each for each in self.points if each.quantity is quantity]
            for quantity in QUANTITIES
        }

    def coverage(self, quantity: Quantity) -> Coverage:
        """A point at which the display sticks short of the set value shows no range."""
        points = self.of[quantity]
        observed = self.settings.of(quantity).observed_range
        shown = _bounds([*(each.set for each in points if each.follows), *(observed or ())])
        low, high = quantity.least_range
        return Coverage(
            sets=_bounds([each.set for each in points]),
            means=_bounds([each.mean for each in points]),
            observed=observed,
            covered=shown is not None and shown[0] <= low and shown[1] >= high,
        )

    @property
    def due(self) -> date | None:
        stated = self.settings.certificate
        if stated.due or not stated.date:
            return stated.due
        return months_after(stated.date, stated.interval_months or ADVISED_MONTHS)

    @property
    def service_line(self) -> str | None:
        """For a [[device]] of the gateway's configuration, where it becomes HH.106."""
        return f"service.next_maintenance = {self.due}" if self.due else None


def months_after(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def _bounds(values: Sequence[float]) -> Range | None:
    return (min(values), max(values)) if values else None
