"""Moments in time, handed to the code that needs them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache


# Not frozen, which would double the cost of reading the clock.
@dataclass(slots=True)
class Instant:
    """One moment on two clocks: the wall clock stamps events, the monotonic one times them."""

    wall_ms: int
    monotonic_s: float

    def plus(self, seconds: float) -> "Instant":
        return Instant(self.wall_ms + round(seconds * 1000), self.monotonic_s + seconds)


@lru_cache(maxsize=256)
def _iso_second(second: int) -> str:
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def iso_time(wall_ms: int) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    second, millisecond = divmod(wall_ms, 1000)
    return f"{_iso_second(second)}.{millisecond:03d}+00:00"
