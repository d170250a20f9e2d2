"""Groups of events to HL7 v2.6 messages: IHE PCD-01 for observations, PCD-04 for alarms.

A message depends on nothing but its group and the options, so a resend is the same message.
"""

from dataclasses import dataclass
from functools import lru_cache

from gateway.mappers._codes import Codes
from gateway.mappers._er7 import coded, designator, escape, patient_segments, segment, timestamp
from gateway.mappers._hl7v2_rows import Row, Rows
from gateway.model._events import Alarm, FactSet, Group, Reading, Waveform

_PCD_01 = ("ORU^R01^ORU_R01", "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO")
_PCD_04 = ("ORU^R40^ORU_R40", "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO")

_Request = tuple[str, list[Row]]  # the text after `OBR|<set id>||`, and the rows under it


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
        requests: list[_Request]
        if isinstance(first, Reading):
            requests = [(f"{order}|{self._monitoring}|||{time}", self._rows.readings(group, time))]
        elif isinstance(first, Waveform):
            span = f"{time}|{timestamp(group.time_ms + first.duration_ms)}"
            service = self._rows.structure("waveform")
            requests = [(f"{order}|{service}|||{span}", self._rows.waveform(group, first))]
        elif isinstance(first, Alarm):
            message_type, profile = _PCD_04
            fields = {3: order, 4: self._rows.structure("alarm"), 7: time}
            if not first.active:
                fields[29] = f"^{first.alarm_id}&{application.replace('^', '&')}"
            request = segment("OBR", fields).removeprefix("OBR|||")
            requests = [(request, self._rows.alarm(group, first))]
        elif isinstance(first, FactSet):
            requests = [
                (
                    f"{group.event_id(index)}^{application}"
                    f"|{coded(self._codes.facts[event.name][0])}|||{time}",
                    self._rows.facts(group, event.facts),
                )
                for index, event in enumerate(group.events)
                if isinstance(event, FactSet) and event.facts
            ]
        else:
            return None

        segments = [
            f"MSH|^~\\&|{application}|{self._parties}|{time}||{message_type}|{message_id}"
            f"|{'D' if source.demo else 'P'}|2.6|||AL|NE||UNICODE UTF-8|||{profile}",
            patient_segments(group.patient, source.bed),
        ]
        rows_before = 0
        for set_id, (request, rows) in enumerate(requests, 1):
            segments.append(f"OBR|{set_id}||{request}")
            if group.unmapped:
                segments.append(f"NTE|1||unmapped={escape(' '.join(group.unmapped))}")
            segments += [f"OBX|{n}|{text}" for n, (_, text) in enumerate(rows, rows_before + 1)]
            rows_before += len(rows)
        return "\r".join(segments) + "\r"
