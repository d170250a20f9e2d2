"""What became of a group at a destination, in a sentence that claims no more than is known."""

from gateway.journal._fate import Fate
from gateway.journal._routing import CONFLICT, UNASSIGNED, Lane, Route
from gateway.model._events import Alarm, FactSet, Group, LinkChange, Waveform
from gateway.model._patients import Patient
from gateway.model._time import iso_time
from gateway.web.api._history_shapes import Outcome, State

_HOLDS = {
    UNASSIGNED: "no patient was associated with the device when it was measured",
    CONFLICT: "more than one patient was claimed for the device when it was measured",
    "stored": "it came from the device's memory, and may be another patient's",
    "unknown_age": "its age is unknown, so it may be another patient's",
    "wrong_device": "the device on the link was not the configured one",
}
_SWITCHES = {Waveform: "waveforms", Alarm: "alarms", FactSet: "sets"}


def outcome(name: str | None, route: Route | None, group: Group, fate: Fate | None) -> Outcome:
    """`route` is None for a destination that is no longer configured, `fate` for none at all."""
    state: State = "not_sent"
    if not fate:
        text = "No destination has this format; this is the message with the default settings"
    elif fate.is_recorded or not route:
        state, text = _recorded(fate, is_configured=bool(route))
        text += _rebinding(group, fate, route)
    else:
        text = f"Not sent: {why}" if (why := _left_out(route, group, fate)) else _unknown(fate)
    receipt = fate and fate.receipt
    answer = receipt.answer if receipt else None
    return {
        "destination": name,
        "state": state,
        "explanation": f"{text}.",
        "answer": fate.note if fate and state == "refused" else answer,
        "time": iso_time(receipt.time_ms) if receipt and receipt.time_ms else None,
    }


def _recorded(fate: Fate, is_configured: bool) -> tuple[State, str]:
    if fate.lane == Lane.REFUSED:
        first = "Accepted and then refused" if fate.receipt else "Refused or never accepted"
        return "refused", f"{first}, and kept as a dead letter that can be sent again"
    if fate.note:
        return "held", f"Held, because {_HOLDS.get(fate.note, fate.note)}"
    if fate.lane and not is_configured:
        return "waiting", "Still owed to a destination that is no longer configured"
    if fate.lane:
        return "waiting", f"Waiting in the {fate.lane} lane for the receiver to acknowledge it"
    if fate.period_ends_ms:
        end = iso_time(fate.period_ends_ms)
        return "waiting", f"The latest of its period so far, due at {end} unless a later one comes"
    if fate.receipt and fate.receipt.answer == "accepted, then refused":
        return "refused", "Accepted and then refused, and its dead letter has been discarded"
    return "delivered", "Delivered and acknowledged"


def _who(patient: Patient | None) -> str:
    return f"patient {patient.identifier}" if patient else "no patient"


def _rebinding(group: Group, fate: Fate, route: Route | None) -> str:
    text, now = "", group.patient
    if fate.receipt:
        then = fate.receipt.patient
        is_named = then or (route and route.names_patient)
        if is_named and (then and then.key) != (now and now.key):
            text = f"; it went out under {_who(then)}, and now belongs to {_who(now)}"
    if fate.perhaps_under:
        text += f"; an earlier try may have reached the receiver under {_who(fate.perhaps_under)}"
    return text


def _left_out(route: Route, group: Group, fate: Fate) -> str | None:
    if fate.replaced_by:
        period = f"{route.every_ms / 1000:g} s"
        return f"only the latest of each {period} goes out, and {fate.replaced_by} took its place"
    if route.wants(group):
        return None
    if isinstance(group.events[0], LinkChange):
        return "link events go only to MQTT, and the others get the alarm for a lost link"
    if switch := _SWITCHES.get(type(group.events[0])):
        return f"this destination has {switch} = false"
    if route.derived:
        return 'it is a cross-check, which only a destination with derived = "all" gets'
    return 'it is a recomputed value, and this destination has derived = "none"'


def _unknown(fate: Fate) -> str:
    """The journal counts what is discarded without naming it, and keeps no past settings."""
    causes = []
    if fate.loss:
        causes.append(f"it was among what an operator discarded at {iso_time(fate.loss[1])}")
    if fate.is_before_first_record:
        causes.append("the destination was added later")
        causes.append("it was delivered by a release that kept no receipts")
    elif not causes:
        causes.append("the destination was off or had other settings then")
    return f"Not owed, and there is no receipt: most likely {', or '.join(causes)}"
