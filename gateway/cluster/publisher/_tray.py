"""The letters of one destination that this publisher holds, as a store for its courier.

A letter stays in JetStream until its receipt is there too, so nothing here need outlive a crash.
"""

import asyncio
import itertools
import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from gateway.cluster._letters import Letter, Ticket, decode_letter
from gateway.cluster._receipts import Receipt
from gateway.cluster._subscription import Delivery, Subscription
from gateway.cluster._withdrawals import Withdrawals
from gateway.cluster.publisher._outtray import Outtray
from gateway.config._destinations import DestinationTable
from gateway.destinations._factory import route_for
from gateway.journal._outbox import Parcel
from gateway.journal._outcomes import Outcome, Verdict
from gateway.journal._routing import SENDING_LANES, Lane, Route
from gateway.model._time import Instant

STUCK_S = 60.0

_MAX_REMEMBERED = 20_000
_CLOGGED = "it waited behind a message that the receiver would not take"

K = TypeVar("K")
V = TypeVar("V")

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Sender:
    """What a receipt needs, which may be due long after the letter has gone."""

    device: str
    message_id: str
    letter_id: str
    ticket: Ticket | None


@dataclass(frozen=True, slots=True)
class _Held:
    parcel: Parcel
    letter: Letter
    subscription: Subscription
    delivery: Delivery
    since_s: float


