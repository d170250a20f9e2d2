"""Associations of one device that do not come from its bed."""

import math
from dataclasses import dataclass, replace

from gateway.model._notices import Association, Tie
from gateway.model._patients import Patient


@dataclass(frozen=True, slots=True)
class Claim:
    patient: Patient | None  # None: nobody, until the feed has news of the bed
    from_ms: int
    until_ms: float
    origin: str
    number: int
    made_ms: int
    reference: str | None = None

    def covers(self, time_ms: float) -> bool:
        return self.from_ms <= time_ms < self.until_ms

    def overrules(self, number: int, time_ms: int) -> bool:
        """Whether a step of the feed was old news to whoever made the claim."""
        return number < self.number and time_ms <= self.made_ms


def _cleared(claims: list[Claim], from_ms: int, until_ms: float) -> list[Claim]:
    before = [replace(c, until_ms=min(c.until_ms, from_ms)) for c in claims if c.from_ms < from_ms]
    after = [
        replace(c, from_ms=max(c.from_ms, int(until_ms))) for c in claims if c.until_ms > until_ms
    ]
    return before + after


def _with(claims: list[Claim], claim: Claim) -> list[Claim]:
    claims = _cleared(claims, claim.from_ms, claim.until_ms)
    return sorted([*claims, claim], key=lambda each: each.from_ms)


def _next_start_ms(claims: list[Claim], time_ms: int) -> float:
    return min((each.from_ms for each in claims if each.from_ms > time_ms), default=math.inf)


def _is_meant(claim: Claim, change: Association) -> bool:
    if not claim.patient or (change.patient and not change.patient.may_be(claim.patient)):
        return False
    return not (change.reference and claim.reference and change.reference != claim.reference)


def claims_after(claims: list[Claim], change: Association, new: Claim) -> list[Claim]:
    """`new` is the change as a claim with no end. Claims never overlap."""
    until_ms = math.inf if change.until_ms is None else change.until_ms
    if change.tie is Tie.FOLLOW:
        return _cleared(claims, new.from_ms, until_ms)
    if new.origin == "hand":  # an operator sees the whole record, and overwrites it
        patient = new.patient if change.tie is Tie.BEGIN else None
        return _with(claims, replace(new, patient=patient, until_ms=until_ms))
    # A report may come late, and then says nothing of what began after it.
    if change.tie is Tie.VOID:
        meant = [each for each in claims if _is_meant(each, change)]
        named = [each for each in meant if change.reference and each.reference]
        return [replace(c, patient=None) if c in (named or meant[-1:]) else c for c in claims]
    if change.tie is Tie.END:
        current = next((each for each in claims if each.covers(new.from_ms)), None)
        if current and current.patient and new.patient and not new.patient.may_be(current.patient):
            return claims
        end_ms = _next_start_ms(claims, new.from_ms)
        return _with(claims, replace(new, patient=None, until_ms=end_ms, reference=None))
    if new.reference:  # a correction, or the validation of what was asserted
        same = [c for c in claims if c.reference == new.reference and c.patient]
        if same and not change.states_start:
            new = replace(new, from_ms=same[0].from_ms, made_ms=same[0].made_ms)
        claims = [replace(c, patient=None) if c in same else c for c in claims]
        starts = [c for c in claims if c.reference != new.reference]
    else:
        starts = claims
    end_ms = _next_start_ms(starts, new.from_ms)
    claims = _with(claims, replace(new, until_ms=min(until_ms, end_ms)))
    if until_ms < end_ms:
        nobody = replace(new, patient=None, from_ms=int(until_ms), until_ms=end_ms, reference=None)
        claims = _with(claims, nobody)
    return claims
