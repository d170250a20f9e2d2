"""The `date` parameter, as spans of milliseconds. An Observation's time is a millisecond wide."""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from math import ceil, floor

from gateway.web.fhir._outcomes import Refusal

Span = tuple[int, int]  # from, and up to but without

END_MS = 2**53
ALWAYS: Span = (0, END_MS)

# A bare "+" in a URL arrives as a space.
_DATE = re.compile(
    r"(eq|ne|gt|lt|ge|le|sa|eb)?(\d{4})(?:-(\d\d)(?:-(\d\d)"
    r"(?:T(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(?:Z|([-+ ])(0\d|1[0-4]):([0-5]\d))?)?)?)?",
    re.ASCII,
)
_DAY_S = 86_400


def union(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for low, high in sorted(span for span in spans if span[0] < span[1]):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def overlap(one: Iterable[Span], other: list[Span]) -> list[Span]:
    return union((max(a[0], b[0]), min(a[1], b[1])) for a in one for b in other)


def date_spans(lists: list[list[str]]) -> list[Span]:
    spans = [ALWAYS]
    for alternatives in lists:
        spans = overlap(spans, [span for text in alternatives for span in _spans(text)])
    return spans


def _spans(text: str) -> list[Span]:
    """By the table of prefixes in R4's search page, section 3.1.1.4.5."""
    match = _DATE.fullmatch(text)
    try:
        if not match:
            raise ValueError
        low, high = _range_ms(match)
    except ValueError:
        raise Refusal(
            "value",
            "date: write it like ge2026-03-01 or lt2026-03-01T08:00:00Z; "
            "the prefixes are eq, ne, gt, lt, ge, le, sa and eb",
        ) from None
    within, above, below = (ceil(low), floor(high)), (floor(high), END_MS), (0, ceil(low))
    return {
        "eq": [within],
        "ne": [below, above],
        "gt": [above],
        "lt": [below],
        "ge": [within, above],
        "le": [below, within],
        "sa": [(ceil(high), END_MS)],
        "eb": [(0, floor(low))],
    }[match[1] or "eq"]


def _range_ms(match: re.Match[str]) -> tuple[Fraction, Fraction]:
    """All that its precision leaves open. Without a zone it is UTC."""
    _, year, month, day, hour, minute, second, digits, sign, zone_h, zone_min = match.groups()
    clock = int(hour or 0), int(minute or 0), int(second or 0)
    start = datetime(int(year), int(month or 1), int(day or 1), *clock)
    start_s = Fraction(calendar.timegm(start.timetuple())) + Fraction(f"0.{digits or 0}")
    if sign:
        start_s += (int(zone_h) * 3600 + int(zone_min) * 60) * (1 if sign == "-" else -1)
    width_s: Fraction | int
    if hour:
        width_s = Fraction(1, 10 ** len(digits or "")) if second else 60
    elif month:
        width_s = _DAY_S * (1 if day else calendar.monthrange(start.year, start.month)[1])
    else:
        width_s = _DAY_S * (365 + calendar.isleap(start.year))
    return start_s * 1000, (start_s + width_s) * 1000
