"""Which of a patient's identifiers is the one to chart under. Their order never decides."""

from dataclasses import dataclass, replace

from gateway.feed._message import Cause, Segment, Unusable, Value
from gateway.model._patients import Patient

MAX_IDENTIFIER_LENGTH = 199

# HL7 table 0203, best first. MRN is not in the table, but is widely sent.
_PREFERRED_TYPES = (("MR", "MRN"), ("PI", "PT"), ("",))
# These name a visit, an account or a card, or are too sensitive to pass on.
_UNFIT_TYPES = ("SS", "SSN", "AN", "ANC", "AND", "ANON", "ANT", "VN", "BA", "DL", "PPN")
_UNFIT_AUTHORITIES = {"ss", "ssa", "ssn", "usssa", "2.16.840.1.113883.4.1"}
_CURRENT_NAMES = ("", "L", "D")  # HL7 table 0200: legal, and display
_KEYS = "adt.authority and adt.identifier_type"


@dataclass(frozen=True, slots=True)
class IdentifierRule:
    authority: str | None = None
    type: str | None = None

    def patient(self, pid: Segment) -> Patient:
        names = [name for name in pid.repeats(5) if name.text(1) or name.text(2)] or [pid[5]]
        name = next((each for each in names if each.text(7) in _CURRENT_NAMES), names[0])
        chosen = self._choose([_identifier(each) for each in pid.repeats(3)], "PID-3")
        return replace(chosen, family=name.text(1) or None, given=name.text(2) or None)

    def retired(self, mrg: Segment, pid: Segment, survivor: Patient) -> Patient:
        """A merge is within one authority, which some senders name only in PID-3."""
        offered = [_identifier(each) for each in mrg.repeats(1)]
        if not any(each.authority for each in offered):
            offered = [replace(each, authority=survivor.authority) for each in offered]
        if not any(each.type for each in offered):
            offered = [replace(each, type=survivor.type) for each in offered]
        retired = self._choose(offered, "MRG-1")
        if any(_succeeds(_identifier(each), retired, survivor) for each in pid.repeats(3)):
            raise Unusable(Cause.UNKNOWN_KEY, "not of the type of identifier in use", "MRG-1")
        return retired

    def _choose(self, offered: list[Patient], field: str) -> Patient:
        if not (offered := [each for each in offered if each.id]):
            raise Unusable(Cause.MISSING, "there is no patient identifier", field)
        ranked = [(rank, each) for each in offered if (rank := self._rank(each)) is not None]
        if not ranked:
            raise Unusable(Cause.UNKNOWN_KEY, f"no identifier fits {_KEYS}", field)
        best_rank = min(rank for rank, _ in ranked)
        best = [each for rank, each in ranked if rank == best_rank]
        if len({each.key for each in best}) > 1:
            raise Unusable(Cause.DUPLICATE_KEY, f"several identifiers fit; set {_KEYS}", field)
        chosen = max(best, key=lambda each: (len(each.identifier), each.identifier))
        if len(chosen.id) > MAX_IDENTIFIER_LENGTH:
            raise Unusable(Cause.DATA_TYPE, f"over {MAX_IDENTIFIER_LENGTH} characters", field)
        if "\ufffd" in chosen.identifier or not chosen.identifier.isprintable():
            raise Unusable(Cause.DATA_TYPE, "unreadable characters; check adt.encoding", field)
        return chosen

    def _rank(self, patient: Patient) -> int | None:
        authority, id_type = (patient.authority or "").casefold(), (patient.type or "").upper()
        names = {authority, *authority.split("&")[:2]}
        if self.authority and self.authority.casefold() not in names:
            return None
        if self.type:
            return 0 if id_type == self.type.upper() else None
        if id_type in _UNFIT_TYPES or names & _UNFIT_AUTHORITIES:
            return None
        ranks = (rank for rank, types in enumerate(_PREFERRED_TYPES) if id_type in types)
        return next(ranks, len(_PREFERRED_TYPES) if self.authority else None)


def _succeeds(other: Patient, retired: Patient, survivor: Patient) -> bool:
    """Whether the change is to a second series, whose numbers are other people's in the first."""
    is_new = other.id not in ("", retired.id, survivor.id)
    shares_numbers = replace(retired, id=survivor.id).key == survivor.key
    return is_new and shares_numbers and other.type == retired.type != survivor.type


def _identifier(cx: Value) -> Patient:
    name, universal_id, id_type, _ = cx.parts(4)
    authority = f"{name}&{universal_id}&{id_type}" if universal_id else name
    return Patient(cx.text(1), authority or None, cx.text(5) or None)
