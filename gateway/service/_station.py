"""One live device: its link's bytes through its decoder and core."""

import logging
import math
from collections.abc import Callable
from functools import partial

from gateway.config._addresses import Endpoint, RemotePort, SerialAddress
from gateway.config._devices import Device
from gateway.core._device_core import DeviceCore
from gateway.links._link import Port
from gateway.model._conditions import FLAG_LABELS
from gateway.model._events import Group
from gateway.model._reports import Discarded, Frame, HangUp, Report, Send
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.service._damage import DamageTally

_QUIET_S = 0.6  # longer than the gap between two packets of any waveform
_BROKEN_S = 3.0  # after this, half a frame must not be completed by whatever comes next
_UNDECODED_S = 10.0
_LOG_EVERY_S = 60.0

log = logging.getLogger(__name__)


class Station:
    def __init__(
        self,
        device: Device,
        resume: Resume,
        clock: Callable[[], Instant],
        record: Callable[[list[Group]], None],
        once_journalled: Callable[[Callable[[], None]], None],
    ) -> None:
        self.device = device
        self._clock = clock
        self._record = record
        self._once_journalled = once_journalled
        self._port: Port | None = None
        self._decoder = device.decoder()
        self._core = DeviceCore(device.spec, clock(), resume)
        self._damage = DamageTally()
        self._down_reason: str | None = None
        self._last_bytes: Instant | None = None  # since the decoder was last flushed
        self._paused = False
        self._hold: str | None = None
        self._undecoded_since_s = math.inf
        self._next_log_s = -math.inf

    def connected(self, port: Port | None) -> None:
        log.info("%s: connected", self.device.id)
        self._down_reason = None
        # A serial port is emptied on opening; a device server may have kept what it received.
        buffered = isinstance(self.device.link, Endpoint | RemotePort)
        now, self._port = self._clock(), None if self.device.listen_only else port
        self._record(self._core.link_up(now, buffered))
        greeting = self.device.profile.greeting
        self._handle([*([Send(greeting)] if greeting else ()), *self._decoder.start()], now)

    def received(self, data: bytes, characteristic: str | None = None) -> None:
        now = self._clock()
        self._notice_silence(now)
        self._last_bytes, self._paused = now, False
        self._undecoded_since_s = min(self._undecoded_since_s, now.monotonic_s)
        self._handle(self._decoder.take(data, characteristic), now)

    def disconnected(self, reason: str) -> None:
        if reason != self._down_reason:
            level = logging.INFO if self._core.may_be_absent else logging.WARNING
            log.log(level, "%s: link down: %s", self.device.id, reason)
        self._down_reason, self._port = reason, None
        self.flush()
        self._record(self._core.link_down(self._clock(), reason))

    def flush(self) -> None:
        if self._last_bytes:
            self._handle(self._decoder.flush(), self._last_bytes)
            self._record(self._core.close_waveforms())
        self._last_bytes, self._undecoded_since_s = None, math.inf

    def tick(self, now: Instant) -> None:
        self._notice_silence(now)
        if self._port and (reports := self._decoder.tick(now.monotonic_s)):
            self._handle(reports, now)
        self._record(self._core.tick(now))
        if now.monotonic_s >= self._next_log_s:
            self._log_trouble(now)

    def _notice_silence(self, now: Instant) -> None:
        if not self._last_bytes:
            return
        silent_s = now.monotonic_s - self._last_bytes.monotonic_s
        if silent_s > _BROKEN_S:
            self.flush()
        elif silent_s > _QUIET_S and not self._paused:
            self._paused = True
            self._handle(self._decoder.pause(), self._last_bytes)
            self._record(self._core.close_waveforms())

    def _handle(self, reports: list[Report], now: Instant) -> None:
        latest = next((each for each in reversed(reports) if isinstance(each, Frame)), None)
        for report in reports:
            if isinstance(report, Send | HangUp):
                self._act(report)
                continue
            if isinstance(report, Discarded):
                self._damage.add(report)
            else:
                self._undecoded_since_s = math.inf
            groups = self._core.handle(report, now, superseded=report is not latest)
            if groups and isinstance(report, Frame):
                self._log_hold(groups[-1].hold)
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

    def _log_hold(self, hold: str | None) -> None:
        if hold and hold != self._hold:
            log.warning("%s: readings are held, not sent: %s", self.device.id, FLAG_LABELS[hold])
        elif self._hold and not hold:
            log.info("%s: readings are live again", self.device.id)
        self._hold = hold

    def _log_trouble(self, now: Instant) -> None:
        troubles = [self._damage.take()] if self._damage else []
        if repeats := self._core.records.take_repeats():
            log.info("%s: skipped %d results that were taken before", self.device.id, repeats)
        if (
            self._last_bytes
            and self._last_bytes.monotonic_s - self._undecoded_since_s > _UNDECODED_S
        ):
            link = self.device.link
            line = (
                link.line
                if isinstance(link, SerialAddress | RemotePort)
                else self.device.profile.line
            )
            troubles.append(
                f"bytes arrive but none decode; check that the device sends "
                f"{self.device.profile.protocol} at {line.baud} baud"
            )
        if troubles:
            log.warning("%s: %s", self.device.id, "; ".join(troubles))
            self._next_log_s = now.monotonic_s + _LOG_EVERY_S
