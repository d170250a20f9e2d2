"""The machine's clocks."""

import time
from collections.abc import Callable

from gateway.model._time import Instant

# Unlike CLOCK_MONOTONIC, this one counts through a suspend, after which no value is current.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def now() -> Instant:
    return Instant(time.time_ns() // 1_000_000, time.clock_gettime(_STEADY))


class WatchedClock:
    """Reports that the wall clock was set back, before anybody can use the new time."""

    def __init__(self, clock: Callable[[], Instant]) -> None:
        self.set_back: Callable[[int, int], None] = lambda from_ms, to_ms: None
        self._clock = clock
        self._last = clock()

    def __call__(self) -> Instant:
        last, self._last = self._last, self._clock()
        if self._last.wall_ms < last.wall_ms:
            self.set_back(last.wall_ms, self._last.wall_ms)
        return self._last
