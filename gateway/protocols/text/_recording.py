"""Rows in their order: when each was measured, what was lost between them, and their reports."""

from collections.abc import Iterable
from datetime import datetime

from gateway.model._facts import FactKey, FactValue
from gateway.model._reports import Damage, Discarded, Facts, Report
from gateway.protocols.text._frames import Framer
from gateway.protocols.text._layout import Column, Layout, Refused, Role
from gateway.protocols.text._row import Row
from gateway.protocols.text._times import Timeline, clock_pattern, full_time
from gateway.protocols.text._traces import Counts, Traces

_MAX_GAP_SAMPLES = 30_000
_MAX_GAP_S = 300
_RATE_TOLERANCE = 0.02
_RATE_SLACK_SAMPLES = 3
_MAX_COUNTED_S = 1e9


class Recording:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._framer = Framer(layout)
        self._waveforms = layout.having(Role.WAVEFORM)
        self._modules = {column: layout.module_of(column) for column in self._waveforms}
        self._has_status = bool(layout.having(Role.BITS, Role.WORDS))
        self._only_samples = not (self._has_status or layout.having(Role.METRIC, Role.EXTRA))
        clocks = layout.having(Role.CLOCK)
        self._dated = any("year" in clock_pattern(each.clock[0]).groupindex for each in clocks)
        timers = layout.having(Role.ELAPSED, Role.SAMPLE) or ([] if self._dated else clocks)
        self._timer = timers[0].role if timers else None
        lenient = not (layout.exported or self._waveforms)  # the gateway's clock times these
        self._timeline = Timeline(timers[0], lenient) if timers else None
        self._rate_hz: float | None = None
        self._every = 1
        self._count = 0  # of the rows so far, lost ones included
        self._lost = 0
        self._in_range = True
        self._facts: dict[FactKey, FactValue] = {}
        self._announced: dict[FactKey, FactValue] = {}
        self.traces: Traces | None = None

    def begin(self, columns: Iterable[Column], rate_hz: float | None) -> list[Report]:
        """The rows that follow have these columns."""
        reports = self.drain()
        if self._timeline:
            self._timeline.may_restart = True
            if self._timer is Role.SAMPLE and self._rate_hz and rate_hz:
                self._timeline.total *= rate_hz / self._rate_hz  # the time so far stays the same
        self._rate_hz = rate_hz
        self._every = max(1, round(rate_hz)) if rate_hz and not self._layout.exported else 1
        traced = [column for column in columns if column.role is Role.WAVEFORM]
        self.traces = Traces(traced, rate_hz) if traced and rate_hz else None
        return reports

    def learn(self, facts: dict[FactKey, FactValue]) -> None:
        self._facts = self._facts | facts

    def drain(self) -> list[Report]:
        return self.traces.drain() if self.traces else []

    @property
    def has_rows(self) -> bool:
        return bool(self._count)

    def lose_row(self) -> None:
        self._lost += 1

    def interrupt(self) -> None:
        """After a silence, the time of arrival shows the gap."""
        self._lost = 0

    @property
    def is_steady(self) -> bool:
        """Whether samples may be added without their rows."""
        settled = self._in_range and self._facts == self._announced
        return settled and bool(self._count) and not self._lost

    @property
    def next_sample_numbers(self) -> range:
        return self._timeline.following if self._timeline else range(0)

    def add_samples(self, counts: list[Counts]) -> list[Report]:
        assert self.traces
        self._count += len(counts[0])
        if self._timeline:
            self._timeline.advance_by(len(counts[0]))
        return self.traces.extend(counts)

    def add(self, row: Row) -> list[Report]:
        """Raises Refused if the row cannot be placed in time."""
        clock = self._clock(row)
        lost = self._lost_before(row)
        counted = bool(row.samples) or not self.traces
        if counted:
            self._count, self._lost = self._count + lost + 1, 0
        if row.facts:
            self.learn(row.facts)
        reports = self._samples(row, lost) if row.samples else []
        if not self._only_samples:
            frames = self._framer.frames(
                row, self._count, self._every, self._facts, clock, self._elapsed_s()
            )
            if frames:
                reports += [*self.drain(), *frames]
        return reports

    def _clock(self, row: Row) -> datetime | None:
        clock = full_time(row.clock) if self._dated else None
        if self._dated and not clock and self._layout.exported:
            raise Refused("there is no such date or time")
        return clock

    def _lost_before(self, row: Row) -> int:
        timeline, rate_hz = self._timeline, self._rate_hz
        if not timeline:
            return self._lost
        step = timeline.advance_clock(row.clock) if row.time is None else timeline.advance(row.time)
        if timeline.restarted:
            self._framer.baselines.clear()
        if self._timer is Role.CLOCK or not rate_hz:
            return self._lost
        if self._timer is Role.SAMPLE:
            if timeline.total > _MAX_COUNTED_S * rate_hz:
                timeline.total -= step
                raise Refused("its sample number is too far from the one before")
            return max(0, round(step) - 1)
        lost = max(0, round(step * rate_hz) - 1)
        expected = timeline.total * rate_hz
        drift = abs(self._count + lost - expected)
        if self.traces and drift > _RATE_SLACK_SAMPLES + _RATE_TOLERANCE * expected:
            raise Refused("the times of the rows do not agree with the sample rate")
        return lost

    def _elapsed_s(self) -> float | None:
        if self.traces or (self._dated and not self._timeline):
            return None
        if self._timeline and self._timer is not Role.SAMPLE:
            return round(self._timeline.total, 6)
        rows = self._timeline.total if self._timeline else self._count - 1
        if self._rate_hz:
            return round(rows / self._rate_hz, 6)
        period_s = self._layout.period_s
        return rows * period_s if period_s and self._layout.exported else None

    def _samples(self, row: Row, lost: int) -> list[Report]:
        traces = self.traces
        assert traces
        reports: list[Report] = []
        if lost:
            length = min(lost, _MAX_GAP_SAMPLES, int(_MAX_GAP_S * traces.rate_hz) + 1)
            reports += traces.extend([[None] * length] * len(traces.columns))
            if length < lost:
                advice = (
                    "a gap in the waveform was too long to fill; a file's later times are early"
                )
                reports += [*traces.drain(), Discarded(Damage.INCOMPLETE, 0, advice)]
        if self._facts != self._announced:
            self._announced = self._facts
            reports += [*traces.drain(), Facts(self._facts)]
        if row.out_of_range and self._in_range:
            advice = f"{row.out_of_range.label} has samples outside its `range`"
            reports += [*traces.drain(), Discarded(Damage.MALFORMED, 0, advice)]
        self._in_range = not row.out_of_range
        if self._has_status:
            reports += traces.set_conditions([self._conditions(row, c) for c in traces.columns])
        return reports + traces.extend([(row.samples.get(each),) for each in traces.columns])

    def _conditions(self, row: Row, column: Column) -> frozenset[str]:
        status = self._framer.status_of(row, self._modules[column])
        return frozenset(name for name, channel in status if channel in (None, column.channel))
