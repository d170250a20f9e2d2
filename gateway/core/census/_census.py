"""Takes notices, and says what each one changes for which device."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from gateway.core.census._claims import Claim, claims_after
from gateway.core.census._people import Person
from gateway.core.census._post import Post
from gateway.core.census._roll import Roll
from gateway.core.census._steps import Step
from gateway.core.census._timeline import Evidence, Span, Timeline
from gateway.model._notices import Association, Change, Merge, Move, Movement, Notice, Tie
from gateway.model._patients import Binding, Patient


@dataclass(slots=True)
class Outcome:
    changed: list[tuple[Post, Timeline, list[Span]]] = field(default_factory=list)
    renamed: list[tuple[str, Patient]] = field(default_factory=list)  # by the key until then
    remarks: list[str] = field(default_factory=list)

    def key_now(self, key: str) -> str:
        for old, patient in self.renamed:
            key = patient.key if key == old else key
        return key


class Census:
    def __init__(self, roll: Roll, max_lead_ms: float = math.inf) -> None:
        self.roll = roll
        self.max_lead_ms = max_lead_ms
        self._posts: dict[tuple[str, str | None], Post] = {}
        self._posts_at: defaultdict[str, list[Post]] = defaultdict(list)  # by bed
        self._posts_of: defaultdict[str, list[Post]] = defaultdict(list)  # by device
        self._touched: dict[Post, None] = {}

    @property
    def devices(self) -> set[str]:
        """With those that are no longer configured."""
        return {device for device, _ in self._posts}

    def post(self, device: str, bed: str | None) -> Post:
        if not (post := self._posts.get((device, bed))):
            post = self._posts[device, bed] = Post(device, bed)
            self._posts_of[device].append(post)
            if post.location:
                self._posts_at[post.location.key].append(post)
            self._redraw(post)
        return post

    def apply(self, notice: Notice, now_ms: int) -> Outcome:
        outcome = Outcome()
        for change in notice.changes:
            self._apply(change, notice, now_ms, outcome)
        touched, self._touched = self._touched, {}
        for post in touched:
            old = post.timeline
            self._redraw(post)
            if spans := list(post.timeline.differences(old, outcome.key_now)):
                outcome.changed.append((post, post.timeline, spans))
        return outcome

    def configuration_changes(self, patients: Mapping[str, Patient | None]) -> list[Association]:
        """What would make the fixed patients these, by device."""
        return [
            Association(Tie.BEGIN if wanted else Tie.END, device, wanted)
            for device in sorted({*patients, *self.roll.fixed})
            if (wanted := patients.get(device)) != self.fixed_patient(device)
        ]

    def fixed_patient(self, device: str) -> Patient | None:
        claims = self.roll.fixed.get(device)
        return claims[-1].patient if claims and claims[-1].until_ms == math.inf else None

    def is_associated_by_hand(self, device: str, time_ms: int) -> bool:
        claims = self.roll.claims.get(device, ())
        return any(claim.origin == "hand" and claim.until_ms > time_ms for claim in claims)

    def emptying_changes(self) -> list[Change]:
        """What would leave nobody in any bed, or on any device but by the configuration."""
        people = [person.patient for person in self.roll.people.values() if person.place]
        devices = [
            device
            for device, claims in self.roll.claims.items()
            if claims and claims[-1].patient and claims[-1].until_ms == math.inf
        ]
        return [
            *(Movement(Move.DISCHARGE, patient) for patient in people),
            *(Association(Tie.END, device) for device in devices),
        ]

    def clock_set_back(self, from_ms: int, to_ms: int) -> None:
        """What had happened must not lie in the future again, or the last patient would return."""
        self.roll.clamp(from_ms, to_ms)
        self._redraw_all()

    def forget_before(self, time_ms: int) -> None:
        self.roll.prune(time_ms, self._posts_at.keys(), self._witnesses(time_ms))
        self._redraw_all()

    def _witnesses(self, before_ms: int) -> set[str]:
        """The last to leave each bed with an association, which would revive without them."""
        keys = set()
        for post in self._posts.values():
            claims = self.roll.claims.get(post.device)
            if post.location and claims and claims[-1].patient and claims[-1].until_ms == math.inf:
                stays = self.roll.stays_at(post.location)
                keys.update([s.patient.key for s in stays if s.until_ms < before_ms][-1:])
        return keys

    def _apply(self, change: Change, notice: Notice, now_ms: int, outcome: Outcome) -> None:
        time_ms = now_ms if notice.time_ms is None else notice.time_ms
        too_early = time_ms - now_ms > self.max_lead_ms
        if too_early and not isinstance(change, Merge):
            outcome.remarks.append("its time is far ahead of the gateway's: check clock and zone")
        if isinstance(change, Association):
            self._associate(change, notice.origin, time_ms, now_ms, too_early)
        elif isinstance(change, Merge):
            self._merge(change, time_ms, outcome)
        else:
            number, place = self.roll.next_number(), change.location
            step = Step(change.move, time_ms, number, now_ms, place, change.visit, too_early)
            self._move(change.patient, replace(step, sent_ms=notice.sent_ms), outcome)

    def _move(self, patient: Patient, step: Step, outcome: Outcome) -> None:
        is_new = self.roll.survivor(patient).key not in self.roll.people
        person = self.roll.enrol(patient)
        was, is_update = person.patient, step.move is Move.UPDATE
        if not is_update:
            self._touch(person)
        if remark := person.take(step):
            outcome.remarks.append(remark)
        if is_update or step.time_ms >= person.named_ms:
            self._name(person, patient, step.time_ms, outcome)
        self.roll.changed(person)
        # Most of a feed is updates, and most of those change nothing that is kept.
        if not is_update or is_new or person.patient != was:
            self._touch(person)

    def _associate(
        self, change: Association, origin: str, time_ms: int, now_ms: int, too_early: bool
    ) -> None:
        number = self.roll.next_number()
        made_ms = time_ms if origin == "pcim" else max(time_ms, now_ms)
        claim = Claim(change.patient, time_ms, math.inf, origin, number, made_ms, change.reference)
        if origin == "config":
            ended = [
                replace(each, until_ms=min(each.until_ms, time_ms))
                for each in self.roll.fixed.get(change.device, ())
            ]
            self.roll.set_fixed(change.device, [*ended, claim] if change.patient else ended)
        else:
            claims = self.roll.claims.get(change.device, [])
            if too_early and origin == "pcim":  # it may have happened already
                nobody = replace(claim, patient=None, from_ms=now_ms, made_ms=now_ms)
                claims = claims_after(claims, Association(Tie.END, change.device), nobody)
            self.roll.set_claims(change.device, claims_after(claims, change, claim))
        self._touched.update(dict.fromkeys(self._posts_of[change.device]))

    def _merge(self, merge: Merge, time_ms: int, outcome: Outcome) -> None:
        retired = self.roll.enrol(merge.retired)
        self._touch(retired)
        old_key = retired.patient.key
        survivor = self.roll.merge(retired, merge.survivor, merge.for_good)
        outcome.renamed.append((old_key, survivor.patient))
        self._name(survivor, merge.survivor, time_ms, outcome)
        self.roll.changed(survivor)
        self._touch(survivor)

    def _name(self, person: Person, told: Patient, time_ms: int, outcome: Outcome) -> None:
        if (told.family or told.given) and told.key == person.patient.key:
            person.named_ms = max(person.named_ms, time_ms)
            named = replace(person.patient, family=told.family, given=told.given)
            if named != person.patient:
                person.patient = named
                outcome.renamed.append((named.key, named))

    def _touch(self, person: Person) -> None:
        posts: list[Iterable[Post]] = [
            *(self._posts_at.get(s.location.key, ()) for s in person.steps if s.location),
            *(self._posts_of[device] for device in self.roll.devices_claiming(person.patient)),
        ]
        self._touched.update(dict.fromkeys(post for each in posts for post in each))

    def _redraw_all(self) -> None:
        for post in self._posts.values():
            self._redraw(post)

    def _redraw(self, post: Post) -> None:
        claims = self.roll.claims.get(post.device, [])
        fixed = [
            replace(claim, patient=claim.patient and self.roll.survivor(claim.patient))
            for claim in self.roll.fixed.get(post.device, ())
        ]
        stays = self.roll.stays_at(post.location) if post.location else []
        post.timeline = Evidence(post.location, stays, claims, fixed, self.roll.find).timeline()
        post.fixed = None
        if self.fixed_patient(post.device):
            post.fixed = fixed[-1].from_ms, Binding(fixed[-1].patient, "config", pinned=True)
