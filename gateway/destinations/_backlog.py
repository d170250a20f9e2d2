"""Which parcel a destination tries next.

Lanes go most urgent first. When a receiver fails on one message, that device's share of the lane
steps aside in its order, so that one locked chart does not stop the ward. Between tries only a
parcel's id is kept: it may change patient, or vanish.

Whatever `next` gives out comes back by `delivered`, `refused`, `failed`, `deferred` or `put_back`.
"""

import logging
import math

from gateway.destinations._lookahead import Lookahead
from gateway.destinations._store import Store
from gateway.destinations._suspicion import Suspect, Suspicion
from gateway.journal._outbox import Parcel
from gateway.journal._routing import SENDING_LANES, Lane

REFUSAL_WAITS_S = (1.0, 3.0)  # before the second and the third try

_LONGEST_ALARM_WAIT_S = 5.0
_LOOK_AGAIN_S = 0.5  # for what another process has queued

_Origin = tuple[Lane, str]  # with the device

log = logging.getLogger(__name__)


def _origin(parcel: Parcel) -> _Origin:
    return parcel.lane, parcel.device


class Backlog:
    def __init__(self, destination: str, store: Store) -> None:
        self._destination = destination
        self._store = store
        self._lanes = {lane: Lookahead(destination, lane, store) for lane in SENDING_LANES}
        self._out: dict[int, int] = {}  # the number of each try, by the id of its first parcel
        self._aside: dict[_Origin, Suspect] = {}
        self._being_refused: dict[_Origin, bool] = {}  # with the `may_pass` of that refusal
        self._suspicion = Suspicion(REFUSAL_WAITS_S)
        self._rebindings = store.rebindings
        self._look_again_s = -math.inf
        self._last_failed = False

    @property
    def has_aside(self) -> bool:
        return bool(self._aside)

    @property
    def is_rejecting(self) -> bool:
        return self._suspicion.is_rejecting and self.has_aside

    @property
    def has_alarm(self) -> bool:
        if any(lane is Lane.ALARMS for lane, _ in self._aside):
            return True
        return self._lanes[Lane.ALARMS].has_waiting()

    @property
    def may_have_more(self) -> bool:
        return self.has_aside or any(each.may_have_more for each in self._lanes.values())

    def look_again(self) -> None:
        """More may have arrived."""
        for each in self._lanes.values():
            each.is_dry = False

    def forget_contents(self) -> None:
        """What was read ahead is read again before it goes."""
        for each in self._lanes.values():
            each.forget_contents()

    def next(
        self, limit: int, now_s: float, retries: bool = True, alarms: bool = True
    ) -> list[Parcel] | None:
        """None when nothing is due. Empty after a step of tidying: call again."""
        if self._rebindings != self._store.rebindings:
            self._rebindings = self._store.rebindings
            self.forget_contents()
        if now_s >= self._look_again_s:
            self._look_again_s = now_s + _LOOK_AGAIN_S
            self.look_again()
        lanes = SENDING_LANES if alarms else SENDING_LANES[1:]
        retries = retries and bool(self._aside)
        # After a failure the others go first, which shows whether the receiver works at all.
        for only_others in (True, False) if retries and self._last_failed else (not retries,):
            for lane in lanes:
                parcels = None if only_others else self._due_aside(lane, now_s)
                if parcels is not None or (parcels := self._lanes[lane].take(limit)) is not None:
                    if parcels:
                        self._out[parcels[0].id] = self._suspicion.note_try()
                    return parcels
        return None

    def delivered(self, parcels: list[Parcel], answer: str | None = None) -> None:
        if self._suspicion.is_rejecting:
            for suspect in self._aside.values():
                suspect.due_s, suspect.refusals = 0.0, 0
        self._suspicion.note_acceptance(self._out.pop(parcels[0].id))
        self._last_failed = False
        if self._suspicion.on_trial:
            self._end_trial(was_the_receiver=_origin(parcels[0]) in self._aside)
        for parcel in parcels:
            self._store.delivered(self._destination, parcel, answer)
            if self._being_refused or self._aside:
                self._being_refused.pop(origin := _origin(parcel), None)
                self._aside.pop(origin, None)
            self._lanes[parcel.lane].release(parcel.device)

    def put_back(self, parcels: list[Parcel]) -> None:
        """For a try that says nothing about any one of them."""
        del self._out[parcels[0].id]
        if _origin(parcels[0]) not in self._aside:
            self._lanes[parcels[0].lane].put_back(parcels)

    def refused(self, parcel: Parcel, reason: str, now_s: float, may_pass: bool = False) -> bool:
        """True if it is given up: at once if the one before it was, so that no queue builds."""
        del self._out[parcel.id]
        self._last_failed = False
        if self._being_refused.get(_origin(parcel)) is not may_pass:
            suspect = self._set_aside(parcel)
            if not self._suspicion.gives_up_refused(suspect, may_pass, now_s):
                return False
            if suspect.strikes or not may_pass:
                self._being_refused[_origin(parcel)] = may_pass
        self._store.in_doubt.discard(parcel.id)
        self._give_up(parcel, reason)
        return True

    def failed(self, parcel: Parcel, reason: str, now_s: float) -> bool:
        """For a try without a verdict. True if it is given up."""
        del self._out[parcel.id]
        self._last_failed = True
        suspect = self._set_aside(parcel)
        if self._suspicion.gives_up_unanswered(suspect, now_s):
            self._give_up(parcel, f"never accepted: {reason}")
            return True
        if parcel.lane is Lane.ALARMS:
            suspect.due_s = min(suspect.due_s, now_s + _LONGEST_ALARM_WAIT_S)
        return False

    def deferred(self, parcel: Parcel, now_s: float) -> None:
        """It steps aside, and is never given up."""
        del self._out[parcel.id]
        self._last_failed = True
        suspect = self._set_aside(parcel)
        self._suspicion.defer(suspect, now_s)
        if parcel.lane is Lane.ALARMS:
            suspect.due_s = min(suspect.due_s, now_s + _LONGEST_ALARM_WAIT_S)

    def _end_trial(self, was_the_receiver: bool) -> None:
        on_trial = self._suspicion.on_trial
        if was_the_receiver:
            ids = list(on_trial)
            log.info("%s: %d dead letter(s) of the outage go again", self._destination, len(ids))
            self._store.resend(self._destination, ids)
        if was_the_receiver or not self._aside:
            on_trial.clear()

    def _due_aside(self, lane: Lane, now_s: float) -> list[Parcel] | None:
        due = [
            (suspect.due_s, key)
            for key, suspect in self._aside.items()
            if key[0] is lane and suspect.due_s <= now_s and suspect.parcel_id not in self._out
        ]
        if not due:
            return None
        origin = min(due)[1]
        suspect = self._aside[origin]
        if parcel := self._lanes[lane].afresh(suspect.parcel_id):
            self._suspicion.note_retry(suspect)
            return [parcel]
        self._rejoin(origin)
        return []

    def _set_aside(self, parcel: Parcel) -> Suspect:
        if (origin := _origin(parcel)) not in self._aside:
            self._aside[origin] = Suspect(parcel.id)
            self._lanes[parcel.lane].set_aside(origin[1])
        return self._aside[origin]

    def _give_up(self, parcel: Parcel, reason: str) -> None:
        self._store.refused(parcel.id, reason)
        self._rejoin(_origin(parcel))

    def _rejoin(self, origin: _Origin) -> None:
        self._aside.pop(origin, None)
        self._lanes[origin[0]].release(origin[1])
