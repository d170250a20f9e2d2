"""A capture through decoder and core, timed by its own contents instead of by a clock."""

import hashlib
from collections.abc import Iterable, Iterator
from datetime import datetime

from gateway.core._device_core import DeviceCore
from gateway.model._device import DeviceSpec
from gateway.model._events import Group
from gateway.model._reports import Discarded, Frame, Report, Samples
from gateway.model._resume import Resume, stream_token
from gateway.model._time import Instant
from gateway.protocols._base import Decoder
from gateway.service._damage import DamageTally

_MAX_GAP_S = 86400  # a longer step of the device's clock is taken as the clock being set


def _reports(decoder: Decoder, chunks: Iterable[bytes]) -> Iterator[Report]:
    for chunk in chunks:
        yield from decoder.feed(chunk)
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

    def groups(self, decoder: Decoder, chunks: Iterable[bytes]) -> Iterator[Group]:
        core = None
        for report in _reports(decoder, chunks):
            if isinstance(report, Discarded):
                self.damage.add(report)
            elif not core:
                digest = hashlib.sha256(self._identity + _fingerprint(report)).digest()
                core = DeviceCore(self._spec, self._start, Resume(stream_token(digest)))
            if core:
                yield from self._handle(core, report)
        if core:
            yield from core.close_waveforms()

    def _handle(self, core: DeviceCore, report: Report) -> Iterator[Group]:
        if isinstance(report, Samples):
            self._elapsed_s += len(report.counts) / report.trace.rate_hz
        elif isinstance(report, Frame) and not report.stored:
            self._elapsed_s += self._step_s(report)
            self._last_frame = (self._elapsed_s, report.device_time)
            # A deadline that passed in a gap gets an event of its own; else this frame shows it.
            while (deadline_s := core.deadline_s) + self._period_s < self._elapsed_s:
                yield from core.tick(self._start.plus(deadline_s + 0.001))
        yield from core.handle(report, self._start.plus(self._elapsed_s))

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
