"""Whose a device's readings are, at any time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from gateway.core.census._claims import Claim
from gateway.core.census._people import Person, Stay
from gateway.core.census._steps import moves
from gateway.model._notices import Location, Move
from gateway.model._patients import NOBODY, Binding, Patient

_AWAY = (Move.ADMIT, Move.TRANSFER)  # a registration is no news of where an inpatient lies

Period = TypeVar("Period", Stay, Claim)


@dataclass(frozen=True, slots=True)
class Span:
    from_ms: int
    until_ms: float
    binding: Binding
    before: Binding


class Timeline:
    def __init__(self, changes: Sequence[tuple[int, Binding]] = ()) -> None:
        self._times = [time_ms for time_ms, _ in changes]
        self._bindings = [NOBODY, *(binding for _, binding in changes)]

    def at(self, time_ms: int) -> Binding:
        return self._bindings[bisect_right(self._times, time_ms)]

    def since_ms(self, time_ms: int) -> int | None:
        index = bisect_right(self._times, time_ms)
        return self._times[index - 1] if index else None

    def differences(self, old: "Timeline", renamed: Callable[[str], str]) -> Iterator[Span]:
        """`renamed` gives a patient's key after this change, from the one before it."""
        times = sorted({*self._times, *old._times})
        for from_ms, until_ms in pairwise([*times, math.inf]):
            new, before = self.at(int(from_ms)), old.at(int(from_ms))
            if new.subject != renamed(before.subject):
                yield Span(int(from_ms), until_ms, new, before)


def _current(periods: list[Period], times_ms: list[int]) -> Iterator[list[Period]]:
    """Those that cover each of the times, which are in order, in one pass."""
    coming = sorted(periods, key=lambda each: each.from_ms)[::-1]
    current: list[Period] = []
    for time_ms in times_ms:
        while coming and coming[-1].from_ms <= time_ms:
            current.append(coming.pop())
        current = [each for each in current if time_ms < each.until_ms]
        yield current


@dataclass(frozen=True, slots=True)
class Evidence:
    """All that bears on one device in one bed."""

    bed: Location | None
    stays: list[Stay]  # by their start
    claims: list[Claim]
    fixed: list[Claim]  # from the configuration
    person: Callable[[Patient], Person | None]

    def timeline(self) -> Timeline:
        lapses = {id(claim): self._lapse_ms(claim) for claim in self.claims}
        periods: list[Stay | Claim] = [*self.stays, *self.claims, *self.fixed]
        edges = {time for each in periods for time in (each.from_ms, each.until_ms)}
        times_ms = [*map(int, sorted((edges | {*lapses.values()}) - {math.inf}))]
        changes: list[tuple[int, Binding]] = []
        for time_ms, stays, claims, fixed in zip(
            times_ms,
            _current(self.stays, times_ms),
            _current(self.claims, times_ms),
            _current(self.fixed, times_ms),
            strict=True,
        ):
            claim = claims[0] if claims else None
            has_lapsed = bool(claim and time_ms >= lapses[id(claim)])
            binding = self._binding(stays, fixed, claim, has_lapsed)
            if binding != (changes[-1][1] if changes else NOBODY):
                changes.append((time_ms, binding))
        return Timeline(changes)

    def _lapse_ms(self, claim: Claim) -> float:
        """When the feed shows that the patient has gone, or that another has come and gone."""
        if not claim.patient:
            return math.inf
        person = self.person(claim.patient)
        first, last = (
            bisect_right(self.stays, time_ms, key=lambda stay: stay.from_ms)
            for time_ms in (claim.made_ms, claim.until_ms)
        )
        ends = [
            stay.until_ms
            for stay in self.stays[first:last]
            if not stay.doubtful
            and stay.until_ms > claim.from_ms
            and not claim.patient.may_be(stay.patient)
        ]
        for step, place in moves(person.steps) if person else ():
            away = self.bed and not (place and place.matches(self.bed))
            is_news = step.time_ms >= claim.from_ms and not claim.overrules(
                step.number, step.time_ms
            )
            if is_news and (step.move is Move.DISCHARGE or (away and step.move in _AWAY)):
                ends.append(step.time_ms)
        return min(ends, default=math.inf)

    def _binding(
        self, stays: list[Stay], fixed: list[Claim], claim: Claim | None, has_lapsed: bool
    ) -> Binding:
        named = [(each.patient, each.origin) for each in fixed if each.patient]
        if claim:
            news = [each for each in stays if not claim.overrules(each.number, each.from_ms)]
            if claim.patient and not has_lapsed:
                person = self.person(claim.patient)
                named.append((person.patient if person else claim.patient, claim.origin))
                stays = news
            elif not news:
                stays = []
        named += [(each.patient, "adt") for each in stays]
        rivals: list[Patient] = []
        for patient, _ in named:
            if not any(self._is_same(patient, other) for other in rivals):
                rivals.append(patient)
        if len(rivals) > 1 or any(each.doubtful for each in stays):
            return Binding(rivals=tuple(rivals))
        return Binding(*named[0]) if named else NOBODY

    def _is_same(self, patient: Patient, other: Patient) -> bool:
        person = self.person(patient)
        return person is self.person(other) if person else patient.may_be(other)
