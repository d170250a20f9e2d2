"""Takes one destination's parcels from the journal to its receiver.

`run` can be cancelled at any moment. What was on its way then stays owed, and in doubt.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from gateway.destinations._backlog import Backlog
from gateway.destinations._bypass import Bypass
from gateway.destinations._crew import Crew, Hand
from gateway.destinations._health import REFUSES_ALL, REJECTS_ALL, Health
from gateway.destinations._second_thoughts import SecondThoughts
from gateway.destinations._store import Store
from gateway.destinations._transport import (
    MAX_RETRY_AFTER_S,
    Deferred,
    Failed,
    Outdated,
    Refused,
    Rejected,
    Transport,
    Unavailable,
    Unreached,
)
from gateway.journal._outbox import Parcel
from gateway.journal._routing import Lane, Route
from gateway.model._backoff import retry_delay_s
from gateway.model._errors import describe
from gateway.model._events import Group
from gateway.model._time import Instant

State = Literal["stopped", "refusing", "retrying", "paused", "sending", "idle"]

MAX_ANSWER_LENGTH = 80

_IDLE_S = 0.5
_HANDOVER_S = 1.0

log = logging.getLogger(__name__)


def _name(group: Group) -> str:
    return f"message {group.id} of {group.source.device}"


class Courier:
    def __init__(
        self,
        route: Route,
        transport: Transport,
        store: Store,
        clock: Callable[[], Instant],
        withhold: bool,
        more: Sequence[Transport] = (),
    ) -> None:
        """`more` are further connections to the same receiver."""
        self.name = route.destination
        self.health = Health(self.name, clock)
        self._route = route
        self._crew = Crew((transport, *more))
        self._store = store
        self._arrivals = store.arrivals.setdefault(self.name, asyncio.Event())
        self._backlog = Backlog(self.name, store)
        self._bypass = Bypass()
        self._second_thoughts = SecondThoughts(route, store, self.health)
        self._withhold = withhold
        self._running = self._is_bypassing = False
        self._may_have_work = True  # that no connection has looked for yet
        self._one_by_one = 0  # parcels left of a batch that failed, to find the one that did
        for hand in self._crew.hands:
            hand.transport.check_patients = partial(self._check_patients, hand)

    @property
    def problem(self) -> str | None:
        return self.health.problem

    @property
    def state(self) -> State:
        if not self._running:
            return "stopped"
        if self.problem:
            return "refusing" if self.problem in (REJECTS_ALL, REFUSES_ALL) else "retrying"
        if self._store.is_rebinding:
            return "paused"
        return "sending" if self.is_sending else "idle"

    @property
    def is_sending(self) -> bool:
        has_work = self._arrivals.is_set() or self._may_have_work or self._crew.is_busy
        return has_work and not self.problem

    @property
    def bypassing(self) -> list[Group]:
        """Not yet accepted: for the courier that replaces this one."""
        return list(self._bypass.groups)

    def bypass(self, group: Group) -> None:
        """Sends an alarm that could not be journalled, ahead of everything."""
        if self._bypass.offer(group, self._route):
            self._arrivals.set()

    async def run(self) -> None:
        self._running = True
        try:
            await self._await_handover()
            async with asyncio.TaskGroup() as tasks:
                for hand in self._crew.hands:
                    tasks.create_task(self._keep_sending(hand))
                tasks.create_task(self._keep_time())
                await self._keep_watch()
        finally:
            self._running = False
            for hand in self._crew.hands:
                self._second_thoughts.collect(hand.transport)

    async def close(self) -> None:
        for hand in self._crew.hands:
            with suppress(Unavailable, Refused, OSError):
                await hand.transport.close()

    async def _await_handover(self) -> None:
        """Until an earlier courier's receipts are committed, its last parcels look unsent."""
        committed = asyncio.Event()
        self._store.once_committed(committed.set)
        with suppress(TimeoutError):
            async with asyncio.timeout(_HANDOVER_S):
                await committed.wait()

    async def _keep_watch(self) -> None:
        while True:
            await self._arrivals.wait()
            self._note_arrivals()
            self._crew.wake_one()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_IDLE_S)
            for hand in self._crew.hands:
                if not hand.is_busy:
                    self._second_thoughts.collect(hand.transport)
            self._backlog.look_again()
            self._crew.wake_one()

    def _note_arrivals(self) -> None:
        self._arrivals.clear()
        self._backlog.look_again()
        self._may_have_work = True

    async def _keep_sending(self, hand: Hand) -> None:
        crew = self._crew
        while True:
            if not crew.begin(hand):
                await crew.rest(hand)
                continue
            try:
                sent = await self._step(hand)
            except asyncio.CancelledError:
                hand.transport.reset()  # an answer may be on its way
                raise
            except (Unavailable, OSError, sqlite3.Error) as error:
                await self._recover(hand, error)
                continue
            crew.end(hand)
            if sent:
                crew.note_verdict(hand)
                self._report_working()
            elif sent is None:
                self._may_have_work = self._store.is_rebinding
                if not (self._backlog.has_aside or self._store.is_rebinding or crew.is_busy):
                    crew.failures = 0
                    self._report_working()
                await crew.rest(hand)
            else:
                self._may_have_work = True
                await asyncio.sleep(0)

    def _report_working(self) -> None:
        refuses_all = REFUSES_ALL if self.health.refuses_all else None
        self.health.report(REJECTS_ALL if self._backlog.is_rejecting else refuses_all)

    async def _recover(self, hand: Hand, error: Exception) -> None:
        crew = self._crew
        hand.transport.reset()
        self.health.note_error(problem := describe(error))
        asked_s = max(0.0, min(getattr(error, "retry_after_s", 0) or 0, MAX_RETRY_AFTER_S))
        self._may_have_work = True
        if crew.note_failure(hand, asked_s):
            self.health.report(problem)
            self._backlog.forget_contents()  # the wait may be long
            await self._back_off(crew.failures, asked_s)
            crew.end(hand)
            if not crew.has_proven:
                return
        # The receiver may take no more connections than it has, so another makes the next try.
        crew.wake_one()
        await asyncio.sleep(retry_delay_s(hand.failures))

    async def _back_off(self, failures: int, asked_s: float) -> None:
        """A waiting alarm cuts it short, but not below what the receiver asked for."""
        start_s = time.monotonic()
        await asyncio.sleep(asked_s + retry_delay_s(1))
        end_s = start_s + retry_delay_s(failures)
        while (left_s := end_s - time.monotonic()) > 0:
            await asyncio.sleep(min(left_s, retry_delay_s(2)))
            with suppress(sqlite3.Error):
                if self._bypass.groups or self._backlog.has_alarm:
                    return

    async def _step(self, hand: Hand) -> bool | None:
        """Whether the receiver gave a verdict. None when there is nothing to do."""
        await hand.transport.maintain()
        self._second_thoughts.collect(hand.transport)
        if self._arrivals.is_set():
            self._note_arrivals()
        now_s = time.monotonic()
        # Alarms from memory and from the journal take turns, or one could pass its own start.
        group = self._bypass.next(now_s)
        if group and not self._is_bypassing and not self._has_alarm_out():
            self._crew.wake_one()
            await self._deliver_unjournalled(hand, group)
            return True
        if self._store.is_rebinding:
            return None
        limit = 1 if self._one_by_one else hand.transport.window
        # A second failure counts against the message, so it must not be the connection's.
        retries = hand.is_proven or not self._crew.has_proven
        parcels = self._backlog.next(limit, now_s, retries, not (group or self._is_bypassing))
        if not parcels:
            return None if parcels is None else False
        if self._crew.has_idle and self._backlog.may_have_more:
            self._crew.wake_one()
        await self._deliver(hand, parcels)
        return True

    def _has_alarm_out(self) -> bool:
        return any(each.parcels[0].lane is Lane.ALARMS for each in self._crew.hands if each.parcels)

    async def _deliver(self, hand: Hand, parcels: list[Parcel]) -> None:
        first, alone, in_doubt = parcels[0], len(parcels) == 1, self._store.in_doubt
        first_tries = {parcel.id for parcel in parcels} - in_doubt
        in_doubt |= first_tries
        self._one_by_one = max(0, self._one_by_one - 1) if alone else len(parcels)
        hand.parcels, hand.rebindings = parcels, self._store.rebindings
        try:
            answer = await self._send(hand, [parcel.group for parcel in parcels])
        except Outdated:  # the next step reads them again
            self._backlog.put_back(parcels)
            self._one_by_one = 0
        except Failed as failure:
            name = _name(first.group)
            if not alone:
                self._backlog.put_back(parcels)
            elif isinstance(failure, Deferred):
                self._backlog.deferred(first, time.monotonic())
            elif self._backlog.failed(first, str(failure), time.monotonic()):
                self.health.note_dead_letter(f"{name} was never accepted ({failure})")
            raise Unavailable(f"{failure}, for {name}", failure.retry_after_s) from None
        except Refused as refusal:
            text = f"{_name(first.group)} was refused ({refusal})"
            self.health.note_error(text)
            may_pass = isinstance(refusal, Rejected)
            if not alone:
                self._backlog.put_back(parcels)
            elif self._backlog.refused(first, refusal.reason, time.monotonic(), may_pass):
                self.health.note_dead_letter(text)
        except BaseException as error:
            if isinstance(error, Unreached):
                in_doubt -= first_tries
            self._backlog.put_back(parcels)
            raise
        else:
            self._backlog.delivered(parcels, answer and answer[:MAX_ANSWER_LENGTH])
            self._second_thoughts.expect(hand.transport, first)
            if not alone:
                self._one_by_one = 0
            if answer:
                return
        finally:
            hand.parcels = []
        await asyncio.sleep(0)  # it may not have waited for anything

    def _check_patients(self, hand: Hand) -> None:
        if self._route.names_patient and hand.rebindings != self._store.rebindings:
            hand.rebindings = self._store.rebindings
            if any(map(self._store.outbox.is_rebound, hand.parcels)):
                raise Outdated

    async def _deliver_unjournalled(self, hand: Hand, group: Group) -> None:
        self._is_bypassing = True
        try:
            await self._send(hand, [group])
        except Outdated:
            pass
        except Failed:
            self._bypass.step_aside(time.monotonic())
            raise
        except Refused as refusal:
            self._bypass.step_aside(time.monotonic())
            self.health.note_error(text := f"{_name(group)} was refused ({refusal})")
            log.error("%s: %s; it is not in the journal, and waits in memory", self.name, text)
        finally:
            self._is_bypassing = False

    async def _send(self, hand: Hand, groups: list[Group]) -> str | None:
        try:
            answer = await hand.transport.send(
                [group.withheld() for group in groups] if self._withhold else groups
            )
        except TimeoutError as error:
            raise Failed(describe(error)) from None
        except (Unavailable, Refused, Outdated, OSError, sqlite3.Error):
            raise
        except Exception as error:  # one message that trips a bug must not stop the rest
            log.exception("%s: could not send message %s", self.name, groups[0].id)
            hand.transport.reset()
            raise Refused(f"gateway error {type(error).__name__}") from None
        self.health.note_delivery(groups)
        self._bypass.delivered(groups)
        return answer
