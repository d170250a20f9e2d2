"""Tells the stamped values of a running oximeter from old ones that it had kept.

Both come from the same objects in the same reports. Only their stamps differ, and the clock that
wrote those may be wrong, stand still or be set at any time.
"""

from dataclasses import dataclass
from datetime import datetime

from gateway.model._reports import Age
from gateway.protocols.ieee11073._times import Stamp

_MAX_LAG_S = 10.0  # a periodic scanner may gather several seconds in one report
_JITTER_S = 2.0
_STEADY_S = 3.0
_STEADY_ARRIVALS = 3
_WRAP = 1 << 32


@dataclass(slots=True)
class _Reading:
    time: datetime
    at_s: float

    def lag_s(self, time: datetime, now_s: float) -> float:
        return now_s - self.at_s - (time - self.time).total_seconds()


class StreamClock:
    """`timed` is False for a capture, where nothing says when a value arrived."""

    def __init__(self, timed: bool) -> None:
        self._timed = timed
        self._present: _Reading | None = None
        self._count_at_start: int | None = None
        self._run: list[_Reading] = []  # the first few arrivals that have not outrun real time

    def read(self, time: datetime | None, count: int | None, now_s: float) -> None:
        """The device's own word on the present."""
        self._present = _Reading(time, now_s) if time else self._present
        self._count_at_start = count

    def age(self, stamp: Stamp | None, arrived_s: float) -> Age:
        if stamp and stamp.time:
            return Age.LIVE if self._is_current(stamp.time, arrived_s) else Age.DATED
        if stamp and stamp.count is not None and self._count_at_start is not None:
            if stamp.count < _WRAP and (stamp.count - self._count_at_start) % _WRAP > _WRAP // 2:
                return Age.UNKNOWN  # from before the association, by an unknown time
            self._count_at_start = None
        return Age.LIVE

    def _is_current(self, time: datetime, now_s: float) -> bool:
        present = self._present
        if not self._timed:
            return not present or present.lag_s(time, present.at_s) <= _MAX_LAG_S
        if present and abs(present.lag_s(time, now_s)) <= _MAX_LAG_S:
            if time >= present.time:  # follows drift, but not a dump that goes newest first
                self._present = _Reading(time, now_s)
        elif self._keeps_pace(time, now_s):
            self._present = _Reading(time, now_s)
        else:
            return False
        self._run.clear()
        return True

    def _keeps_pace(self, time: datetime, now_s: float) -> bool:
        """A dump's stamps outrun real time or go backwards. A stream's do neither."""
        run = self._run
        back_s = (run[-1].time - time).total_seconds() if run else 0
        if run and max(back_s, -run[0].lag_s(time, now_s)) > _JITTER_S:
            run.clear()
        if len(run) < _STEADY_ARRIVALS and (not run or now_s > run[-1].at_s):
            run.append(_Reading(time, now_s))
        return len(run) == _STEADY_ARRIVALS and now_s - run[0].at_s >= _STEADY_S
