"""One person, and the stays in beds that follow from their movements."""

import heapq
import math
from dataclasses import dataclass, field, replace

from gateway.core.census._cancellations import CANCELLED, cancel, overtaker, replay
from gateway.core.census._steps import Step, add, counts, moves, place_after, same_place
from gateway.model._notices import Location, Move
from gateway.model._patients import Patient


@dataclass(frozen=True, slots=True)
class Stay:
    patient: Patient
    location: Location
    from_ms: int
    until_ms: float
    number: int  # of the step that began it
    doubtful: bool = False


@dataclass(slots=True)
class Person:
    patient: Patient
    steps: list[Step] = field(default_factory=list)  # by their own time, then by arrival
    named_ms: int = 0
    # From the first cancellation on: the steps until then, and all that was taken since.
    history: list[Step] = field(default_factory=list)

    @property
    def place(self) -> Location | None:
        """Where the last step leads, even if its time has not come."""
        return place_after(self.steps)

    def take(self, step: Step) -> str | None:
        """Returns a remark for the audit trail, if the step did not do what it says."""
        if step.move is Move.UPDATE:
            elsewhere = step.location and not same_place(step.location, self.place)
            return "an update moves nobody, though it names another place" if elsewhere else None
        if step.move in CANCELLED:
            self.history = [*(self.history or self.steps), step]
            return cancel(self.steps, step)
        if self._knows(step):  # or one cancellation would leave the other copy standing
            return "this was known already"
        if (index := overtaker(self.history, step)) is not None:
            self.history.insert(index, step)
            self.steps = replay(self.history)
            return "its cancellation arrived first"
        add(self.steps, step)
        if self.history:
            self.history.append(step)
        return None if counts(self.steps, step) else "of another visit, or of one that is over"

    def absorb(self, other: "Person") -> None:
        # Not a sort: after a replay, steps of one time are not in the order of their numbers.
        both = heapq.merge(self.steps, other.steps, key=lambda step: (step.time_ms, step.number))
        self.steps, self.history = list(both), []

    def stays(self) -> list[Stay]:
        stays: list[Stay] = []
        current: Stay | None = None
        for step, place in moves(self.steps):
            before = current.location if current else None
            if same_place(before, place):
                continue
            if step.too_early:  # it may have happened already
                stays += [
                    Stay(self.patient, each, step.arrived_ms, step.time_ms, step.number, True)
                    for each in (before, place)
                    if each
                ]
            if current:
                stays.append(replace(current, until_ms=step.time_ms))
            current = None
            if place:
                current = Stay(self.patient, place, step.time_ms, math.inf, step.number)
        return [*stays, current] if current else stays

    def _knows(self, step: Step) -> bool:
        """Whether it repeats the last step of its time, as a resend under a new control id does."""
        last = next((each for each in reversed(self.steps) if each.time_ms == step.time_ms), None)
        if not last or (last.move, last.visit) != (step.move, step.visit):
            return False
        return same_place(last.location, step.location)
