"""A capture through decoder and core, timed by its own contents instead of by a clock."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from gateway.core._device_core import DeviceCore
from gateway.model._device import DeviceSpec
from gateway.model._events import Group
from gateway.model._reports import Discarded, Frame, Report, Samples
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.protocols._base import Decoder
from gateway.service._damage import DamageTally

_MAX_GAP_S = 86400  # a longer step of the device's clock is taken as the clock being set
_SPOT_PERIOD_S = 1.0


class Playback:
    def __init__(self, spec: DeviceSpec, start_ms: int, stream: str) -> None:
        self.damage = DamageTally()
        self._start = Instant(start_ms, 0.0)
        self._elapsed_s = 0.0
        self._period_s = spec.period_s or _SPOT_PERIOD_S
        self._core = DeviceCore(spec, self._start, Resume(stream))
        self._last_frame: tuple[float, datetime | None] | None = None

    def groups(self, decoder: Decoder, chunks: Iterable[bytes]) -> Iterator[Group]:
        for chunk in chunks:
            for report in decoder.feed(chunk):
                yield from self._handle(report)
        for report in decoder.flush():
            yield from self._handle(report)
        yield from self._core.close_waveforms()

    def _handle(self, report: Report) -> Iterator[Group]:
        if isinstance(report, Discarded):
            self.damage.add(report)
        elif isinstance(report, Samples):
            self._elapsed_s += len(report.counts) / report.trace.rate_hz
        elif isinstance(report, Frame) and not report.stored:
            self._elapsed_s += self._step_s(report)
            self._last_frame = (self._elapsed_s, report.device_time)
            # A deadline that passed in a gap gets an event of its own; else this frame shows it.
            while (deadline_s := self._core.deadline_s) + self._period_s < self._elapsed_s:
                yield from self._core.tick(self._start.plus(deadline_s + 0.001))
        yield from self._core.handle(report, self._start.plus(self._elapsed_s))

    def _step_s(self, frame: Frame) -> float:
        if not self._last_frame:
            return 0.0
        last_s, last_clock = self._last_frame
        if self._elapsed_s > last_s:  # samples have timed it
            return 0.0
        if last_clock and frame.device_time:
            step_s = (frame.device_time - last_clock).total_seconds()
            if 0 < step_s <= _MAX_GAP_S:
                return step_s
        return self._period_s
