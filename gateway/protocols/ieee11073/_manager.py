"""The manager's state machine, for one connection. It has no link and no clock of its own."""

import math
from enum import Enum, auto

from gateway.model._reports import Damage, Discarded, HangUp, Report, Send
from gateway.protocols.ieee11073 import _apdus as apdus
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event, Message
from gateway.protocols.ieee11073._association import Result, Unacceptable, read_request, response
from gateway.protocols.ieee11073._configuration import (
    FIRST_EXTENDED_ID,
    STANDARD,
    Configuration,
    is_usable,
    read_configuration,
)
from gateway.protocols.ieee11073._mder import Malformed, words
from gateway.protocols.ieee11073._operating import Operating
from gateway.protocols.ieee11073._session import introduce

_CONFIGURATION_S = 10.0
_RELEASE_S = 10.0
_TICK_S = 0.2  # an APDU is timed by the tick before it, and no time-out may be early
_MAX_REFUSED_CONFIGURATIONS = 8

_ACCEPTED, _UNSUPPORTED, _STANDARD_ID_UNKNOWN = 0, 1, 2
_EVENTS = (apdus.EVENT, apdus.CONFIRMED_EVENT)
_FIRST_ANSWER = 0x0200  # the choices below this are requests


class State(Enum):
    UNASSOCIATED = auto()
    WAITING = auto()  # for the configuration
    OPERATING = auto()
    DISASSOCIATING = auto()


