"""What an ADT message changes."""

from gateway.feed._identifiers import IdentifierRule
from gateway.feed._message import Cause, Group, Message, Segment, Unusable
from gateway.model._notices import Change, Location, Merge, Move, Movement

_MOVES = {
    "A01": Move.ADMIT,
    "A02": Move.TRANSFER,
    "A03": Move.DISCHARGE,
    "A04": Move.REGISTER,
    "A06": Move.RECLASSIFY,
    "A07": Move.RECLASSIFY,
    "A08": Move.UPDATE,
    "A11": Move.CANCEL_ADMIT,
    "A12": Move.CANCEL_TRANSFER,
    "A13": Move.CANCEL_DISCHARGE,
    "A17": Move.TRANSFER,
}
_MERGES = ("A40", "A47")
_PREADMIT = "P"  # PV1-2, HL7 table 0004


def trigger(message: Message) -> str:
    return (message.header[9].text(2) or message.first("EVN")[1].text()).upper()


def changes(message: Message, rule: IdentifierRule) -> tuple[Change, ...]:
    """Empty for a message that is of no concern."""
    event = trigger(message)
    if not event:
        raise Unusable(Cause.MISSING, "there is no trigger event, here or in EVN-1", "MSH-9")
    if event not in _MOVES and event not in _MERGES:
        return ()
    message.limit("PID", "MRG")
    if not (groups := message.groups("PID")):
        raise Unusable(Cause.SEQUENCE, "there is no PID segment")
    if event in _MERGES:
        return tuple(each for group in groups for each in _merges(group, rule, event == "A40"))
    if len(groups) != (expected := 2 if event == "A17" else 1):
        raise Unusable(Cause.SEQUENCE, f"{event} needs {expected} PID, not {len(groups)}")
    return tuple(filter(None, (_movement(_MOVES[event], group, rule) for group in groups)))


def location(pv1: Segment, field: int = 3) -> Location | None:
    place = Location(*(pv1[field].name(component) for component in (1, 2, 3, 4)))
    return place if place.unit or place.room or place.bed else None


def _movement(move: Move, group: Group, rule: IdentifierRule) -> Movement | None:
    pid = group[0]
    pv1 = next((each for each in group if each.name == "PV1"), Segment("PV1", pid.syntax))
    is_planned, is_over = pv1[2].text().upper() == _PREADMIT, bool(pv1[45].text())
    if move is Move.REGISTER and is_planned:
        return None
    # An update to a future or a past visit names a bed that somebody else is in now.
    place = None if move is Move.UPDATE and (is_planned or is_over) else location(pv1)
    return Movement(move, rule.patient(pid), place, pv1[19].text() or None)


def _merges(group: Group, rule: IdentifierRule, for_good: bool) -> list[Merge]:
    survivor = rule.patient(group[0])
    retired = [rule.retired(each, group[0], survivor) for each in group if each.name == "MRG"]
    if not retired:
        raise Unusable(Cause.SEQUENCE, "a PID segment has no MRG after it")
    return [Merge(each, survivor, for_good) for each in retired if each.key != survivor.key]
