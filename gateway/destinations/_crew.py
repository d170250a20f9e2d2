"""A destination's connections: which one goes next, and when they all hold back.

A failure with no verdict on any connection since its try began is the receiver's. Then all wait
once, and a single try shows whether it is back. Any other failure costs only its own connection.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from gateway.destinations._transport import Transport
from gateway.journal._outbox import Parcel


@dataclass(slots=True, eq=False)
class Hand:
    """One connection, and what it is doing."""

    transport: Transport
    parcels: list[Parcel] = field(default_factory=list)  # being sent
    rebindings: int = 0  # when those were last known to be right
    is_busy: bool = False
    is_proven: bool = False  # its last try got a verdict
    failures: int = 0  # in a row
    turn: int = 0  # the crew's, when its try began


class Crew:
    def __init__(self, transports: Sequence[Transport]) -> None:
        self.hands = [Hand(each) for each in transports]
        self.failures = 0  # of the receiver, in a row
        self._turn = 0  # counts verdicts, and failures of the receiver
        self._in_charge: Hand | None = None  # waits out a failure for all, or makes the next try
        self._not_before_s = 0.0
        self._idle: list[tuple[Hand, asyncio.Future[None]]] = []  # the next to go is last

    @property
    def is_busy(self) -> bool:
        return any(hand.is_busy for hand in self.hands)

    @property
    def has_idle(self) -> bool:
        return bool(self._idle)

    @property
    def has_proven(self) -> bool:
        return any(hand.is_proven for hand in self.hands)

    def begin(self, hand: Hand) -> bool:
        """Whether it may make a try now."""
        if self._in_charge or (self._not_before_s and time.monotonic() < self._not_before_s):
            return False
        self._not_before_s = 0.0
        self._in_charge = hand if self.failures else None
        hand.is_busy, hand.turn = True, self._turn
        return True

    def end(self, hand: Hand) -> None:
        hand.is_busy = False
        if self._in_charge is hand:
            self._in_charge = None

    def note_verdict(self, hand: Hand) -> None:
        hand.is_proven, hand.failures = True, 0
        self._turn += 1
        self.failures, self._in_charge = 0, None

    def note_failure(self, hand: Hand, asked_s: float) -> bool:
        """Whether it is the receiver's. The others then wait until `end(hand)`, or a verdict."""
        hand.is_busy = hand.is_proven = False
        hand.failures += 1
        if asked_s:
            self._not_before_s = max(self._not_before_s, time.monotonic() + asked_s)
        if hand.turn != self._turn:
            return False
        self._turn += 1
        self.failures, self._in_charge = self.failures + 1, hand
        return True

    async def rest(self, hand: Hand) -> None:
        """Until `wake_one`. The last to work goes first, so a light load needs few connections."""
        entry = hand, asyncio.get_running_loop().create_future()
        self._idle.insert(len(self._idle) if hand.is_proven else 0, entry)
        await entry[1]

    def wake_one(self) -> None:
        while self._idle:
            if not (call := self._idle.pop()[1]).cancelled():
                call.set_result(None)
                return
