"""A link's bytes through a device's decoder and core, by the clock that it is given."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from gateway.config._addresses import Endpoint, RemotePort
from gateway.config._devices import Device
from gateway.core._device_core import DeviceCore
from gateway.core._grouping import Binder
from gateway.diagnosis._sample import PAUSE_S
from gateway.links._link import Port
from gateway.model._events import Group, Reading
from gateway.model._reports import Discarded, Frame, HangUp, Report, Samples, Send, Trace
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.protocols._base import Decoder
from gateway.service._damage import DamageTally

TICK_S = 0.2
MAX_RAW_BYTES = 1024

_BROKEN_S = 3.0  # after this, half a frame must not be completed by whatever comes next


def _arrivals(reports: list[Report], now: Instant) -> list[Instant]:
    """A read may hold seconds of a waveform, and only the last of its samples are of now."""
    arrivals = [now] * len(reports)
    later_ms: dict[Trace, float] = {}
    for at in reversed(range(len(reports))):
        if isinstance(report := reports[at], Samples) and (rate_hz := report.trace.rate_hz):
            if before_ms := later_ms.get(report.trace, 0.0):
                arrivals[at] = Instant(now.wall_ms - round(before_ms), now.monotonic_s)
            later_ms[report.trace] = before_ms + len(report.counts) * 1000 / rate_hz
    return arrivals


class Intake:
    def __init__(
        self,
        device: Device,
        resume: Resume,
        clock: Callable[[], Instant],
        record: Callable[[list[Group]], None],
        once_journalled: Callable[[Callable[[], None]], None],
        binder: Binder | None = None,
    ) -> None:
        self.device = device
        self.damage = DamageTally()
        self._clock = clock
        self._record = record
        self._once_journalled = once_journalled
        self._port: Port | None = None
        self._is_live = False
        self._decoder = device.decoder()
        self._core = DeviceCore(device.spec, clock(), resume, binder)
        self._last_bytes: Instant | None = None  # since the decoder was last flushed
        self._reading_s: float | None = None  # when the bytes that are being handled came
        self._paused = False
        self._polls = type(self._decoder).tick is not Decoder.tick
        self.keeps_bytes = False
        self._raw = b""  # since the read that last gave readings

    def connected(self, port: Port | None) -> None:
        # A serial port is emptied on opening; a device server may have kept what it received.
        buffered = isinstance(self.device.link, Endpoint | RemotePort)
        now, self._port = self._clock(), None if self.device.listen_only else port
        self._record(self._core.follow_patient(now) + self._core.link_up(now, buffered))
        # A file is a capture, and so is another host's conversation with a device that associates.
        tapped = self.device.listen_only and self.device.profile.wire.introduction
        self._is_live = bool(port) and not tapped
        if not self._is_live:
            return
        greeting = self.device.profile.greeting
        self._handle([*([Send(greeting)] if greeting else ()), *self._decoder.start()], now)

    def received(self, data: bytes, characteristic: str | None = None) -> None:
        now, last = self._clock(), self._last_bytes
        if last and now.monotonic_s - last.monotonic_s > PAUSE_S:
            self._notice_silence(now)
        self._heard(data, characteristic, self._paused or not self._last_bytes, now)
        self._last_bytes, self._paused = now, False
        if self.keeps_bytes:
            self._raw = (self._raw + data)[-MAX_RAW_BYTES:]
        self._reading_s = now.monotonic_s
        try:
            self._handle(self._decoder.take(data, characteristic), now, now)
        finally:
            self._reading_s = None

    def disconnected(self, reason: str) -> None:
        self._port, self._is_live = None, False
        self.flush()
        self._record(self._core.link_down(self._clock(), reason))

    def flush(self) -> None:
        if self._last_bytes:
            self._handle(self._decoder.flush(), self._last_bytes)
            self._record(self._core.end_stream())
        self._last_bytes = None

    def retire(self, is_removed: bool) -> None:
        """Its link has been closed for a reload."""
        self.flush()
        if is_removed:
            self._record(self._core.say_goodbye(self._clock()))

    def announce_afresh(self) -> None:
        """Its sets go out again with its next frame."""
        self._core.facts.announce_afresh()

    def note_released(self, fingerprints: Iterable[int]) -> None:
        self._core.records.published(fingerprints)

    def tick(self, now: Instant) -> None:
        self._notice_silence(now)
        if self._is_live and (reports := self._decoder.tick(now.monotonic_s)):
            self._handle(reports, now)
        if groups := self._core.follow_patient(now) + self._core.tick(now):
            self._record(groups)

    @property
    def idle_until_s(self) -> float:
        """Until then a tick has only the patient to follow, as the next read does first."""
        if self._polls or not self._last_bytes:
            return -math.inf
        return min(self._last_bytes.monotonic_s + PAUSE_S, self._core.idle_until_s)

    def take_repeats(self) -> int:
        return self._core.records.take_repeats()

    def _heard(self, data: bytes, characteristic: str | None, paused: bool, now: Instant) -> None:
        """For a subclass: these bytes are about to be decoded."""

    def _judged(self, report: Report, groups: list[Group]) -> None:
        """For a subclass: what the core made of a report."""

    def _notice_silence(self, now: Instant) -> None:
        if not self._last_bytes:
            return
        silent_s = now.monotonic_s - self._last_bytes.monotonic_s
        if silent_s <= PAUSE_S:
            return
        if silent_s > _BROKEN_S:
            self.flush()
        elif not self._paused:
            self._paused = True
            self._handle(self._decoder.pause(), self._last_bytes)
            self._record(self._core.close_waveforms())

    def _handle(self, reports: list[Report], heard: Instant, now: Instant | None = None) -> None:
        if not reports:
            return
        if groups := self._core.follow_patient(now or self._clock()):
            self._record(groups)
        raw, latest, waveforms = self._raw, None, 0
        for report in reports:
            if isinstance(report, Samples):
                waveforms += 1
            elif isinstance(report, Frame):
                latest = report
        arrivals = iter(_arrivals(reports, heard)) if waveforms > 1 else None
        for report in reports:
            arrived = next(arrivals) if arrivals else heard
            if isinstance(report, Samples):
                groups = self._core.handle(report, arrived)
            elif isinstance(report, Frame):
                groups = self._core.handle(report, arrived, report is not latest)
                for group in groups if raw else ():
                    if isinstance(first := group.events[0], Reading) and not first.derivation:
                        group.raw, self._raw = raw, b""
            elif isinstance(report, Send | HangUp):
                self._act(report)
                continue
            else:
                if isinstance(report, Discarded):
                    self.damage.add(report)
                groups = self._core.handle(report, arrived)
            self._judged(report, groups)
            if groups:
                self._record(groups)

    def _act(self, request: Send | HangUp) -> None:
        if not self._port:
            return
        if isinstance(request, HangUp):
            self._port.hang_up(request.reason)
        elif request.once_journalled:
            self._once_journalled(partial(self._port.send, request.data, request.characteristic))
        else:
            self._port.send(request.data, request.characteristic)
