"""An alarm in a message: the part that HL7 v2 and FHIR share."""

import re
from dataclasses import dataclass

from gateway.lab.check._evidence import Alert, Evidence, Stated, Unit
from gateway.lab.check._faults import Place
from gateway.lab.check._terms import MDC, Coding, Vocabulary
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS

SOURCE, PHASE, STATE, INACTIVATION, PRIORITY, KIND = map(str, range(68480, 68486))
ALARM = "196616"
PRIORITIES = ("PN", "PL", "PM", "PH")
ENDINGS = ("end", "stop", "reset")

# Makers use any of three events for a limit. The last of the low ones is a desaturation.
_SIDES = dict.fromkeys(("196670", "196672", "196674", "199854"), "low")
_SIDES |= dict.fromkeys(("196648", "196650", "196652"), "high")
_OXIMETER_CODES = {"69641", "69642", "69643", "528388", "150456", "149530", "150452"}
_OXIMETER_WORDS = re.compile(r"SpO2|oxim|SAT_O2|血氧", re.IGNORECASE)


@dataclass(slots=True)
class AlarmParts:
    place: Place
    at_s: float | None
    event: Coding
    source: Coding | None  # the metric, module or channel
    words: dict[str, str]  # by the facet's code
    named: str | None  # this gateway's name for the condition


def take_alarm(evidence: Evidence, unit: Unit, vocabulary: Vocabulary, alarm: AlarmParts) -> None:
    words = alarm.words
    active = words.get(PHASE) not in ENDINGS and words.get(STATE) != "inactive"
    if alarm.named:
        # The priority is the gateway's choice, and so is every alarm of its own.
        unit.relayed = True
        if alarm.named in GATEWAY_CONDITIONS:
            evidence.discounted.setdefault(alarm.named, "derived")
        elif alarm.named in CONDITIONS:
            unit.alerts.append(Alert(alarm.named, alarm.place, alarm.at_s, active))
        return
    if condition := _condition(vocabulary, alarm):
        evidence.carried["alarm"] += 1
        priority = words.get(PRIORITY) if words.get(PRIORITY) in PRIORITIES else None
        unit.alerts.append(Alert(condition, alarm.place, alarm.at_s, active, priority))
        state = Stated(words.get(INACTIVATION), alarm.place, alarm.at_s, alarm.at_s, True)
        evidence.state(unit, "alarm_inactivation", state)


def _condition(vocabulary: Vocabulary, alarm: AlarmParts) -> str | None:
    """None for an alarm of another part of a monitor."""
    event, source = alarm.event, alarm.source or Coding("", "", "")
    metric = vocabulary.metric([source])
    known = vocabulary.event(event) if event.code != ALARM else None
    if known and known.startswith("battery"):
        return known
    if not (source.code in _OXIMETER_CODES or _OXIMETER_WORDS.search(f"{source} {event}")):
        return None
    side = _SIDES.get(event.code) if event.system == MDC else None
    if side and metric in ("spo2", "pulse_rate"):
        return f"{metric}_{side}"
    if side or alarm.words.get(KIND) == "SP":
        return "physiological"
    return known if known and not CONDITIONS[known].metric else "technical"
