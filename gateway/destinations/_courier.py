"""Takes one destination's parcels from the journal to its receiver, most urgent lane first."""

import asyncio
import logging
from contextlib import suppress

from gateway.destinations._transport import Refused, Transport, Unavailable
from gateway.journal._journal import Journal
from gateway.journal._outbox import Parcel, Unreadable
from gateway.journal._routing import SENDING_LANES, Lane
from gateway.model._backoff import retry_delay_s
from gateway.model._errors import describe

_ATTEMPTS_WHEN_REFUSED = 3
_IDLE_S = 1.0

log = logging.getLogger(__name__)


class Courier:
    def __init__(self, name: str, transport: Transport, journal: Journal, withhold: bool) -> None:
        self.name = name
        self.problem: str | None = None
        self._transport = transport
        self._journal = journal
        self._withhold = withhold
        self._done = dict.fromkeys(SENDING_LANES, 0)  # the last parcel settled in each lane
        # Waiting to retry each message of a bed that is always refused would starve the others.
        self._being_refused: set[tuple[str, Lane]] = set()

    @property
    def has_work(self) -> bool:
        return bool(self._next_parcels())

    async def run(self) -> None:
        arrivals = self._journal.arrivals[self.name]
        failures = 0
        while True:
            arrivals.clear()
            try:
                await self._transport.maintain()
                if parcels := self._next_parcels():
                    await self._deliver(parcels)
            except (Unavailable, OSError) as error:
                self._transport.reset()
                self._report(describe(error))
                failures += 1
                await asyncio.sleep(retry_delay_s(failures))
                continue
            failures = 0
            self._report(None)
            with suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_S):
                    await (asyncio.sleep(0) if parcels else arrivals.wait())

    async def close(self) -> None:
        with suppress(Unavailable, Refused, OSError):
            await self._transport.close()

    def _next_parcels(self) -> list[Parcel]:
        fetch = self._journal.outbox.fetch
        for lane, done in self._done.items():
            try:
                if parcels := fetch(self.name, lane, done, self._transport.window):
                    return parcels
            except Unreadable as damage:
                log.error("%s: a message is damaged in the journal and cannot be sent", self.name)
                self._journal.refused(damage.parcel_id, "damaged in the journal")
                self._done[lane] = damage.parcel_id
                self._journal.arrivals[self.name].set()
                break
        return []

    async def _deliver(self, parcels: list[Parcel], attempt: int = 1) -> None:
        refusal = await self._send(parcels)
        if refusal and len(parcels) > 1:
            for parcel in parcels:  # one by one, to find which was refused
                await self._deliver([parcel])
            return
        origin = (parcels[0].group.source.device, parcels[0].lane)
        if refusal and attempt < _ATTEMPTS_WHEN_REFUSED and origin not in self._being_refused:
            await asyncio.sleep(retry_delay_s(attempt))
            await self._deliver(parcels, attempt + 1)
            return
        (self._being_refused.add if refusal else self._being_refused.discard)(origin)
        for parcel in parcels:
            self._done[parcel.lane] = parcel.id
            if refusal:
                self._journal.refused(parcel.id, refusal.reason)
                log.error(
                    "%s: message %s of %s is kept as a dead letter (%s); see `vitalgate queue`",
                    *(self.name, parcel.group.id, parcel.group.source.device, refusal),
                )
            else:
                self._journal.delivered(self.name, parcel.id)

    async def _send(self, parcels: list[Parcel]) -> Refused | None:
        groups = [each.group.withheld() if self._withhold else each.group for each in parcels]
        try:
            await self._transport.send(groups)
        except (Unavailable, OSError):
            raise
        except Refused as refusal:
            return refusal
        except Exception as error:  # one message that trips a bug must not stop the rest
            log.exception("%s: could not send message %s", self.name, groups[0].id)
            self._transport.reset()
            return Refused(f"gateway error {type(error).__name__}")
        return None

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("%s: %s; messages wait in the journal", self.name, problem)
        elif self.problem and not problem:
            log.info("%s: delivering again", self.name)
        self.problem = problem
