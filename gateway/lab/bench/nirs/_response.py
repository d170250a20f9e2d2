"""The metrics of a vascular occlusion. Studies differ on the windows; these are our convention."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.tables._table import Numbers

_GAP_STEPS, _SHORTEST_GAP_S = 2.5, 5.0


@dataclass(frozen=True, slots=True)
class Window:
    """It includes its start and not its end."""

    start_s: float
    end_s: float
    times_s: Numbers
    values: Numbers
    cut: bool  # by the recording's ends, or by the release
    usable: bool

    def measure(self, metric: Callable[[Numbers, Numbers], object]) -> float:
        return float(np.asarray(metric(self.times_s, self.values))) if self.usable else math.nan

    @property
    def mean(self) -> float:
        return self.measure(lambda _, values: values.mean())

    @property
    def slope_per_s(self) -> float:
        if len(np.unique(self.times_s)) < 2:
            return math.nan
        return self.measure(lambda times, values: np.polyfit(times - times[0], values, 1)[0])


def longest_step_s(times_s: Numbers) -> float:
    """Beyond which it is a gap."""
    return max(_GAP_STEPS * _step_s(times_s), _SHORTEST_GAP_S)


def windows(
    times_s: Numbers, values: Numbers, inflate_s: float, release_s: float
) -> dict[str, Window]:
    """A window is usable if half of it or more is there, without a gap."""
    step_s, longest_s = _step_s(times_s), longest_step_s(times_s)

    def window(start_s: float, end_s: float, latest_s: float = math.inf) -> Window:
        first_s = max(start_s, float(times_s[0]))
        last_s = min(end_s, latest_s, float(times_s[-1]) + step_s)
        inside = slice(*times_s.searchsorted([first_s, last_s]))
        steps_s = np.diff(times_s)[(times_s[1:] > first_s) & (times_s[:-1] < last_s)]
        unbroken = steps_s.max(initial=0) <= longest_s
        lost_s = (end_s - start_s) - (last_s - first_s)
        usable = bool(unbroken and times_s[inside].size and lost_s <= (end_s - start_s) / 2)
        return Window(first_s, last_s, times_s[inside], values[inside], lost_s > step_s, usable)

    return {
        "baseline": window(inflate_s - 60, inflate_s),
        "fall": window(inflate_s + 30, inflate_s + 150, release_s),
        "end": window(release_s - 10, release_s),
        "low": window(inflate_s, release_s + 10),
        "rise": window(release_s, release_s + 10),
        "recovery": window(release_s, release_s + 120),
    }


def metrics(at: dict[str, Window], release_s: float) -> dict[str, float]:
    """NaN where a window is not usable."""
    baseline, recovery = at["baseline"].mean, at["recovery"]
    peak = recovery.measure(lambda _, values: values.max())

    def area(times_s: Numbers, values: Numbers) -> float:
        above = np.maximum(values - baseline, 0)
        return float(np.sum(np.diff(times_s) * (above[1:] + above[:-1]) / 2))

    return {
        "baseline": baseline,
        "down_slope_pct_per_min": 60 * at["fall"].slope_per_s,
        "end_occlusion": at["end"].mean,
        "minimum": at["low"].measure(lambda _, values: values.min()),
        "up_slope_pct_per_s": at["rise"].slope_per_s,
        "peak": peak,
        "time_to_peak_s": recovery.measure(lambda times, v: times[v.argmax()] - release_s),
        "overshoot": peak - baseline,
        "hyperaemic_area_pct_min": recovery.measure(area) / 60,
    }


def _step_s(times_s: Numbers) -> float:
    steps_s = np.diff(times_s)
    return float(np.median(steps_s[steps_s > 0])) if steps_s.any() else 0.0
