"""The listener for ADT and PCIM, and the alarms for a feed that is silent or is refused."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import replace

from gateway.config._adt import AdtTable
from gateway.config._fingerprint import fingerprint
from gateway.config._site import Site
from gateway.feed._listener import FeedListener
from gateway.model._notices import Notice
from gateway.model._time import Instant
from gateway.service._registrar import Registrar

_REFUSAL_ALARM_S = 3600.0
_ZONE_WARNING_EVERY_S = 3600.0
_ZONE_STEP_MS, _ZONE_SLACK_MS, _MAX_ZONE_STEPS = 1_800_000, 120_000, 28

log = logging.getLogger(__name__)


class Feed:
    def __init__(
        self,
        registrar: Registrar,
        clock: Callable[[], Instant],
        set_alarm: Callable[[str, bool], object],
    ) -> None:
        self.listener: FeedListener | None = None
        self._registrar = registrar
        self._clock = clock
        self._set_alarm = set_alarm
        self._site: Site | None = None
        self._settings: object = fingerprint(None)
        self._heard_s = self._refused_s = clock().monotonic_s
        self._moves_rejected = 0
        self._zone_warned_s = -math.inf
        self._relayed: AdtTable | None = None  # of the publisher that the feed comes through

    async def configure(self, site: Site) -> bool:
        """True if the listener changed. If the new one cannot start, the old one runs again."""
        before, self._site = self._site, site
        if not (site.cluster or (site.adt and site.adt.silence)):
            self._set_alarm("adt_silent", False)
        if (settings := fingerprint(site.adt)) == self._settings:
            return False
        await self.close()
        try:
            await self._listen(site)
        except BaseException:
            self._site = before
            if before:
                await self._listen(before)
            raise
        self._settings = settings
        return True

    def tick(self, now: Instant) -> None:
        if self.listener and self.listener.moves_rejected != self._moves_rejected:
            self._moves_rejected = self.listener.moves_rejected
            self.note_refused_move(now)
        elif now.monotonic_s - self._refused_s > _REFUSAL_ALARM_S:
            self._refused_s = math.inf
            self._set_alarm("adt_refused", False)
        table = self._relayed or (self._site and self._site.adt)
        silence_s = table.silence if table else 0
        if 0 < silence_s < now.monotonic_s - self._heard_s and self._set_alarm("adt_silent", True):
            log.warning("no ADT message for %g s: patients may have moved unseen", silence_s)

    def note_refused_move(self, now: Instant) -> None:
        self._refused_s = now.monotonic_s
        self._set_alarm("adt_refused", True)

    def follow_rules(self, rules: AdtTable) -> None:
        """Of the publisher that a cluster's feed comes through."""
        self._relayed, self._registrar.census.max_lead_ms = rules, rules.max_lead * 1000

    async def submit_relayed(self, notices: list[Notice], arrival_ms: int) -> None:
        """They take effect in the order of the calls. Raises OSError or Rejected."""
        timed = (replace(each, time_ms=each.time_ms or arrival_ms) for each in notices)
        await asyncio.gather(*(self._submit(each, arrival_ms) for each in timed))

    async def close(self) -> None:
        if self.listener:
            await self.listener.close()
        self.listener = None

    async def _listen(self, site: Site) -> None:
        if not site.adt:
            return
        listener = FeedListener(
            site.adt,
            site.name,
            lambda: (self._site or site).devices,
            self._submit,
            self.heard,
            self._clock,
        )
        await listener.start()
        self.listener, self._heard_s = listener, self._clock().monotonic_s
        self._moves_rejected = 0

    async def _submit(self, notice: Notice, arrival_ms: int | None = None) -> None:
        if notice.sent_ms:
            now = self._clock()
            self._check_zone(notice.sent_ms, Instant(arrival_ms or now.wall_ms, now.monotonic_s))
        await self._registrar.submit(notice)

    def _check_zone(self, sent_ms: int, now: Instant) -> None:
        """Only a warning, since a message that really is that late looks the same."""
        steps = round((sent_ms - now.wall_ms) / _ZONE_STEP_MS)
        is_whole = abs(sent_ms - now.wall_ms - steps * _ZONE_STEP_MS) <= _ZONE_SLACK_MS
        is_due = now.monotonic_s - self._zone_warned_s >= _ZONE_WARNING_EVERY_S
        if is_whole and 0 < abs(steps) <= _MAX_ZONE_STEPS and is_due:
            self._zone_warned_s = now.monotonic_s
            log.warning(
                "an ADT message is stamped %+g h from this clock; unless it was delayed, its "
                "zone is misread, which gives readings to the wrong patient: set adt.timezone",
                steps / 2,
            )

    def heard(self) -> None:
        self._heard_s = self._clock().monotonic_s
        if self._set_alarm("adt_silent", False):
            log.info("the ADT feed is back")
