"""Reads a recorded conversation. It may lack its start, and may hold the manager's APDUs too."""

from gateway.model._reports import Damage, Discarded, Report
from gateway.protocols.ieee11073 import _apdus as apdus
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event, Message
from gateway.protocols.ieee11073._association import Unacceptable, read_request
from gateway.protocols.ieee11073._configuration import STANDARD, Configuration, read_configuration
from gateway.protocols.ieee11073._mder import Malformed, whole
from gateway.protocols.ieee11073._mds import Mds
from gateway.protocols.ieee11073._pm_store import Chunk
from gateway.protocols.ieee11073._recognition import fits, recognise
from gateway.protocols.ieee11073._scans import FORMS
from gateway.protocols.ieee11073._session import Session, introduce

_MAX_REMEMBERED = 16
_NOTHING_SAID = (
    "a report needs its configuration: add the association request or the configuration report"
)


class Capture:
    def __init__(self) -> None:
        # The recorded manager may have remembered a configuration, and not asked for it again.
        self._remembered: dict[tuple[str, int], Configuration] = {}
        self._last_system_id: str | None = None
        self._session = Session(timed=False)
        self._system_id: str | None = None
        self._named: int | None = None  # the configuration that the device says it uses
        self._configuration: Configuration | None = None

    def receive(self, apdu: bytes) -> list[Report]:
        tag = apdus.tag_of(apdu)
        if tag == apdus.AARE:
            return []
        reports = [] if tag == apdus.PRST else self._end()
        try:
            if tag == apdus.PRST:
                reports += self._message(Message.parse(apdu))
            elif tag == apdus.AARQ:
                applicant = read_request(apdu)
                reports += self._identify(applicant.system_id, applicant.configuration_id)
                self._session.intake.awaits_mds = True
        except Malformed as error:
            reports.append(Discarded(Damage.MALFORMED, len(apdu), str(error)))
        except Unacceptable as refusal:
            reports.append(Discarded(Damage.UNSUPPORTED, len(apdu), str(refusal)))
        return reports + self._session.intake.release(0)

    def framing_lost(self) -> list[Report]:
        return []

    def pause(self) -> list[Report]:
        return self.flush()

    def flush(self) -> list[Report]:
        return self._session.close()

    def tick(self, now_s: float) -> list[Report]:
        return []

    def _end(self) -> list[Report]:
        reports = self.flush()
        self._session = Session(timed=False)
        self._system_id = self._named = self._configuration = None
        return reports

    def _identify(self, system_id: str | None, named: int | None) -> list[Report]:
        reports: list[Report] = [introduce(system_id, self._last_system_id)]
        self._system_id = self._last_system_id = system_id
        if named is not None and self._named is None:
            self._named = named
            known = self._remembered.get((system_id or "", named)) or STANDARD.get(named)
            reports += self._use(known)
        return reports

    def _use(self, configuration: Configuration | None) -> list[Report]:
        if configuration is self._configuration:
            return []
        self._configuration = configuration
        return self._session.configure(configuration or {})

    def _message(self, message: Message) -> list[Report]:
        if message.choice in (apdus.EVENT, apdus.CONFIRMED_EVENT):
            return self._event(Event.parse(message.body))
        if message.choice == apdus.GET_ANSWER:
            mds, reports = self._session.mds_answer(message.body, 0)
            return self._introduced_by(mds) + reports if mds else reports
        if message.choice == apdus.ACTION_ANSWER:
            store, (action, info) = whole(message.body, lambda r: (r.u16(), r.tagged()))
            if action == mdc.GET_SEGMENT_INFO:
                return self._session.segment_info(store, info)[1]
        return []

    def _introduced_by(self, mds: Mds) -> list[Report]:
        """The MDS repeats what a missing association request would have said."""
        return [] if self._system_id else self._identify(mds.system_id, mds.configuration_id)

    def _event(self, event: Event) -> list[Report]:
        if event.type == mdc.CONFIGURATION_REPORT:
            return self._configure(event)
        if event.type not in FORMS and event.type != mdc.SEGMENT_DATA:
            return [Discarded(Damage.UNSUPPORTED, len(event.info), f"event 0x{event.type:04X}")]
        reports: list[Report] = []
        if self._named is None:
            if not (self._configuration and fits(event, self._configuration)):
                if not (recognised := recognise(event)):
                    return [Discarded(Damage.UNSUPPORTED, len(event.info), _NOTHING_SAID)]
                reports = self._use(recognised)
        elif self._configuration is None:
            advice = f"a report needs configuration 0x{self._named:04X}: add the report of it"
            return [Discarded(Damage.UNSUPPORTED, len(event.info), advice)]
        if event.type == mdc.SEGMENT_DATA:
            return self._session.stored(event.handle, Chunk.parse(event.info))[1]
        return reports + self._session.measurements(event, 0)

    def _configure(self, event: Event) -> list[Report]:
        try:
            self._named, configuration = read_configuration(event.info)
        except Malformed:
            # The one before it must not be taken for what the next reports follow.
            self._named, self._configuration = int.from_bytes(event.info[:2]), None
            raise
        if self._system_id:
            self._remembered[self._system_id, self._named] = configuration
            if len(self._remembered) > _MAX_REMEMBERED:
                del self._remembered[next(iter(self._remembered))]
        return self._use(configuration or None)
