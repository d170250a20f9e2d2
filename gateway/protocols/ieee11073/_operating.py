"""The manager's side of the operating state: reports in, acknowledgements and requests out."""

import math

from gateway.model._reports import Damage, Discarded, Report, Send
from gateway.protocols.ieee11073 import _apdus as apdus
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event, Message
from gateway.protocols.ieee11073._configuration import Configuration, handles_of
from gateway.protocols.ieee11073._mder import Reader, whole
from gateway.protocols.ieee11073._pm_store import SEGMENT_EMPTY, TRANSFER_STARTED, Chunk
from gateway.protocols.ieee11073._requests import (
    GET_MDS,
    Requests,
    enable_scanner,
    list_segments,
    transfer_segment,
)
from gateway.protocols.ieee11073._scans import FORMS
from gateway.protocols.ieee11073._session import Session

_ANSWER_S = 3.0
_NEXT_CHUNK_S = 10.0


class Operating:
    def __init__(self) -> None:
        self.deadline_s = math.inf
        self.has_acknowledged = False
        self._session = Session(timed=True)
        self._requests = Requests()
        self._transferring = False

    @property
    def unanswered(self) -> str | None:
        """What the device owes an answer to, unless the association is of use without one."""
        current = self._requests.current
        return current.purpose if current and current != GET_MDS else None

    def begin(self, configuration: Configuration, now_s: float) -> list[Report]:
        reports = self._session.configure(configuration)
        self._session.intake.awaits_mds = True
        scanners = handles_of(configuration, mdc.EPISODIC_SCANNER, mdc.PERIODIC_SCANNER)
        stores = handles_of(configuration, mdc.PM_STORE)
        self._requests.waiting += (GET_MDS, *map(enable_scanner, scanners))
        self._requests.waiting += map(list_segments, stores)
        return reports + self._next_request(now_s)

    def release(self, now_s: float) -> list[Report]:
        return self._session.intake.release(now_s)

    def give_up(self, how: str, now_s: float) -> list[Report]:
        """Goes on without what the current request was for."""
        request = self._requests.current
        assert request
        if request == GET_MDS:
            self._session.intake.awaits_mds = False
        advice = f"the device {how} the request to {request.purpose}"
        return [Discarded(Damage.UNSUPPORTED, 0, advice), *self._next_request(now_s)]

    def event(self, message: Message, event: Event, now_s: float) -> list[Report]:
        confirmed = message.choice == apdus.CONFIRMED_EVENT
        self.has_acknowledged |= confirmed
        if event.type == mdc.SEGMENT_DATA:
            return self._chunk(message, event, now_s)
        if event.type not in FORMS:
            unread = Discarded(Damage.UNSUPPORTED, len(event.info), f"event 0x{event.type:04X}")
            return [unread, Send(message.error(apdus.NO_SUCH_ACTION))] if confirmed else [unread]
        session = self._session
        reports = session.measurements(event, now_s)
        if confirmed:
            session.intake.acknowledge(message.answer(apdus.EVENT_ANSWER, event.reply()), now_s)
        if session.clock_was_changed:
            session.clock_was_changed, session.intake.awaits_mds = False, True
            if GET_MDS not in self._requests.waiting:
                self._requests.waiting.appendleft(GET_MDS)
            if not self._requests.current:
                reports += self._next_request(now_s)
        return reports + self.release(now_s)

    def answer(self, message: Message, now_s: float) -> list[Report]:
        request, reports = self._requests.current, list[Report]()
        if message.choice == apdus.GET_ANSWER:  # of use however late it is
            reports = self._session.mds_answer(message.body, now_s)[1] + self.release(now_s)
        if not request or self._transferring:
            return reports
        if message.choice in (apdus.ERROR, apdus.REJECT):
            if message.invoke_id == self._requests.invoke_id:
                return self.give_up("refused", now_s) + self.release(now_s)
        elif request.is_answered_by(message):
            if message.choice == apdus.ACTION_ANSWER:
                return self._action_answer(request.handle, message.body[2:], now_s)
            reports += self._next_request(now_s)
        return reports

    def _action_answer(self, store: int, body: bytes, now_s: float) -> list[Report]:
        action, info = whole(body, Reader.tagged)
        if action == mdc.GET_SEGMENT_INFO:
            numbers, reports = self._session.segment_info(store, info)
            self._requests.waiting += (transfer_segment(store, number) for number in numbers)
            return reports + self._next_request(now_s)
        _, result = whole(info, Reader.pair)
        if result == TRANSFER_STARTED:
            self._transferring, self.deadline_s = True, now_s + _NEXT_CHUNK_S
            return []
        if result == SEGMENT_EMPTY:
            return self._next_request(now_s)
        return self.give_up("declined", now_s)

    def _chunk(self, message: Message, event: Event, now_s: float) -> list[Report]:
        chunk = Chunk.parse(event.info)
        taken, reports = self._session.stored(event.handle, chunk)
        if message.choice == apdus.CONFIRMED_EVENT:
            data = message.answer(apdus.EVENT_ANSWER, event.reply(chunk.reply(taken)))
            reports.append(Send(data, once_journalled=True))
        if self._requests.current == transfer_segment(event.handle, chunk.segment):
            self._transferring, self.deadline_s = True, now_s + _NEXT_CHUNK_S
            if chunk.is_last or not taken:
                # It must not overtake the acknowledgement, which ends the transfer.
                reports += self._next_request(now_s, once_journalled=True)
        return reports

    def _next_request(self, now_s: float, once_journalled: bool = False) -> list[Report]:
        reports = self._requests.advance(once_journalled)
        self._transferring = False
        self.deadline_s = now_s + _ANSWER_S if reports else math.inf
        return reports