class Manager:
    def __init__(self) -> None:
        self.state = State.UNASSOCIATED
        self._operating: Operating | None = None
        self._system_id: str | None = None
        self._refused = 0
        self._origin_s: float | None = None
        self._now_s = 0.0  # since the first tick
        self._deadline_s = math.inf

    def receive(self, apdu: bytes) -> list[Report]:
        try:
            return self._receive(apdu)
        except Malformed as error:
            return [
                Discarded(Damage.MALFORMED, len(apdu), str(error)),
                *self._abort(apdus.UNDEFINED, f"the device sent a malformed APDU: {error}"),
            ]

    def framing_lost(self) -> list[Report]:
        return self._abort(apdus.UNDEFINED, "the device sent bytes that are not an APDU")

    def pause(self) -> list[Report]:
        """Where there are no ticks, as in a replayed file, silence has to end the waiting."""
        return self.flush() if self._origin_s is None else []

    def flush(self) -> list[Report]:
        return self._operating.release(math.inf) if self._operating else []

    def tick(self, now_s: float) -> list[Report]:
        if self._origin_s is None:
            self._origin_s = now_s
        self._now_s = now_s = now_s - self._origin_s
        if operating := self._operating:
            if now_s <= operating.deadline_s + _TICK_S:
                return operating.release(now_s)
            if purpose := operating.unanswered:
                why = f"the device did not answer the request to {purpose}"
                return self._abort(apdus.RESPONSE_TIMEOUT, why)
            return operating.give_up("did not answer", now_s) + operating.release(now_s)
        if now_s <= self._deadline_s + _TICK_S:
            return []
        if self.state is State.WAITING:
            return self._abort(apdus.CONFIGURATION_TIMEOUT, "no usable configuration came in time")
        return self._abort(apdus.RESPONSE_TIMEOUT, "the device did not answer the release request")

    def _receive(self, apdu: bytes) -> list[Report]:
        tag, state = apdus.tag_of(apdu), self.state
        if state is State.UNASSOCIATED:
            if tag == apdus.AARQ:
                return self._associate(apdu)
            if tag in (apdus.RLRE, apdus.ABRT):
                return []
            why = "the device spoke before it had associated"
            return [
                Discarded(Damage.UNSUPPORTED, len(apdu), why),
                *self._abort(apdus.UNDEFINED, why),
            ]
        if tag == apdus.PRST:
            return [] if state is State.DISASSOCIATING else self._message(Message.parse(apdu))
        if tag == apdus.RLRQ:
            # After the response a device takes no acknowledgement, so it must not overtake one.
            ordered = bool(self._operating and self._operating.has_acknowledged)
            reports = [] if state is State.DISASSOCIATING else self._enter(State.UNASSOCIATED)
            return [*reports, Send(apdus.RELEASE_RESPONSE, once_journalled=ordered)]
        if tag == apdus.ABRT or (tag == apdus.RLRE and state is State.DISASSOCIATING):
            return self._leave()
        return self._abort(apdus.UNDEFINED, f"the device sent APDU {tag:04X} while associated")

    def _enter(self, state: State, within_s: float = math.inf) -> list[Report]:
        """Returns what was still held."""
        reports = self.flush()
        self.state, self._operating, self._deadline_s = state, None, self._now_s + within_s
        return reports

    def _leave(self) -> list[Report]:
        """After an abort, the measurements are kept and nothing more is acknowledged."""
        return [each for each in self._enter(State.UNASSOCIATED) if not isinstance(each, Send)]

    def _abort(self, reason: int, why: str) -> list[Report]:
        return [*self._leave(), Send(apdus.abort(reason)), HangUp(why)]

    def _associate(self, apdu: bytes) -> list[Report]:
        try:
            applicant = read_request(apdu)
        except Unacceptable as refusal:
            unread = Discarded(Damage.UNSUPPORTED, len(apdu), str(refusal))
            return [unread, Send(response(refusal.result))]
        facts = introduce(applicant.system_id, self._system_id)
        self._system_id, self._refused = applicant.system_id, 0
        if configuration := STANDARD.get(applicant.configuration_id):
            return [facts, Send(response(Result.ACCEPTED)), *self._operate(configuration)]
        # Asked for every time: a remembered one could be wrong after a firmware update.
        self._enter(State.WAITING, _CONFIGURATION_S)
        return [facts, Send(response(Result.SEND_CONFIGURATION))]

    def _operate(self, configuration: Configuration) -> list[Report]:
        reports = self._enter(State.OPERATING)
        self._operating = Operating()
        return reports + self._operating.begin(configuration, self._now_s)

    def _message(self, message: Message) -> list[Report]:
        if message.choice in _EVENTS:
            event = Event.parse(message.body)
            if event.type == mdc.CONFIGURATION_REPORT:
                return self._configure(message, event)
            if self._operating:
                return self._operating.event(message, event, self._now_s)
            early = Discarded(
                Damage.UNSUPPORTED, len(message.body), "a report before its configuration"
            )
            return [early, Send(message.error(apdus.NO_SUCH_OBJECT))]
        if message.choice >= _FIRST_ANSWER:
            return self._operating.answer(message, self._now_s) if self._operating else []
        return [
            Discarded(Damage.UNSUPPORTED, len(message.body), f"request 0x{message.choice:04X}"),
            Send(message.answer(apdus.REJECT, words(apdus.UNRECOGNIZED_OPERATION))),
        ]

    def _configure(self, message: Message, event: Event) -> list[Report]:
        """One that comes unasked is taken too: the device's word outranks our table."""
        identifier, configuration = read_configuration(event.info)

        def verdict(result: int) -> Send:
            return Send(message.answer(apdus.EVENT_ANSWER, event.reply(words(identifier, result))))

        if is_usable(configuration):
            return [*self.flush(), verdict(_ACCEPTED), *self._operate(configuration)]
        # To accept would be to acknowledge, and so let the device erase, what is never stored.
        unknown = not configuration and identifier < FIRST_EXTENDED_ID
        advice = f"configuration 0x{identifier:04X} has no oximeter or blood pressure object"
        reports = [
            *self._enter(State.WAITING, _CONFIGURATION_S),
            Discarded(Damage.UNSUPPORTED, len(event.info), advice),
            verdict(_STANDARD_ID_UNKNOWN if unknown else _UNSUPPORTED),
        ]
        self._refused += 1
        if self._refused >= _MAX_REFUSED_CONFIGURATIONS:
            self._enter(State.DISASSOCIATING, _RELEASE_S)
            reports.append(Send(apdus.RELEASE_REQUEST))
        return reports
