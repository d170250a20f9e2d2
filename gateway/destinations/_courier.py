"""Takes one destination's parcels from the journal to its receiver."""

import asyncio
import logging
import sqlite3
import time
from contextlib import suppress

from gateway.destinations._backlog import Backlog
from gateway.destinations._transport import Failed, Refused, Transport, Unavailable
from gateway.journal._journal import Journal
from gateway.journal._outbox import Parcel
from gateway.model._backoff import retry_delay_s
from gateway.model._errors import describe

_IDLE_S = 0.5

log = logging.getLogger(__name__)


class Courier:
    def __init__(self, name: str, transport: Transport, journal: Journal, withhold: bool) -> None:
        self.name = name
        self.problem: str | None = None
        self._transport = transport
        self._arrivals = journal.arrivals[name]
        self._backlog = Backlog(name, journal)
        self._withhold = withhold
        self._idle = False
        self._one_by_one = 0  # parcels left of a batch that failed, to find the one that did

    @property
    def is_sending(self) -> bool:
        return not self.problem and (self._arrivals.is_set() or not self._idle)

    async def run(self) -> None:
        failures = 0
        while True:
            self._arrivals.clear()
            self._idle = False
            try:
                await self._transport.maintain()
                limit = 1 if self._one_by_one else self._transport.window
                if parcels := self._backlog.next(limit, time.monotonic()):
                    await self._deliver(parcels)
            except (Unavailable, OSError, sqlite3.Error) as error:
                self._transport.reset()
                self._report(describe(error))
                failures += 1
                await asyncio.sleep(retry_delay_s(failures))
                continue
            if parcels or not self._backlog.has_aside:
                failures = 0
                self._report(None)
            self._idle = parcels is None
            if self._idle:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_S):
                        await self._arrivals.wait()
            else:
                await asyncio.sleep(0)

    async def close(self) -> None:
        with suppress(Unavailable, Refused, OSError):
            await self._transport.close()

    async def _deliver(self, parcels: list[Parcel]) -> None:
        first, alone = parcels[0], len(parcels) == 1
        name = f"message {first.group.id} of {first.group.source.device}"
        self._one_by_one = max(0, self._one_by_one - 1) if alone else len(parcels)
        try:
            await self._send(parcels)
        except Failed as failure:
            if alone:
                self._backlog.failed(first, time.monotonic())
            raise Unavailable(f"{failure}, for {name}") from None
        except Refused as refusal:
            if alone and self._backlog.refused(first, refusal.reason, time.monotonic()):
                log.error(
                    "%s: %s was refused (%s); see `vitalgate queue`", self.name, name, refusal
                )
        else:
            self._backlog.delivered(parcels)
            if not alone:
                self._one_by_one = 0

    async def _send(self, parcels: list[Parcel]) -> None:
        groups = [each.group.withheld() if self._withhold else each.group for each in parcels]
        try:
            await self._transport.send(groups)
        except (Unavailable, Refused, OSError):
            raise
        except Exception as error:  # one message that trips a bug must not stop the rest
            log.exception("%s: could not send message %s", self.name, groups[0].id)
            self._transport.reset()
            raise Refused(f"gateway error {type(error).__name__}") from None

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("%s: %s; messages wait in the journal", self.name, problem)
        elif self.problem and not problem:
            log.info("%s: delivering again", self.name)
        self.problem = problem
