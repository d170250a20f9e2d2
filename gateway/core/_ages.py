"""Whether a frame is of the present moment, and when it was measured if it is not."""

import math
from datetime import datetime

from gateway.core._judging import is_result
from gateway.model._events import Group, Reading
from gateway.model._metrics import Module
from gateway.model._reports import Age, Frame
from gateway.model._time import Instant

STORED, DELAYED, UNKNOWN_AGE = "stored", "delayed", "unknown_age"

_LIVE, _NIBP = Age.LIVE, Module.NIBP
_MAX_LAG_S = 5.0  # device clocks count whole seconds, and links have jitter
_AT_CONNECT_S = 1.0
_RECENT_RESULT_S = 120.0  # an NIBP monitor's clock may count whole minutes
_YEARS = range(1971, 9000)  # that every output format can write
_LATEST_MS = 7000 * 365 * 86_400_000


def hold_for(age: Age, flag: str, released: frozenset[Age]) -> str | None:
    """Why something that is not live is held, unless the site has released all that is in doubt."""
    doubts = {Age.UNKNOWN if flag == UNKNOWN_AGE else age} | ({age} & {Age.STORED})
    if doubts <= released:
        return None
    return STORED if age is Age.STORED else flag


class Ages:
    def __init__(self, last_result: Group | None) -> None:
        self._last_result = last_result  # of the run before, perhaps for another patient
        self._anchor: tuple[Instant, datetime] | None = None  # one moment, on both clocks
        self._anchor_was_read = False
        self._backlog_until_s = -math.inf

    def connected(self, now: Instant, buffered: bool) -> None:
        """`buffered`: the link may now deliver what the device sent while it was down."""
        self._backlog_until_s = now.monotonic_s + _AT_CONNECT_S if buffered else -math.inf
        self.forget_clock()  # it may have been set since, or be another device's

    def forget_clock(self) -> None:
        if self._anchor_was_read:
            self._anchor, self._anchor_was_read = None, False

    def clock_read(self, device_time: datetime, now: Instant) -> None:
        self._anchor, self._anchor_was_read = (now, device_time), True

    def place(self, frame: Frame, now: Instant, superseded: bool) -> tuple[Instant, str | None]:
        """The frame's time, and the flag that says why it is not live.

        `superseded` means that a later frame came in the same read. Only then does a lagging
        device clock prove a delay: alone, it may be a clock that stood still.
        """
        clock = frame.device_time
        if frame.age is _LIVE and frame.module is not _NIBP and not (clock and superseded):
            self._anchor = (now, clock) if clock else self._anchor
            return now, None
        measured = self._on_our_clock(clock, now) if clock else None
        lag_s = now.monotonic_s - measured.monotonic_s if measured else math.nan
        recent = abs(lag_s) <= _RECENT_RESULT_S
        if frame.age is Age.EXPORTED:
            return measured or now, STORED
        if frame.age is not Age.LIVE:
            if frame.age is Age.UNKNOWN or not measured or lag_s < -_RECENT_RESULT_S:
                return now, UNKNOWN_AGE
            fresh = frame.age is Age.DATED and recent
            return measured if lag_s > 0 else now, None if fresh else STORED
        if frame.module is Module.NIBP:
            at_connect = now.monotonic_s <= self._backlog_until_s and not recent
            # Without a clock, the same numbers again may be a new measurement.
            if is_result(frame) and (at_connect or (clock and self._is_last_result(frame))):
                return now, UNKNOWN_AGE
        elif (
            superseded and clock and self._anchor and clock > self._anchor[1] and lag_s > _MAX_LAG_S
        ):
            return measured or now, DELAYED
        if clock:
            self._anchor = (now, clock)
        return now, None

    def was_published(self, frame: Frame) -> bool:
        """Whether it is the result that the monitor was showing when the gateway last stopped."""
        return bool(
            self._last_result and not self._last_result.hold and self._is_last_result(frame)
        )

    def _on_our_clock(self, clock: datetime, now: Instant) -> Instant | None:
        """By the measured offset, or else taking the device's clock for local time."""
        if self._anchor:
            measured = self._anchor[0].plus((clock - self._anchor[1]).total_seconds())
        elif clock.year in _YEARS:
            measured = now.plus(clock.timestamp() - now.wall_ms / 1000)
        else:
            return None
        return measured if 0 < measured.wall_ms < _LATEST_MS else None

    def _is_last_result(self, frame: Frame) -> bool:
        last = self._last_result
        if not last or last.device_time != (frame.device_time and frame.device_time.isoformat()):
            return False
        numbers = {value.metric: value.number for value in frame.values}
        before = [each for each in last.events if isinstance(each, Reading)]
        if all(each.value is None for each in before):  # a failure matches only a failure
            return all(number is None for number in numbers.values())
        return all(each.value in (None, numbers.get(each.metric)) for each in before)
