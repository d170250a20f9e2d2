"""Notices in a few words. Times are seconds after the bedside's start."""

from gateway.model._notices import Association, Location, Merge, Move, Movement, Notice, Tie
from gateway.model._patients import Patient
from tests.support.bedside import START

BED, NEXT_BED, ELSEWHERE = "ICU^3^12", "ICU^3^13", "WARD^1^1"
MOVES = {
    "A01": Move.ADMIT,
    "A02": Move.TRANSFER,
    "A03": Move.DISCHARGE,
    "A04": Move.REGISTER,
    "A06": Move.RECLASSIFY,
    "A08": Move.UPDATE,
    "A11": Move.CANCEL_ADMIT,
    "A12": Move.CANCEL_TRANSFER,
    "A13": Move.CANCEL_DISCHARGE,
}


def ms(seconds):
    return None if seconds is None else START.wall_ms + round(seconds * 1000)


def person(number, family=None):
    return Patient(number, "HOSP", "MR", family)


def adt(event, who, bed=None, at=None, visit=None, family=None, digest=None, sent=None):
    change = Movement(MOVES[event], person(who, family), bed and Location.parse(bed), visit)
    return Notice("adt", event, (change,), ms(at), digest=digest, sent_ms=ms(sent))


def swap(at, **beds):
    changes = (Movement(Move.TRANSFER, person(who), Location.parse(b)) for who, b in beds.items())
    return Notice("adt", "A17", tuple(changes), ms(at))


def merge(retired, survivor, event="A40"):
    return Notice("adt", event, (Merge(person(retired), person(survivor), event == "A40"),))


def tie(origin, kind, who=None, at=None, until=None, reference=None, device="bed-1"):
    patient = person(who) if isinstance(who, str) else who
    change = Association(Tie(kind), device, patient, ms(until), reference)
    return Notice(origin, kind, (change,), ms(at))
