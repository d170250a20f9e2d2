"""HL7 times as moments."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

from gateway.feed._message import Segment, Value

_OFFSET = r"([+-])([01]\d|2[0-3]):?([0-5]\d)"
_TIME = re.compile(rf"(\d{{12}})(?:(\d\d)(\.\d+)?)? ?(?:{_OFFSET}|(Z))?", re.ASCII)
_COARSE = ("Y", "L", "D", "H")  # TS.2, the degree of precision
_FIRST_YEAR, _LAST_YEAR = 1971, 2999  # beyond are the placeholders for "none" and "never"


@dataclass(frozen=True, slots=True)
class Times:
    """Reads the times of one message."""

    zone: tzinfo | None  # None for the machine's
    arrival_ms: int

    @classmethod
    def of(cls, header: Segment, configured: tzinfo | None, arrival_ms: int) -> "Times":
        stated = re.search(f"{_OFFSET}$", header[7].text(), re.ASCII)
        return cls(_offset(*stated.groups()) if stated else configured, arrival_ms)

    def first(self, *values: Value) -> int | None:
        """The first that is a time, to the minute or better."""
        return next((ms for value in values if (ms := self._read(value)) is not None), None)

    def _read(self, value: Value) -> int | None:
        if not (match := _TIME.fullmatch(value.text())) or value.text(2) in _COARSE:
            return None
        digits, second, fraction, sign, hours, minutes, is_utc = match.groups()
        zone = _offset("+", "0", "0") if is_utc else self.zone
        month, day, hour, minute = (int(digits[at : at + 2]) for at in range(4, 12, 2))
        try:
            moment = datetime(int(digits[:4]), month, day, hour, minute, int(second or 0))
        except ValueError:
            return None
        if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
            return None
        moment = moment.replace(tzinfo=_offset(sign, hours, minutes) if sign else zone)
        # The hour in which summer time ends comes twice.
        readings = (
            round((moment.replace(fold=fold).timestamp() + float(fraction or 0)) * 1000)
            for fold in (0, 1)
        )
        return min(readings, key=lambda ms: abs(ms - self.arrival_ms))


def _offset(sign: str, hours: str, minutes: str) -> timezone:
    return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
