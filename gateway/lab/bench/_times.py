"""When each row of a recording was taken: from seconds, a clock, or the sample rate."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from gateway.lab._sheet import Sheet
from gateway.lab.bench._roles import Role
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError
from gateway.tables._table import Numbers

_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "seconds", "秒"), 1.0),
    **dict.fromkeys(("ms", "毫秒"), 0.001),
    **dict.fromkeys(("min", "minutes", "分", "分钟"), 60.0),
}
TIME_UNITS = "|".join(f"(?<=[_/]){each}" for each in _SECONDS_IN)
TIME = Role(
    "t", "time|timestamp|elapsed(_time)?|elpsec|seconds|hh:mm:ss|时间|时刻", f"/?({TIME_UNITS})"
)
TIME_AXIS = Phrase("Time (s)", "时间（s）")

_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LONE_DIGIT = re.compile(r"(?<=[- ])\d(?=[- :])")  # as in a spreadsheet's 2026/3/1 8:00:00
_DAY_S = 86_400
_RATE_TOLERANCE = 0.01
_DOUBTFUL_SPAN_S = 3_600  # with no unit, so long a bench test is more likely in milliseconds
_LATEST = 1e13  # milliseconds since 1970 fit
_EPOCH_S = 1e8
_NO_TIME = Phrase("the time is missing or unreadable", "时间缺失或无法读取")
_BY_RATE = Phrase(
    "Rows are timed at {rate:g} Hz, as given.", "各行按给定的 {rate:g} Hz 采样率计时。"
)
_OWN_TIMES = Phrase(
    "Rows are timed by the column {name}, and not by --rate.",
    "各行按 {name} 列计时，未使用 --rate。",
)
_AS_SECONDS = Phrase(
    "{name} states no unit, and was read as seconds.", "{name} 未注明单位，按秒读取。"
)


def read_times(
    sheet: Sheet, rate_hz: float | None, runs: NDArray[np.intp] | None = None
) -> Numbers:
    """Seconds, for every row. Those of the rows that are kept never go back, within a run."""
    name = TIME.find(sheet)
    times_s = _written(sheet, name) if name else None
    if not name or times_s is None:
        if rate_hz:
            return _by_rate(sheet, rate_hz)
        if name:
            fix = "write times as seconds, hh:mm:ss or ISO 8601, or give --rate HZ"
            raise sheet.table.error(0, name, fix)
        raise UserError(f"{sheet.table.source}: a recording needs a column t_s, or --rate HZ")
    sheet.require(2)
    kept = np.flatnonzero(sheet.kept)
    fix = "keep one recording in a file" if runs is None else "name each recording in a column run"
    runs = np.zeros(len(times_s), np.intp) if runs is None else runs
    kept = kept[np.argsort(runs[kept], kind="stable")]
    within = np.diff(runs[kept]) == 0
    steps_s = np.diff(times_s[kept])[within]
    for index in kept[1:][within][steps_s < 0].tolist():
        raise sheet.table.error(index, name, f"time goes back; {fix}")
    if not rate_hz:
        return times_s
    # The rate may be meant for another file of the report, so it only refines a coarse clock.
    if 2 * np.count_nonzero(steps_s) >= len(steps_s):
        sheet.notes.append(_OWN_TIMES.format(name=name))
        return times_s
    written_s, counted_s = steps_s.sum(), np.diff(kept)[within].sum() / rate_hz
    tick_s = steps_s[steps_s > 0].min(initial=60)
    if abs(counted_s - written_s) > tick_s + _RATE_TOLERANCE * written_s:
        raise UserError(
            f"{sheet.table.source}: {name} spans {written_s:g} s, but at --rate {rate_hz:g}"
            f" the rows span {counted_s:g} s"
        )
    return _by_rate(sheet, rate_hz)


def seconds_in(sheet: Sheet, name: str) -> float | None:
    """Of the unit that a column's heading or cells state."""
    stated = {sheet.table.unit(name), re.split("[_/]", name)[-1]} & _SECONDS_IN.keys()
    stated |= set(re.findall(r"\d ?(ms|min|s)\b", " ".join(sheet.table.texts(name))))
    scales = {_SECONDS_IN[each] for each in stated}
    if len(scales) > 1 or sheet.table.unit(name) not in ("", *_SECONDS_IN):
        raise UserError(f"{sheet.table.source}: {name} must be in one unit: s, ms or min")
    return next(iter(scales), None)


def _by_rate(sheet: Sheet, rate_hz: float) -> Numbers:
    sheet.notes.append(_BY_RATE.format(rate=rate_hz))
    return np.arange(len(sheet.kept)) / rate_hz


def _written(sheet: Sheet, name: str) -> Numbers | None:
    texts = sheet.table.texts(name)
    if ":" in next(filter(None, texts)):
        return _from_clock(sheet, texts)
    return _from_numbers(sheet, name)


def _from_numbers(sheet: Sheet, name: str) -> Numbers:
    scale = seconds_in(sheet, name)
    values = sheet.numbers(name, -_LATEST, _LATEST)
    sheet.require(2)
    kept = values[sheet.kept]
    if scale is None and np.ptp(kept) > _DOUBTFUL_SPAN_S:
        raise UserError(
            f"{sheet.table.source}: {name} has no unit and spans {np.ptp(kept):g};"
            f" give --column t_s={name} or --column t_ms={name}"
        )
    if scale is None:
        sheet.notes.append(_AS_SECONDS.format(name=name))
    return (values - (kept[0] if kept[0] > _EPOCH_S else 0)) * (scale or 1.0)


def _from_clock(sheet: Sheet, texts: list[str]) -> Numbers | None:
    """Counted from the first row. None if no time can be read."""
    times_s = np.array([_clock_s(each) for each in texts])
    known = np.isfinite(times_s)
    if not known.any():
        return None
    sheet.exclude(~known, _NO_TIME)
    read = times_s[known]
    if read.max() < _DAY_S:
        read += _DAY_S * np.cumsum(np.diff(read, prepend=read[0]) < -_DAY_S / 2)  # midnight
    times_s[known] = np.round(read - read[0], 6)
    return times_s


def _clock_s(text: str) -> float:
    if found := _CLOCK.fullmatch(text):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    with suppress(ValueError):
        moment = datetime.fromisoformat(_LONE_DIGIT.sub(r"0\g<0>", text.replace("/", "-")))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan


def broken_at_gaps(times_s: Numbers, values: Numbers, longest_s: float) -> tuple[Numbers, Numbers]:
    """For a plot, which must not draw a line where nothing was recorded."""
    after = np.flatnonzero(np.diff(times_s) > longest_s) + 1
    return np.insert(times_s, after, np.nan), np.insert(values, after, np.nan)
