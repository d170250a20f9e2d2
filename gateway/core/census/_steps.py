"""One person's movements, and which of them count."""

from bisect import insort_right
from collections.abc import Iterator
from dataclasses import dataclass

from gateway.model._notices import Location, Move

ADMISSIONS = (Move.ADMIT, Move.REGISTER)


@dataclass(frozen=True, slots=True)
class Step:
    move: Move
    time_ms: int
    number: int  # counts through all that the census has been told
    arrived_ms: int
    location: Location | None = None
    visit: str | None = None
    too_early: bool = False  # it arrived long before its own time, so a clock or zone is wrong
    sent_ms: int | None = None  # by the sender's clock

    def was_sent_before(self, other: "Step") -> bool:
        return bool(self.sent_ms and other.sent_ms and self.sent_ms < other.sent_ms)


def other_visit(one: str | None, other: str | None) -> bool:
    return bool(one and other and one != other)


def same_place(one: Location | None, other: Location | None) -> bool:
    return one.matches(other) if one and other else one == other


def add(steps: list[Step], step: Step) -> None:
    insort_right(steps, step, key=lambda each: each.time_ms)


def moves(steps: list[Step]) -> Iterator[tuple[Step, Location | None]]:
    """Each step that counts, with where it leaves the person.

    An inpatient's outpatient appointment does not, nor the late discharge of an earlier visit,
    nor a change of class in the bed where its visit ended, which billing may enter days later.
    """
    place, visit, is_inpatient = None, None, False
    side_visits = set()
    ended_at: dict[str | None, Location | None] = {}  # by visit
    for step in steps:
        is_aside = bool(place) and other_visit(step.visit, visit)
        last_place = ended_at.get(step.visit)
        if step.move is Move.RECLASSIFY and last_place and same_place(step.location, last_place):
            continue
        if step.move is Move.DISCHARGE and step.visit:
            ended_at[step.visit] = step.location or place
        if step.move is Move.REGISTER and place and is_inpatient:
            if is_aside or not (step.location and step.location.bed):
                side_visits.add(step.visit)
                continue
        elif is_aside and step.move is Move.DISCHARGE:
            if step.visit in side_visits or not same_place(step.location, place):
                continue
        elif is_aside and step.move is Move.TRANSFER and step.visit in side_visits:
            continue
        if step.move is Move.DISCHARGE:
            place, is_inpatient = None, False
        elif step.move is Move.RECLASSIFY:
            place, is_inpatient = step.location or place, True
        else:
            place = step.location
            is_inpatient = step.move is Move.ADMIT or is_inpatient
        visit = step.visit or (None if step.move in ADMISSIONS else visit)
        if place:
            ended_at.pop(visit, None)
        yield step, place


def place_after(steps: list[Step]) -> Location | None:
    return [None, *(place for _, place in moves(steps))][-1]


def counts(steps: list[Step], step: Step) -> bool:
    return any(each is step for each, _ in moves(steps))
