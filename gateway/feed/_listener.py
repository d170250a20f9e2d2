"""The MLLP listener for ADT and PCIM. A message is acknowledged once its notices are on disk."""

import asyncio
import logging
import traceback
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from gateway.config._adt import AdtTable
from gateway.config._callers import Refusals
from gateway.config._devices import Device
from gateway.feed._acks import UNREADABLE, acknowledgements, wants_no_answer
from gateway.feed._connection import Answer, HangUp
from gateway.feed._framing import MAX_MESSAGE_BYTES, Frame
from gateway.feed._intake import Intake, label
from gateway.feed._message import Cause, Message, Unusable
from gateway.feed._port import Port
from gateway.model._errors import describe
from gateway.model._notices import Notice, Rejected
from gateway.model._time import Instant

_MAX_LOGGED_PER_MINUTE = 30
_MAX_LOGGED_ID_LENGTH = 40
_CLOSING_S = 2.0

Keeping = Coroutine[Any, Any, None]

log = logging.getLogger(__name__)


class Listener(ABC):
    keeper: str

    def __init__(
        self,
        table: AdtTable,
        gateway_name: str,
        devices: Callable[[], Sequence[Device]],
        heard: Callable[[], None],
        clock: Callable[[], Instant],
    ) -> None:
        self._name = gateway_name
        self._clock = clock
        self._intake = Intake(table, devices, heard)
        self._port = Port(table, self._take)
        self._refusals = Refusals(log, self.port, _MAX_LOGGED_PER_MINUTE)
        self._unanswered: set[asyncio.Task[Answer]] = set()
        self.accepted = 0
        self.ignored = 0
        self.rejected = 0
        self.moves_rejected = 0  # of those, the ones that name a device's bed
        self.last_message_ms: int | None = None
        self.last_rejection: str | None = None  # names no patient

    @property
    def port(self) -> int:
        return self._port.number

    @property
    def connections(self) -> int:
        """Open now."""
        return len(self._port.callers)

    async def start(self) -> None:
        """Raises UserError."""
        await self._port.open()

    async def close(self) -> None:
        """What is not yet acknowledged will be sent again, and known by its digest."""
        await self._port.close()
        if self._unanswered:
            _, late = await asyncio.wait(self._unanswered, timeout=_CLOSING_S)
            for task in late:
                task.cancel()

    def _take(self, frame: Frame, host: str) -> Awaitable[Answer]:
        """Tasks start in the order of their making, so notices are submitted in order."""
        self.last_message_ms = now_ms = self._clock().wall_ms
        message, notices, problem = UNREADABLE, [], None
        try:
            readings = self._intake.readings(frame.content)
            message = readings[0]
            if frame.too_long:
                raise Unusable(Cause.INTERNAL, f"over {MAX_MESSAGE_BYTES} bytes", code="AR")
            notices = self._intake.notices(readings, now_ms)
        except Exception as error:
            problem = error
        kept = () if frame.too_long else self._keep(frame.content, message, notices, now_ms)
        outcomes = list(map(asyncio.create_task, kept))
        task = asyncio.create_task(self._answer(message, host, outcomes, problem))
        self._unanswered.add(task)
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: asyncio.Task[Answer]) -> None:
        self._unanswered.discard(task)
        if not task.cancelled():
            task.exception()  # nobody else may ask, if the connection is gone

    @abstractmethod
    def _keep(
        self, content: bytes, message: Message, notices: list[Notice], arrival_ms: int
    ) -> list[Keeping]:
        """The message is answered when these are done. They may raise OSError or Rejected."""

    async def _answer(
        self,
        message: Message,
        host: str,
        outcomes: list[asyncio.Task[None]],
        problem: BaseException | None,
    ) -> Answer:
        for failure in filter(None, await asyncio.gather(*outcomes, return_exceptions=True)):
            # Interface engines set a refused message aside, but repeat an unanswered one.
            if isinstance(failure, OSError | asyncio.CancelledError):
                raise HangUp(f"{self.keeper} cannot take its message: {describe(failure)}")
            problem = problem or failure
        refusal = _as_refusal(problem) if problem else None
        if refusal:
            self._note(refusal, message, host)
        elif outcomes:
            self.accepted += 1
        else:
            self.ignored += 1
        data = acknowledgements(message, refusal, self._name, self._clock().wall_ms)
        return Answer(data, is_asked_for=not wants_no_answer(message))

    def _note(self, refusal: Unusable, message: Message, host: str) -> None:
        self.rejected += 1
        self.last_rejection = str(refusal)
        if devices := self._intake.devices_at_stake(message):
            self.moves_rejected += refusal.cause is not Cause.PROCESSING_ID
            self.last_rejection += f"; check who is on {', '.join(devices)}"
        control_id = label(message.header.raw(10)[:_MAX_LOGGED_ID_LENGTH])
        self._refusals.tell(f'message "{control_id}" from {host}', self.last_rejection)


class FeedListener(Listener):
    keeper = "the journal"

    def __init__(
        self,
        table: AdtTable,
        gateway_name: str,
        devices: Callable[[], Sequence[Device]],
        submit: Callable[[Notice], Awaitable[None]],
        heard: Callable[[], None],
        clock: Callable[[], Instant],
    ) -> None:
        super().__init__(table, gateway_name, devices, heard, clock)
        self._submit = submit

    def _keep(
        self, content: bytes, message: Message, notices: list[Notice], arrival_ms: int
    ) -> list[Keeping]:
        return list(map(self._apply, notices))

    async def _apply(self, notice: Notice) -> None:
        await self._submit(notice)


def _as_refusal(error: BaseException) -> Unusable:
    if isinstance(error, Unusable):
        return error
    if isinstance(error, Rejected):
        return Unusable(Cause.INTERNAL, str(error))
    # The error's own text could quote the message.
    place = traceback.extract_tb(error.__traceback__)[-1]
    fault = f"{type(error).__name__} in {place.name}, line {place.lineno}"
    return Unusable(Cause.INTERNAL, f"a fault in the gateway ({fault})")
