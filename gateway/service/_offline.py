"""A capture through decoder and core, timed by its own contents instead of by a clock."""

import hashlib
from collections.abc import Iterable, Iterator
from datetime import datetime

from gateway.config._captures import Read
from gateway.core._device_core import DeviceCore
from gateway.model._device import DeviceSpec
from gateway.model._events import Group
from gateway.model._reports import Age, Discarded, Frame, HangUp, Report, Samples, Send, Trace
from gateway.model._resume import Resume, stream_token
from gateway.model._time import Instant
from gateway.protocols._base import Decoder
from gateway.service._damage import DamageTally

_MAX_GAP_S = 86400  # a longer step of the device's clock is taken as the clock being set


def _reports(decoder: Decoder, reads: Iterable[Read]) -> Iterator[Report]:
    for read in reads:
        yield from decoder.take(read.data, read.characteristic)
    yield from decoder.flush()


def _fingerprint(report: Report) -> bytes:
    if isinstance(report, Frame):
        return f"{report.device_time}{[value.number for value in report.values]}".encode()
    return f"{report.counts if isinstance(report, Samples) else ''}".encode()


class Playback:
    def __init__(self, spec: DeviceSpec, start_ms: int, identity: bytes) -> None:
        """Event ids follow from `identity` and the capture's first record."""
        self.damage = DamageTally()
        self._spec = spec
        self._identity = identity
        self._start = Instant(start_ms, 0.0)
        self._elapsed_s = 0.0
        self._period_s = spec.playback_period_s
        self._last_frame: tuple[float, datetime | None] | None = None
        self._pacing: Trace | None = None

    def groups(self, decoder: Decoder, reads: Iterable[Read]) -> Iterator[Group]:
        core = None
        for report in _reports(decoder, reads):
            if isinstance(report, Discarded):
                self.damage.add(report)
            elif not core and not isinstance(report, Send | HangUp):
                digest = hashlib.sha256(self._identity + _fingerprint(report)).digest()
                core = DeviceCore(self._spec, self._start, Resume(stream_token(digest)))
            if core:
                yield from self._handle(core, report)
        if core:
            yield from core.close_waveforms()

    def _handle(self, core: DeviceCore, report: Report) -> Iterator[Group]:
        if isinstance(report, Samples) and (rate_hz := report.trace.rate_hz):
            self._pacing = self._pacing or report.trace  # any others run beside it
            if report.trace == self._pacing:
                self._elapsed_s += len(report.counts) / rate_hz
        elif isinstance(report, Frame) and report.age is Age.EXPORTED:
            self._elapsed_s += self._step_s(report)
            self._last_frame = (self._elapsed_s, report.device_time)
        elif isinstance(report, Frame) and report.age is not Age.STORED:
            self._elapsed_s += self._step_s(report)
            self._last_frame = (self._elapsed_s, report.device_time)
            # A deadline that passed in a gap gets an event of its own; else this frame shows it.
            while (deadline_s := core.deadline_s) + self._period_s < self._elapsed_s:
                yield from core.tick(self._start.plus(deadline_s + 0.001))
        yield from core.handle(report, self._start.plus(self._elapsed_s))

    def _step_s(self, frame: Frame) -> float:
        if frame.elapsed_s is not None:
            return max(0.0, frame.elapsed_s - self._elapsed_s)
        if not self._last_frame:
            return 0.0
        last_s, last_clock = self._last_frame
        if self._elapsed_s > last_s:  # samples have timed it
            return 0.0
        if last_clock and frame.device_time and frame.age is not Age.DATED:
            step_s = (frame.device_time - last_clock).total_seconds()
            if 0 < step_s <= _MAX_GAP_S:
                return step_s
        return self._period_s
