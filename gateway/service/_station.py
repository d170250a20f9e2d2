"""One live device: its intake, and what the log says about it."""

import logging
import math
from collections.abc import Callable

from gateway.config._devices import Device
from gateway.core._grouping import Binder
from gateway.diagnosis._watch import Surveyor, Watch
from gateway.links._link import Port
from gateway.model._conditions import FLAG_LABELS
from gateway.model._events import FactSet, Group
from gateway.model._reports import Discarded, Frame, Report
from gateway.model._resume import Resume
from gateway.model._time import Instant
from gateway.service._intake import Intake
from gateway.service.overview._latest import Latest

_LOG_EVERY_S = 60.0
_DIAGNOSIS_MARGIN_S = 15.0  # so that lasting trouble is shown without a break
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
        binder: Binder | None = None,
        surveyor: Surveyor = _SHIPPED_PROFILES,
    ) -> None:
        def keep(groups: list[Group]) -> None:
            if groups:
                self.latest.observe(groups, self._reading_s or clock().monotonic_s)
                record(groups)

        super().__init__(device, resume, clock, keep, once_journalled, binder)
        self.latest = Latest(resume.open_alarms)
        self.received_bytes = 0
        self.next_tick_s = -math.inf  # it needs none before then
        self._trouble: tuple[str, float] | None = None  # as last logged, and when
        self._watch = Watch(device, surveyor)
        self.down_reason: str | None = None
        self._hold: str | None = None
        self._next_log_s = self._decoded_s = -math.inf
        self._is_diagnosed = self._may_have_news = False

    @property
    def may_be_absent(self) -> bool:
        return self._core.may_be_absent

    @property
    def is_streaming(self) -> bool:
        """Whether its values fall under the 30 s rule."""
        return self._core.freshness.is_watching

    @property
    def update_period_s(self) -> float | None:
        return self._core.freshness.period_s

    def fact_set(self, name: str) -> FactSet:
        return self._core.facts.fact_set(name)

    def diagnosis(self, now: Instant) -> str | None:
        """What is wrong with the link's bytes, if anything was lately."""
        if not self._trouble:
            return None
        text, said_s = self._trouble
        is_recent = now.monotonic_s - said_s < _LOG_EVERY_S + _DIAGNOSIS_MARGIN_S
        return text if is_recent or self._decoded_s < said_s else None

    def connected(self, port: Port | None) -> None:
        log.info("%s: connected", self.device.id)
        self.down_reason = None
        self._watch.connected(self._clock().monotonic_s)
        super().connected(port)

    def disconnected(self, reason: str) -> None:
        if reason != self.down_reason:
            level = logging.INFO if self._core.may_be_absent else logging.WARNING
            log.log(level, "%s: link down: %s", self.device.id, reason)
        self.down_reason = reason
        self._trouble = None
        self._watch.disconnected()
        super().disconnected(reason)

    def tick(self, now: Instant) -> None:
        super().tick(now)
        diagnosis = self._watch.trouble(now.monotonic_s)
        if diagnosis or (self._may_have_news and now.monotonic_s >= self._next_log_s):
            self._log_trouble(diagnosis, now)
        self.next_tick_s = -math.inf if self._watch.is_doubtful else self.idle_until_s

    def _heard(self, data: bytes, characteristic: str | None, paused: bool, now: Instant) -> None:
        self.received_bytes += len(data)
        self._watch.heard(data, characteristic, paused, now.monotonic_s)

    def _judged(self, report: Report, groups: list[Group]) -> None:
        self._watch.window.decoded(report)
        if not isinstance(report, Frame):
            self._may_have_news |= isinstance(report, Discarded)
        elif not groups:
            self._may_have_news = True  # it may have been taken before
        else:
            if groups[-1].hold != self._hold:
                self._log_hold(groups[-1].hold)
            self._decoded_s = self._reading_s or self._clock().monotonic_s
            if self._is_diagnosed:  # it was silent, or could not be read
                self._trouble, self._is_diagnosed = None, False

    def _log_hold(self, hold: str | None) -> None:
        if hold:
            log.warning("%s: readings are held, not sent: %s", self.device.id, FLAG_LABELS[hold])
        else:
            log.info("%s: readings are live again", self.device.id)
        self._hold = hold

    def _log_trouble(self, diagnosis: str | None, now: Instant) -> None:
        self._may_have_news = False
        if repeats := self.take_repeats():
            log.info("%s: skipped %d results that were taken before", self.device.id, repeats)
        troubles = [self.damage.take()] if self.damage else []
        if diagnosis:
            troubles.append(diagnosis)
        if troubles:
            log.warning("%s: %s", self.device.id, "; ".join(troubles))
            self._trouble = ("; ".join(troubles), now.monotonic_s)
            self._is_diagnosed = troubles == [diagnosis]
            self._next_log_s = now.monotonic_s + _LOG_EVERY_S