class Tray:
    def __init__(
        self,
        table: DestinationTable,
        withdrawals: Withdrawals,
        outtray: Outtray,
        clock: Callable[[], Instant],
    ) -> None:
        self.arrivals = {table.name: asyncio.Event()}
        self.in_doubt: set[int] = set()
        self.rebindings = 0
        # By time.monotonic. After that, a withdrawal may have been missed.
        self.trusted_until_s = -math.inf
        self._name = table.name
        self._kind = (table.format, route_for(table).names_patient)
        self._withdrawals = withdrawals
        self._outtray = outtray
        self._clock = clock
        self._ids = itertools.count(1)
        self._lanes = {lane: OrderedDict[int, _Held]() for lane in SENDING_LANES}
        self._last_delivered = dict.fromkeys(SENDING_LANES, 0)
        self._gone = OrderedDict[int, _Sender]()
        self._accepted = OrderedDict[str, None]()  # the ids of letters

    @property
    def outbox(self) -> "Tray":
        return self

    @property
    def is_rebinding(self) -> bool:
        return time.monotonic() > self.trusted_until_s

    def take(self, subscription: Subscription, delivery: Delivery) -> None:
        letter = decode_letter(delivery.data)
        if not letter or letter.lane not in self._lanes:
            log.error(
                "%s: a message is damaged or of a newer release; its gateway keeps it", self._name
            )
        elif letter.id not in self._accepted:
            self._hold(letter, subscription, delivery)
            return
        self._outtray.acknowledge(subscription, delivery)

    def drop(self, subscription: Subscription) -> None:
        """Its letters are another reader's now."""
        for held in self._every():
            if held.subscription is subscription:
                self._remove(held.parcel.id)
        self.rebindings += 1

    def drop_withdrawn(self) -> None:
        for held in self._every():
            if self._withdrawals.cover(held.letter):
                self._settle(held.parcel.id)
                self.rebindings += 1

    def unclog(self, subscription: Subscription) -> None:
        """One device that has stepped aside must not fill the window that others share."""
        heads = (
            held for lane in self._lanes.values() for held in itertools.islice(lane.values(), 1)
        )
        if not any(map(self._is_stuck, heads)):
            return
        mine = [each for each in self._every() if each.subscription is subscription]
        if not (subscription.is_full and mine):
            return
        first = min(mine, key=lambda each: each.parcel.id)
        same = [each.parcel.id for each in mine if _origin(each) == _origin(first)]
        if self._is_stuck(first) and 2 * len(same) > len(mine):
            for parcel_id in same:
                self.refused(parcel_id, _CLOGGED)

    def fetch(self, destination: str, lane: Lane, after: int, limit: int) -> list[Parcel]:
        later = (held.parcel for key, held in self._lanes[lane].items() if key > after)
        return list(itertools.islice(later, limit))

    def is_rebound(self, parcel: Parcel) -> bool:
        return parcel.id not in self._lanes[parcel.lane]

    def once_committed(self, callback: Callable[[], None]) -> None:
        callback()

    def delivered(self, destination: str, parcel: Parcel, answer: str | None = None) -> None:
        self.in_doubt.discard(parcel.id)
        self._last_delivered[parcel.lane] = max(self._last_delivered[parcel.lane], parcel.id)
        self._settle(parcel.id)
        if sender := self._tell(parcel.id, Verdict.DELIVERED, answer):
            _remember(self._accepted, sender.letter_id, None)

    def refused(self, parcel_id: int, reason: str) -> None:
        self._settle(parcel_id)
        self._tell(parcel_id, Verdict.REFUSED, reason)

    def resend(self, destination: str, parcel_ids: Sequence[int]) -> None:
        for each in parcel_ids:
            self._tell(each, Verdict.AGAIN)

    def overturn(self, route: Route, position: int, reason: str) -> None:
        self._tell(position, Verdict.OVERTURNED, reason)

    def _hold(self, letter: Letter, subscription: Subscription, delivery: Delivery) -> None:
        key = next(self._ids)
        ward = letter.ticket.gateway if letter.ticket else letter.group.source.gateway
        parcel = Parcel(key, letter.lane, letter.group, position=key, association=None, ward=ward)
        now_s = self._clock().monotonic_s
        self._lanes[letter.lane][key] = _Held(parcel, letter, subscription, delivery, now_s)
        if delivery.is_inherited:
            self.in_doubt.add(key)
        if self._withdrawals.cover(letter):
            self._settle(key)
        elif (letter.format, letter.names_patient) != self._kind:
            self.refused(key, "the publisher's format or include_patient is not the gateway's")
        else:
            self.arrivals[self._name].set()

    def _is_stuck(self, held: _Held) -> bool:
        is_overtaken = self._last_delivered[held.parcel.lane] > held.parcel.id
        return is_overtaken and self._clock().monotonic_s - held.since_s > STUCK_S

    def _every(self) -> list[_Held]:
        return [held for lane in self._lanes.values() for held in lane.values()]

    def _settle(self, parcel_id: int) -> None:
        is_in_doubt = parcel_id in self.in_doubt
        if held := self._remove(parcel_id):
            self._outtray.acknowledge(held.subscription, held.delivery)
            if is_in_doubt:
                self._tell(parcel_id, Verdict.PERHAPS)

    def _remove(self, parcel_id: int) -> _Held | None:
        self.in_doubt.discard(parcel_id)
        for lane in self._lanes.values():
            if held := lane.pop(parcel_id, None):
                letter, group = held.letter, held.letter.group
                sender = _Sender(group.source.device, group.id, letter.id, letter.ticket)
                _remember(self._gone, parcel_id, sender)
                return held
        return None

    def _tell(self, parcel_id: int, verdict: Verdict, words: str | None = None) -> _Sender | None:
        sender = self._gone.get(parcel_id)
        if sender and (ticket := sender.ticket):
            parcel = (ticket.parcel, ticket.position, ticket.association)
            outcome = Outcome(verdict, *parcel, sender.message_id, self._clock().wall_ms, words)
            receipt = Receipt(self._name, sender.device, ticket.run, ticket.round, outcome)
            self._outtray.post(ticket.gateway, receipt)
        return sender


def _origin(held: _Held) -> tuple[Lane, str]:
    return held.parcel.lane, held.parcel.device


def _remember(memory: OrderedDict[K, V], key: K, value: V) -> None:
    memory[key] = value
    if len(memory) > _MAX_REMEMBERED:
        memory.popitem(last=False)
