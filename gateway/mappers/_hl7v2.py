"""Groups of events to HL7 v2.6 messages: IHE PCD-01 for observations, PCD-04 for alarms.

A message depends on nothing but its group and the options, so a resend is the same message.
"""

from dataclasses import dataclass
from functools import lru_cache

from gateway.mappers._codes import Codes
from gateway.mappers._er7 import coded, designator, escape, patient_segments, segment, timestamp
from gateway.mappers._hl7v2_rows import Rows, numbered
from gateway.model._events import Alarm, FactSet, Group, Reading, Waveform

_PCD_01 = ("ORU^R01^ORU_R01", "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO")
_PCD_04 = ("ORU^R40^ORU_R40", "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO")


@dataclass(frozen=True, slots=True)
class Hl7Options:
    sending_facility: str | None = None
    receiving_application: str | None = None
    receiving_facility: str | None = None
    ucum_units: bool = False


@lru_cache(maxsize=64)
def _application(gateway: str, eui64: str | None) -> str:
    return f"{escape(gateway)}^{eui64}^EUI-64" if eui64 else escape(gateway)


class Hl7Mapper:
    def __init__(self, codes: Codes, options: Hl7Options) -> None:
        self._codes = codes
        self._rows = Rows(codes, options.ucum_units)
        self._monitoring = self._rows.structure("monitoring")
        self._waveform = self._rows.structure("waveform")
        parties = (
            options.sending_facility,
            options.receiving_application,
            options.receiving_facility,
        )
        self._parties = "|".join(map(designator, parties))

    def message(self, group: Group) -> str | None:
        """None for a link event: its alarm is what reaches HL7."""
        source, first = group.source, group.events[0]
        application = _application(source.gateway, source.gateway_eui64)
        message_id, time = group.id, timestamp(group.time_ms)
        order = f"{message_id}^{application}"
        message_type, profile = _PCD_01
        note = f"NTE|1||unmapped={escape(' '.join(group.unmapped))}\r" if group.unmapped else ""
        if isinstance(first, Reading):
            rows = self._rows.readings(group, time)
            body = f"OBR|1||{order}|{self._monitoring}|||{time}\r{note}{rows}"
        elif isinstance(first, Waveform):
            end = timestamp(group.time_ms + first.duration_ms)
            rows = self._rows.waveform(group, first)
            body = f"OBR|1||{order}|{self._waveform}|||{time}|{end}\r{note}{rows}"
        elif isinstance(first, Alarm):
            message_type, profile = _PCD_04
            fields = {1: "1", 3: order, 4: self._rows.structure("alarm"), 7: time}
            if not first.active:
                fields[29] = f"^{first.alarm_id}&{application.replace('^', '&')}"
            body = f"{segment('OBR', fields)}\r{note}{numbered(self._rows.alarm(group, first))}"
        elif isinstance(first, FactSet):
            body = self._sets(group, application, time, note)
        else:
            return None
        return (
            f"MSH|^~\\&|{application}|{self._parties}|{time}||{message_type}|{message_id}"
            f"|{'D' if source.demo else 'P'}|2.6|||AL|NE||UNICODE UTF-8|||{profile}\r"
            f"{patient_segments(group.patient, source.bed)}\r{body}"
        )

    def _sets(self, group: Group, application: str, time: str, note: str) -> str:
        """An OBR for each."""
        requests: list[str] = []
        next_row = 1
        for index, event in enumerate(group.events):
            if isinstance(event, FactSet) and event.facts:
                service = coded(self._codes.facts[event.name][0])
                rows = self._rows.facts(group, event.facts)
                requests.append(
                    f"OBR|{len(requests) + 1}||{group.event_id(index)}^{application}|{service}"
                    f"|||{time}\r{note}{numbered(rows, next_row)}"
                )
                next_row += len(rows)
        return "".join(requests)
