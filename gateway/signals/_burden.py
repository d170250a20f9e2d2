"""How far regional saturation has fallen, and for how long."""

METHOD = "rso2-burden-1"

_MAX_GAP_S = 30.0  # nothing is assumed about a longer time without values


def fall_from(baseline: float, rso2: float) -> float:
    """In percent of the baseline, as monitors show it. Negative above the baseline."""
    return 100 * (baseline - rso2) / baseline


class AreaUnderLimit:
    def __init__(self) -> None:
        self.percent_minutes = 0.0
        self._last: tuple[float, float] | None = None  # its time, and its depth below the limit

    def add(self, time_s: float, rso2: float | None, limit: float) -> None:
        if rso2 is None:
            self._last = None
            return
        depth = limit - rso2
        if self._last and 0 < (span_s := time_s - self._last[0]) <= _MAX_GAP_S:
            low, high = sorted((self._last[1], depth))
            # A line that crosses the limit is under it for only part of the time.
            share = 1.0 if low >= 0 else high / (high - low) if high > 0 else 0.0
            self.percent_minutes += (max(low, 0) + high) / 2 * share * span_s / 60
        self._last = (time_s, depth)
