"""Which parcel a destination tries next.

Lanes go most urgent first. When a receiver fails on one message, that device's share of the lane
steps aside in its order, so that one locked chart does not stop the ward.
"""

import logging
from collections import deque
from dataclasses import dataclass

from gateway.journal._journal import Journal
from gateway.journal._outbox import Parcel, Unreadable
from gateway.journal._routing import SENDING_LANES, Lane

REFUSAL_WAITS_S = (1.0, 3.0)  # before the second and the third try

_FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 60.0

_Origin = tuple[Lane, str]  # with the device

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Aside:
    parcel_ids: deque[int]
    due_s: float = 0.0
    wait_s: float = _FIRST_WAIT_S
    refusals: int = 0
    answered_then: int = -1  # how many sends had been answered when this last failed


def _origin(parcel: Parcel) -> _Origin:
    return parcel.lane, parcel.group.source.device


class Backlog:
    def __init__(self, destination: str, journal: Journal) -> None:
        self._destination = destination
        self._journal = journal
        self._taken = dict.fromkeys(SENDING_LANES, 0)  # the last parcel settled or set aside
        self._aside: dict[_Origin, _Aside] = {}
        self._being_refused: set[_Origin] = set()
        self._answered = 0
        self._last_failed = False

    @property
    def has_aside(self) -> bool:
        return bool(self._aside)

    def next(self, limit: int, now_s: float) -> list[Parcel] | None:
        """None when nothing is due. Empty after a step of tidying: call again."""
        # After a failure the others go first, which shows whether the receiver works at all.
        for only_others in (True, False) if self._last_failed else (False,):
            for lane in SENDING_LANES:
                parcels = None if only_others else self._due_aside(lane, now_s)
                if parcels is not None or (parcels := self._in_turn(lane, limit)) is not None:
                    return parcels
        return None

    def delivered(self, parcels: list[Parcel]) -> None:
        self._note_answer()
        for parcel in parcels:
            self._being_refused.discard(_origin(parcel))
            self._journal.delivered(self._destination, parcel.id)
            self._settle(parcel)

    def refused(self, parcel: Parcel, reason: str, now_s: float) -> bool:
        """True if it is given up: at once if the one before it was, so that no queue builds."""
        self._note_answer()
        aside = self._set_aside(parcel)
        if aside.refusals < len(REFUSAL_WAITS_S) and _origin(parcel) not in self._being_refused:
            aside.due_s = now_s + REFUSAL_WAITS_S[aside.refusals]
            aside.refusals += 1
            return False
        self._being_refused.add(_origin(parcel))
        self._journal.refused(parcel.id, reason)
        self._settle(parcel)
        return True

    def failed(self, parcel: Parcel, now_s: float) -> None:
        self._last_failed = True
        aside = self._set_aside(parcel)
        if aside.answered_then != self._answered:  # others get through, so it is this message
            aside.wait_s = min(aside.wait_s * 2, _LONGEST_WAIT_S)
        aside.answered_then, aside.due_s = self._answered, now_s + aside.wait_s

    def _note_answer(self) -> None:
        self._answered += 1
        self._last_failed = False

    def _due_aside(self, lane: Lane, now_s: float) -> list[Parcel] | None:
        due = [
            (a.due_s, key) for key, a in self._aside.items() if key[0] is lane and a.due_s <= now_s
        ]
        if not due:
            return None
        origin = min(due)[1]
        parcels = self._fetch(lane, self._aside[origin].parcel_ids[0] - 1, 1)
        if not parcels:
            self._advance(origin)
        return parcels or []

    def _in_turn(self, lane: Lane, limit: int) -> list[Parcel] | None:
        if not (parcels := self._fetch(lane, self._taken[lane], limit)):
            return parcels
        for index, parcel in enumerate(parcels):
            if aside := self._aside.get(_origin(parcel)):
                if not index:
                    aside.parcel_ids.append(parcel.id)
                    self._taken[lane] = parcel.id
                return parcels[:index]
        return parcels

    def _fetch(self, lane: Lane, after: int, limit: int) -> list[Parcel] | None:
        try:
            return self._journal.outbox.fetch(self._destination, lane, after, limit) or None
        except Unreadable as damage:
            log.error("%s: a message is damaged in the journal", self._destination)
            self._journal.refused(damage.parcel_id, "damaged in the journal")
            self._taken[lane] = max(self._taken[lane], damage.parcel_id)
            return []

    def _set_aside(self, parcel: Parcel) -> _Aside:
        self._taken[parcel.lane] = max(self._taken[parcel.lane], parcel.id)
        return self._aside.setdefault(_origin(parcel), _Aside(deque([parcel.id])))

    def _settle(self, parcel: Parcel) -> None:
        if _origin(parcel) in self._aside:
            self._advance(_origin(parcel))
        else:
            self._taken[parcel.lane] = parcel.id

    def _advance(self, origin: _Origin) -> None:
        parcel_ids = self._aside.pop(origin).parcel_ids
        parcel_ids.popleft()
        if parcel_ids:
            self._aside[origin] = _Aside(parcel_ids)
