"""Waveform samples, held until every trace can go out with the same number of them."""

import re
from collections.abc import Mapping, Sequence

from gateway.model._reports import Report, Samples, Trace
from gateway.protocols.text._cells import UNSPLIT
from gateway.protocols.text._layout import Column, Role

_BATCHES_A_SECOND = 4
_MIN_BATCH = 5
_POWERS = [10**power for power in range(10)]

Counts = Sequence[float | None]


def rounded(number: float, decimals: int) -> float:
    """As `round` but for the last bit of a tie, at a third of the cost, and never -0.0."""
    return round(number * _POWERS[decimals]) / _POWERS[decimals] if decimals else round(number)


class Traces:
    """Batches are cut by count, so they do not depend on how the bytes were read."""

    def __init__(self, columns: Sequence[Column], rate_hz: float) -> None:
        self.columns = columns
        self.rate_hz = rate_hz
        self._traces = [_trace(column, rate_hz) for column in columns]
        self._held: list[list[float | None]] = [[] for _ in columns]
        self._conditions: list[frozenset[str]] = [frozenset()] * len(columns)
        self._batch = max(1, int(rate_hz / _BATCHES_A_SECOND), int(min(rate_hz / 2, _MIN_BATCH)))

    @property
    def room(self) -> int:
        return self._batch - len(self._held[0])

    def set_conditions(self, conditions: list[frozenset[str]]) -> list[Report]:
        reports = self.drain() if conditions != self._conditions else []
        self._conditions = conditions
        return reports

    def extend(self, counts: Sequence[Counts]) -> list[Report]:
        for held, more in zip(self._held, counts, strict=True):
            held += more
        length = len(self._held[0])
        return self._take(length - length % self._batch) if length >= self._batch else []

    def drain(self) -> list[Report]:
        return self._take(len(self._held[0]))

    def _take(self, length: int) -> list[Report]:
        each = list(zip(self._traces, self._held, self._conditions, strict=True))
        reports: list[Report] = [
            Samples(trace, tuple(held[at : at + self._batch]), conditions)
            for at in range(0, length, self._batch)
            for trace, held, conditions in each
        ]
        for held in self._held:
            del held[:length]
        return reports


def _trace(column: Column, rate_hz: float) -> Trace:
    assert column.bounds
    decimals = column.decimals or 0
    low, high = column.bounds
    return Trace(
        column.target, rate_hz, low, high, column.normalized, decimals, column.channel, column.light
    )


class Bulk:
    """Reads many lines of plain samples at once. Anything unusual is left to the row reader."""

    def __init__(self, places: Mapping[Column, int], width: int, separator: str, prefix: str):
        self._places = {each: at for each, at in places.items() if each.role is Role.WAVEFORM}
        self._counter = next((at for each, at in places.items() if each.role is Role.SAMPLE), None)
        self._width = width
        self._separator = b"," if separator == UNSPLIT else separator.encode()
        self._prefix = prefix.encode()
        cells = [rb"-?+[0-9]{1,12}+(?:\.[0-9]{1,12}+)?+"] * width
        for column, at in places.items():
            # A scaled sample is rounded afterwards; any other must need no rounding.
            digits = 12 if (column.scale, column.offset) != (1, 0) else column.decimals
            fraction = rb"(?:\.[0-9]{1,%d}+)?+" % digits if digits and separator != ";" else b""
            cells[at] = rb"(?:-(?![0.]++(?![0-9])))?+[0-9]{1,12}+" + fraction
        line = re.escape(self._prefix) + re.escape(self._separator).join(cells)
        self.longest_line = len(self._prefix) + 27 * width
        self._lines = re.compile(rb"(?:%b\n)++" % line)

    @staticmethod
    def suits(places: Mapping[Column, int], prefix: str) -> bool:
        simple = all(
            each.role in (Role.WAVEFORM, Role.SAMPLE)
            and each.base == 10
            and not any(map(str.isdigit, "".join(each.missing)))
            and (each.decimals is not None or (each.scale, each.offset) == (1, 0))
            for each in places
        )
        return simple and len({*places.values()}) == len(places) and prefix.isascii()

    def read(self, lines: bytes, sample_numbers: range) -> list[Counts] | None:
        """`sample_numbers` are those that would follow on with no gap."""
        if not self._lines.fullmatch(lines):
            return None
        if self._prefix:
            lines = lines[len(self._prefix) :].replace(b"\n" + self._prefix, b"\n")
        cells = lines.replace(self._separator, b" ").split()
        if self._counter is not None:
            numbers = list(map(int, cells[self._counter :: self._width]))
            if numbers != list(sample_numbers[: len(numbers)]):
                return None
        columns: list[Counts] = []
        for column, at in self._places.items():
            texts, scale, offset = cells[at :: self._width], column.scale, column.offset
            decimals = column.decimals or 0
            if scale != 1 or offset:
                counts = [rounded(float(text) * scale + offset, decimals) for text in texts]
            else:
                counts = list(map(float if decimals else int, texts))
            assert column.bounds
            if min(counts) < column.bounds[0] or max(counts) > column.bounds[1]:
                return None
            columns.append(counts)
        return columns
