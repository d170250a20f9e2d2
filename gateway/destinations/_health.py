"""How a destination is doing, for the log and for a console. Nothing here names a patient."""

import logging
import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.model._events import Group
from gateway.model._time import Instant

LATENCY_BOUNDS_S = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 120, 600, 3600, float("inf"))
REFUSALS_IN_A_ROW = 10  # dead letters, after which the destination has a problem
LOGGED_PER_MINUTE = 30  # dead letters; a ward's worth would crowd all else out of the log
REJECTS_ALL = "the receiver rejects every message"
REFUSES_ALL = "the receiver refuses one message after another"

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Histogram:
    """`counts[n]` is how many were above bound n - 1 and up to bound n."""

    counts: list[int] = field(default_factory=lambda: [0] * len(LATENCY_BOUNDS_S))
    sum_s: float = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(LATENCY_BOUNDS_S, seconds)] += 1
        self.sum_s += seconds


@dataclass(frozen=True, slots=True)
class Trouble:
    text: str
    wall_ms: int


class Health:
    def __init__(self, name: str, clock: Callable[[], Instant]) -> None:
        self.problem: str | None = None
        self.last_error: Trouble | None = None
        self.last_delivery_ms: int | None = None
        self.latency = Histogram()  # from a group's own time to its acceptance
        self._name = name
        self._clock = clock
        self._dead_letters = 0  # in a row
        self._logged, self._minute_began_s = 0, -math.inf
        self._was_stuck = self._has_delivered = False  # the second: since the last problem
        self._overturned = 0  # rises while more than half of the acceptances are taken back

    @property
    def refuses_all(self) -> bool:
        return max(self._dead_letters, self._overturned) >= REFUSALS_IN_A_ROW

    def note_delivery(self, groups: list[Group]) -> None:
        now_ms = self.last_delivery_ms = self._clock().wall_ms
        for group in groups:
            self.latency.add(max(0, now_ms - group.time_ms) / 1000)
        self._has_delivered = True
        self._dead_letters, self._overturned = 0, max(0, self._overturned - 1)

    def note_error(self, text: str) -> None:
        self.last_error = Trouble(text, self._clock().wall_ms)

    def note_dead_letter(self, text: str, was_accepted: bool = False) -> None:
        if (now_s := self._clock().monotonic_s) - self._minute_began_s >= 60:
            self._logged, self._minute_began_s = 0, now_s
        self._logged += 1
        if self._logged <= LOGGED_PER_MINUTE:
            last = "; no more are logged this minute" * (self._logged == LOGGED_PER_MINUTE)
            log.error("%s: %s; see `vitalgate queue`%s", self._name, text, last)
        self.note_error(text)
        if was_accepted:
            self._overturned = min(self._overturned + 2, 2 * REFUSALS_IN_A_ROW)
        else:
            self._dead_letters += 1

    def report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            fate = (
                "see `vitalgate queue`"
                if problem == REFUSES_ALL
                else "messages wait in the journal"
            )
            log.warning("%s: %s; %s", self._name, problem, fate)
        if problem:
            self._was_stuck, self._has_delivered = True, False
        elif self._was_stuck and self._has_delivered:  # a refusal also ends an outage
            self._was_stuck = False
            log.info("%s: delivering again", self._name)
        self.problem = problem
