"""Tells a Nellcor's live lines from those of a trend dump whose heading was missed.

The lines look alike, but do not arrive alike. A live one has silence before and after it, and a
live heading comes every 22 to 25 lines. A dump runs without a break until `Output Complete`. So
on a link, after a gap or a jump of the device's clock, lines wait until one of these shows.
"""

from datetime import datetime

from gateway.model._reports import Age, Frame, Report

_MAX_LINES_WITHOUT_HEADING = 30
_MAX_STEP_S = 10  # of the device's clock from one live line to the next, some being lost


def _follows(earlier: datetime | None, later: datetime | None) -> bool:
    return not (earlier and later) or 0 <= (later - earlier).total_seconds() <= _MAX_STEP_S


class Arrival:
    def __init__(self) -> None:
        self._on_a_link = False  # a capture does not show how its lines arrived
        self._live = False
        self._dumping = False
        self._last_clock: datetime | None = None
        self._waiting: list[Frame] = []
        self._burst = 0  # data lines since the last silence
        self._burst_damaged = False

    def connected(self) -> None:
        self._on_a_link, self._live = True, False

    def line(self, frame: Frame) -> list[Report]:
        self._burst += 1
        self._live &= _follows(self._last_clock, frame.device_time)
        self._last_clock = frame.device_time or self._last_clock
        if self._live or not self._on_a_link:
            return [frame]
        self._waiting.append(frame)
        if len(self._waiting) <= _MAX_LINES_WITHOUT_HEADING:
            return []
        self._dumping = True
        return self._release(Age.STORED)

    def damaged_line(self) -> None:
        self._burst_damaged = True

    def heading(self, after_dump: bool) -> list[Report]:
        """A heading or `Output Complete`. `after_dump`: it is one that only a dump has."""
        reports = self._release(Age.STORED if after_dump else Age.LIVE)
        self._live, self._dumping, self._last_clock = True, False, None
        return reports

    def silence(self) -> list[Report]:
        alone = self._burst == 1 and not self._burst_damaged
        self._burst, self._burst_damaged = 0, False
        if not (alone and self._waiting):
            return []
        # Lines that this one carries on from were live ones that the link had held up.
        frame = self._waiting.pop()
        backlog = not self._waiting or _follows(self._waiting[-1].device_time, frame.device_time)
        reports = self._release(Age.LIVE if backlog else Age.UNKNOWN)
        self._live, self._dumping = True, False
        return [*reports, frame]

    def gap(self) -> list[Report]:
        """The link is down or has long been silent, and may come back in the middle of a dump."""
        reports = self.silence() + self._release(Age.UNKNOWN)
        self._live = False
        return reports

    def _release(self, age: Age) -> list[Report]:
        frames, self._waiting = self._waiting, []
        for frame in frames:
            frame.age = Age.STORED if self._dumping else age
        return [*frames]
