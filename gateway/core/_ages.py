"""Whether a frame is of the present moment, and when it was measured if it is not."""

import math
from datetime import datetime

from gateway.model._events import Group, Reading
from gateway.model._metrics import Module
from gateway.model._reports import Frame
from gateway.model._time import Instant

STORED, DELAYED, UNKNOWN_AGE = "stored", "delayed", "unknown_age"

_MAX_LAG_S = 5.0  # device clocks count whole seconds, and links have jitter
_AT_CONNECT_S = 1.0
_RECENT_RESULT_S = 120.0  # an NIBP monitor's clock may count whole minutes


class Ages:
    def __init__(self, last_result: Group | None) -> None:
        self._last_result = last_result  # of the run before, perhaps for another patient
        self._anchor: tuple[Instant, datetime] | None = None  # the last live frame, on both clocks
        self._backlog_until_s = -math.inf

    def connected(self, now: Instant, buffered: bool) -> None:
        """`buffered`: the link may now deliver what the device sent while it was down."""
        self._backlog_until_s = now.monotonic_s + _AT_CONNECT_S if buffered else -math.inf

    def place(self, frame: Frame, now: Instant, superseded: bool) -> tuple[Instant, str | None]:
        """The frame's time, and the flag that says why it is not live.

        `superseded` means that a later frame came in the same read. Only then does a lagging
        device clock prove a delay: alone, it may be a clock that stood still.
        """
        clock = frame.device_time
        measured = self._on_our_clock(clock, now) if clock else now
        lag_s = now.monotonic_s - measured.monotonic_s
        if frame.stored:
            return measured, STORED
        if frame.module is Module.NIBP:
            at_connect = now.monotonic_s <= self._backlog_until_s
            recent = clock is not None and abs(lag_s) <= _RECENT_RESULT_S
            if (at_connect and not recent) or self._repeats_last_result(frame):
                return now, UNKNOWN_AGE
        elif (
            superseded and clock and self._anchor and clock > self._anchor[1] and lag_s > _MAX_LAG_S
        ):
            return measured, DELAYED
        if clock:
            self._anchor = (now, clock)
        return now, None

    def _on_our_clock(self, clock: datetime, now: Instant) -> Instant:
        """By the measured offset, or else taking the device's clock for local time."""
        if self._anchor:
            return self._anchor[0].plus((clock - self._anchor[1]).total_seconds())
        return now.plus(clock.timestamp() - now.wall_ms / 1000)

    def _repeats_last_result(self, frame: Frame) -> bool:
        last = self._last_result
        if not last or last.device_time != (frame.device_time and frame.device_time.isoformat()):
            return False
        numbers = {value.metric: value.number for value in frame.values}
        return all(
            each.value in (None, numbers.get(each.metric))
            for each in last.events
            if isinstance(each, Reading)
        )
