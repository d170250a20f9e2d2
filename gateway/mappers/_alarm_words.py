"""An alarm's attributes in the words of IHE PCD-04, which the FHIR output shares."""

from gateway.model._conditions import CONDITIONS, Priority
from gateway.model._events import Alarm

_PRIORITIES = {Priority.LOW: "PL", Priority.MEDIUM: "PM", Priority.HIGH: "PH"}


def inactivation_word(state: str) -> str:
    return state.replace("_", "-")


def alarm_attributes(alarm: Alarm) -> dict[str, str]:
    """Facets 3 to 7, in order, by their key in terms.toml."""
    return {
        "alarm_phase": "start" if alarm.active else "end",
        "alarm_state": "active" if alarm.active else "inactive",
        "alarm_inactivation": inactivation_word(alarm.inactivation or ""),
        "alarm_priority": _PRIORITIES[alarm.priority],
        "alarm_type": "SP" if CONDITIONS[alarm.condition].metric else "ST",
    }
