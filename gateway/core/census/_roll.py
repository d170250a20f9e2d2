"""The census's records and their indexes, and which have changed since they were last stored."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import TypeVar

from gateway.core.census._claims import Claim
from gateway.core.census._people import Person, Stay
from gateway.model._notices import Location
from gateway.model._patients import Patient

Time = TypeVar("Time", int, float)
Record = Person | Patient | list[Claim]


class Roll:
    def __init__(
        self,
        people: dict[str, Person],
        aliases: dict[str, Patient],
        claims: dict[str, list[Claim]],
        fixed: dict[str, list[Claim]],
    ) -> None:
        self.people = people  # by key
        self.aliases = aliases  # the survivor, by the key that a merge retired
        self.claims = claims  # by device
        self.fixed = fixed
        self._keys_in_bed: defaultdict[str, set[str]] = defaultdict(set)
        self._keys_with_id: defaultdict[str, set[str]] = defaultdict(set)
        self._devices_with_id: defaultdict[str, set[str]] = defaultdict(set)
        self._unstored: set[tuple[str, str]] = set()
        self._number = 0
        for person in people.values():
            self._index(person)
        for device, each in (*claims.items(), *fixed.items()):
            self._index_claims(device, each)

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def survivor(self, patient: Patient) -> Patient:
        return self.aliases.get(patient.key, patient)

    def find(self, patient: Patient) -> Person | None:
        """An identifier without an authority finds a person if only one has it."""
        if person := self.people.get(self.survivor(patient).key):
            return person
        found = self.candidates(patient)
        return found[0] if len(found) == 1 else None

    def candidates(self, patient: Patient) -> list[Person]:
        """Those whom an identifier without an authority could mean."""
        keys = () if patient.authority else self._keys_with_id.get(patient.id, ())
        return [self.people[key] for key in keys if key in self.people]

    def enrol(self, patient: Patient) -> Person:
        patient = self.survivor(patient)
        return self.people.setdefault(patient.key, Person(patient))

    def stays_at(self, bed: Location) -> list[Stay]:
        people = (self.people.get(key) for key in sorted(self._keys_in_bed.get(bed.key, ())))
        stays = (stay for person in people if person for stay in person.stays())
        return sorted((s for s in stays if s.location.matches(bed)), key=lambda s: s.from_ms)

    def devices_claiming(self, patient: Patient) -> set[str]:
        return self._devices_with_id.get(patient.id, set())

    def changed(self, person: Person) -> None:
        self._index(person)
        self._unstored.add(("person", person.patient.key))

    def set_claims(self, device: str, claims: list[Claim]) -> None:
        self.claims[device] = claims
        self._index_claims(device, claims)
        self._unstored.add(("claims", device))

    def set_fixed(self, device: str, claims: list[Claim]) -> None:
        self.fixed[device] = claims
        self._index_claims(device, claims)
        self._unstored.add(("fixed", device))

    def merge(self, retired: Person, into: Patient, for_good: bool) -> Person:
        old = retired.patient
        if old.key == into.key:
            return retired
        for device in list(self.devices_claiming(old)):
            self._devices_with_id[into.id].add(device)
            claims = [
                replace(c, patient=into) if c.patient and self.find(c.patient) is retired else c
                for c in self.claims.get(device, ())
            ]
            self.set_claims(device, claims)
        self.aliases.pop(into.key, None)  # a merge the other way round undoes an earlier one
        del self.people[old.key]
        person = self.enrol(replace(into, family=old.family, given=old.given))
        person.absorb(retired)
        followers = [key for key, each in self.aliases.items() if each.key == old.key]
        followers += [old.key] if for_good else []
        self.aliases.update(dict.fromkeys(followers, into))
        self._unstored.add(("person", old.key))
        self._unstored.update(("alias", key) for key in (into.key, *followers))
        return person

    def clamp(self, from_ms: int, to_ms: int) -> None:
        def clamped(time_ms: Time) -> Time:
            return to_ms if to_ms < time_ms <= from_ms else time_ms

        for person in self.people.values():
            steps = [
                replace(step, time_ms=clamped(step.time_ms), arrived_ms=clamped(step.arrived_ms))
                for step in person.steps
            ]
            if steps != person.steps:
                person.steps, person.history = steps, []
                self.changed(person)
        for table, store in ((self.claims, self.set_claims), (self.fixed, self.set_fixed)):
            for device, claims in table.items():
                moved = [
                    replace(
                        claim,
                        from_ms=clamped(claim.from_ms),
                        until_ms=clamped(claim.until_ms),
                        made_ms=clamped(claim.made_ms),
                    )
                    for claim in claims
                ]
                store(device, [claim for claim in moved if claim.from_ms < claim.until_ms])

    def prune(self, before_ms: int, watched: Container[str], kept: Container[str]) -> None:
        """Forgets those of whom there has been no news since then, unless they are in a bed."""
        for table, store in ((self.claims, self.set_claims), (self.fixed, self.set_fixed)):
            for device, claims in table.items():
                if any(claim.until_ms < before_ms for claim in claims):
                    store(device, [claim for claim in claims if claim.until_ms >= before_ms])
        # An association lapses by its patient's discharge, so that must stay known.
        claimed = {c.patient.id for each in self.claims.values() for c in each if c.patient}
        for key, person in list(self.people.items()):
            is_recent = any(s.arrived_ms >= before_ms for s in person.history or person.steps)
            if is_recent or key in kept or person.patient.id in claimed:
                continue
            if not ((place := person.place) and (place.bed or place.key in watched)):
                del self.people[key]
                self._unstored.add(("person", key))
        self._keys_in_bed.clear()
        self._keys_with_id.clear()
        for person in self.people.values():
            self._index(person)

    def take_unstored(self, everything: bool = False) -> dict[tuple[str, str], Record | None]:
        """By kind and key. None for a record that is gone."""
        tables: dict[str, Mapping[str, Record]] = {
            "person": self.people,
            "alias": self.aliases,
            "claims": self.claims,
            "fixed": self.fixed,
        }
        keys, self._unstored = self._unstored, set()
        if everything:
            keys |= {(kind, key) for kind, table in tables.items() for key in table}
        return {(kind, key): tables[kind].get(key) or None for kind, key in keys}

    def _index(self, person: Person) -> None:
        key = person.patient.key
        self._keys_with_id[person.patient.id].add(key)
        for step in (*person.steps, *person.history):
            self._number = max(self._number, step.number)
            if step.location:
                self._keys_in_bed[step.location.key].add(key)

    def _index_claims(self, device: str, claims: list[Claim]) -> None:
        for claim in claims:
            self._number = max(self._number, claim.number)
            if claim.patient:
                for patient in (claim.patient, self.survivor(claim.patient)):
                    self._devices_with_id[patient.id].add(device)
