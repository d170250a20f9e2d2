"""What a destination wants, and the lanes that it is sent in."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.model._events import Alarm, FactSet, Group, LinkChange, Measured, Waveform

UNASSIGNED, CONFLICT = "unassigned", "patient_conflict"


class Lane(StrEnum):
    ALARMS = "alarms"
    READINGS = "readings"
    WAVEFORMS = "waveforms"
    LATE = "late"
    HELD = "held"
    REFUSED = "refused"  # dead letters


SENDING_LANES = (Lane.ALARMS, Lane.READINGS, Lane.WAVEFORMS, Lane.LATE)  # most urgent first


@dataclass(frozen=True, slots=True)
class Route:
    destination: str
    every_ms: int = 0
    hold_unassigned: bool = False
    waveforms: bool = True
    alarms: bool = True
    sets: bool = True
    links: bool = True
    derived: bool = True
    supplementary: bool = True
    names_patient: bool = True

    def wants(self, group: Group) -> bool:
        event = group.events[0]
        if isinstance(event, Waveform):
            return self.waveforms
        if isinstance(event, Alarm):
            return self.alarms
        if isinstance(event, FactSet):
            return self.sets
        if derivation := group.derivation:
            return self.supplementary if derivation.supplementary else self.derived
        return self.links or not isinstance(event, LinkChange)

    def hold(self, group: Group) -> str | None:
        if group.hold or group.patient or not isinstance(group.events[0], Measured):
            return group.hold
        return self.hold_without_patient(group.conflict)

    def hold_without_patient(self, conflict: bool) -> str | None:
        """A receiver that is never told the patient cannot be misled by a conflict."""
        if conflict and (self.names_patient or self.hold_unassigned):
            return CONFLICT
        return UNASSIGNED if self.hold_unassigned else None

    def period_end_ms(self, group: Group) -> int | None:
        """None for a group that goes out at once."""
        if group.urgent or not self.every_ms:
            return None
        return (group.time_ms // self.every_ms + 1) * self.every_ms
