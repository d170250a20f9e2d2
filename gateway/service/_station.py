"""One live device: its intake, and what the log says about it."""

import logging
import math
from collections.abc import Callable

from gateway.config._devices import Device
from gateway.diagnosis._watch import Surveyor, Watch
from gateway.links._link import Port
from gateway.model._conditions import FLAG_LABELS
from gateway.model._events import Group
from gateway.model._reports import Frame, Report
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.service._intake import Intake

_LOG_EVERY_S = 60.0
_SHIPPED_PROFILES = Surveyor()

log = logging.getLogger(__name__)


class Station(Intake):
    def __init__(
        self,
        device: Device,
        resume: Resume,
        clock: Callable[[], Instant],
        record: Callable[[list[Group]], None],
        once_journalled: Callable[[Callable[[], None]], None],
        *,
        surveyor: Surveyor = _SHIPPED_PROFILES,
    ) -> None:
        super().__init__(device, resume, clock, record, once_journalled)
        self._watch = Watch(device, surveyor)
        self._down_reason: str | None = None
        self._hold: str | None = None
        self._next_log_s = -math.inf

    def connected(self, port: Port | None) -> None:
        log.info("%s: connected", self.device.id)
        self._down_reason = None
        self._watch.connected(self._clock().monotonic_s)
        super().connected(port)

    def disconnected(self, reason: str) -> None:
        if reason != self._down_reason:
            level = logging.INFO if self._core.may_be_absent else logging.WARNING
            log.log(level, "%s: link down: %s", self.device.id, reason)
        self._down_reason = reason
        self._watch.disconnected()
        super().disconnected(reason)

    def tick(self, now: Instant) -> None:
        super().tick(now)
        diagnosis = self._watch.trouble(now.monotonic_s)
        if diagnosis or now.monotonic_s >= self._next_log_s:
            self._log_trouble(diagnosis, now)

    def _heard(self, data: bytes, characteristic: str | None, paused: bool, now: Instant) -> None:
        self._watch.heard(data, characteristic, paused, now.monotonic_s)

    def _judged(self, report: Report, groups: list[Group]) -> None:
        self._watch.decoded(report)
        if groups and isinstance(report, Frame):
            self._log_hold(groups[-1].hold)

    def _log_hold(self, hold: str | None) -> None:
        if hold and hold != self._hold:
            log.warning("%s: readings are held, not sent: %s", self.device.id, FLAG_LABELS[hold])
        elif self._hold and not hold:
            log.info("%s: readings are live again", self.device.id)
        self._hold = hold

    def _log_trouble(self, diagnosis: str | None, now: Instant) -> None:
        if repeats := self.take_repeats():
            log.info("%s: skipped %d results that were taken before", self.device.id, repeats)
        troubles = [self.damage.take()] if self.damage else []
        if diagnosis:
            troubles.append(diagnosis)
        if troubles:
            log.warning("%s: %s", self.device.id, "; ".join(troubles))
            self._next_log_s = now.monotonic_s + _LOG_EVERY_S
