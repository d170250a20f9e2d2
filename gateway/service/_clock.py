"""The machine's clocks."""

import time

from gateway.model._time import Instant

# Unlike CLOCK_MONOTONIC, this one counts through a suspend, after which no value is current.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def now() -> Instant:
    return Instant(time.time_ns() // 1_000_000, time.clock_gettime(_STEADY))
