"""A row's time: clock formats, and the time since the first row."""

import re
from datetime import date, datetime
from functools import cache

from gateway.protocols._base import device_clock
from gateway.protocols.text._layout import Column, Refused, Role

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TWO = "[0-9]{1,2}"
_CODES = {
    "%Y": ("year", "[0-9]{4}"),
    "%y": ("year", "[0-9]{2}"),
    "%m": ("month", _TWO),
    "%b": ("month", "|".join(_MONTHS)),
    "%d": ("day", _TWO),
    "%H": ("hour", _TWO),
    "%M": ("minute", "[0-9]{2}"),
    "%S": ("second", "[0-9]{2}(?:[.,][0-9]{1,9})?"),
}
_CODE = re.compile("(%.?)")
_DAY_S = 86400
_LEAP_DAY = 59  # days after 1 January
_LONGEST_S = 3660 * _DAY_S

ClockParts = dict[str, str]


@cache
def clock_pattern(layout: str) -> re.Pattern[str]:
    """Each part is bounded and comes once, so matching cannot take long. Raises ValueError."""
    pieces, seen = [], set()
    for piece in _CODE.split(layout):
        if not piece.startswith("%"):
            pieces.append(re.escape(piece))
            continue
        if piece not in _CODES:
            raise ValueError(f'unknown code "{piece}". Allowed: {", ".join(_CODES)}')
        part, pattern = _CODES[piece]
        if part in seen:
            raise ValueError(f"gives the {part} twice")
        seen.add(part)
        pieces.append(f"(?P<{part}>{pattern})")
    return re.compile("".join(pieces), re.IGNORECASE | re.ASCII)


def read_clock(text: str, column: Column) -> ClockParts:
    for layout in column.clock:
        if found := clock_pattern(layout).fullmatch(text):
            return found.groupdict()
    raise Refused(f"{column.label} is not written as {' or '.join(column.clock)}")


def write_clock(clock: datetime, layout: str) -> str:
    return clock.strftime(layout.replace("%b", _MONTHS[clock.month - 1].title()))


def _month(parts: ClockParts) -> int:
    text = parts["month"]
    return int(text) if text.isdigit() else _MONTHS.index(text.lower()) + 1


def _second(parts: ClockParts) -> float:
    return float(parts.get("second", "0").replace(",", "."))


def full_time(parts: ClockParts) -> datetime | None:
    second, fraction = divmod(_second(parts), 1)
    day = int(parts["year"]), _month(parts), int(parts["day"])
    clock = device_clock(*day, int(parts["hour"]), int(parts["minute"]), int(second))
    return clock and clock.replace(microsecond=min(round(fraction * 1e6), 999_999))


class Timeline:
    """Turns a running time or count into steps that never go back.

    One row that goes back is taken for damage. If the next follows on from it, the device has
    started again.
    """

    def __init__(self, column: Column, lenient: bool) -> None:
        self._counts = column.role is Role.SAMPLE
        self._wrap = column.bounds[1] - column.bounds[0] + 1 if column.bounds else None
        self._highest = int(column.bounds[1]) if column.bounds else 2**53
        self._lenient = lenient
        self._last: float | None = None
        self._stray: float | None = None
        self._step = 1.0
        self.total = 0.0
        self.may_restart = False  # a heading has come, perhaps of another recording
        self.restarted = False

    def advance(self, now: float) -> float:
        step = 0.0 if self._last is None else now - self._last
        return self._take(now, step % self._wrap if self._wrap else step)

    @property
    def following(self) -> range:
        return range(0) if self._last is None else range(int(self._last) + 1, self._highest + 1)

    def advance_by(self, count: int) -> None:
        self._take((self._last or 0) + count, count)

    def advance_clock(self, parts: ClockParts) -> float:
        """For a clock without a year, whose February has 28 days unless a row shows a 29th."""
        hour, minute, second = int(parts["hour"]), int(parts["minute"]), _second(parts)
        try:
            day = date(2000, _month(parts), int(parts["day"])) if "day" in parts else None
        except ValueError:
            raise Refused("there is no such date") from None
        if hour > 23 or minute > 59 or second >= 61:
            raise Refused("there is no such time of day")
        days = (day - date(2000, 1, 1)).days if day else 0
        now = days * _DAY_S + hour * 3600 + minute * 60 + second
        last = now if self._last is None else self._last
        step, cycle_s = now - last, (366 if day else 1) * _DAY_S
        if last // _DAY_S < _LEAP_DAY < days:
            step -= _DAY_S
        return self._take(now, step + cycle_s if step < -cycle_s / 2 else step)

    def _take(self, now: float, step: float) -> float:
        repeated = self._counts and not step and self._last is not None
        self.restarted = False
        if step < 0 or repeated or (not self._counts and self.total + step > _LONGEST_S):
            if self.may_restart or self._lenient:
                step, self.restarted = self._step, self.may_restart
            elif self._stray is not None and 0 < now - self._stray < _DAY_S:
                step = self._step + now - self._stray
            else:
                self._stray = now
                raise Refused("its time does not follow on from the row before")
        elif step and not self._counts:
            self._step = min(step, 60)
        self._last, self._stray, self.may_restart = now, None, False
        self.total += step
        return step
