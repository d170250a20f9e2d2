"""HL7 v2 over MLLP: one message at a time, each awaiting its own acknowledgement."""

import asyncio
from collections import deque

from gateway.config._addresses import Endpoint
from gateway.destinations._acks import Ack
from gateway.destinations._mllp_connection import Connection, HungUp
from gateway.destinations._tls import ClientContext, explain
from gateway.destinations._transport import Refused, Rejected, Transport, Unavailable, Unreached
from gateway.mappers._er7 import MLLP_END, MLLP_START
from gateway.mappers._hl7v2 import Hl7Mapper
from gateway.model._events import Group

_MAX_LATE_REFUSALS = 10_000


def _refusal(ack: Ack) -> Refused:
    # Receivers answer these when they are down or full too, whatever the message holds.
    return (Rejected if ack.code in ("AR", "CR", "CE") else Refused)(ack.code, ack.detail)


class MllpTransport(Transport):
    late_refusals: deque[tuple[str, Refused]]

    def __init__(
        self, endpoint: Endpoint, timeout_s: float, mapper: Hl7Mapper, tls: ClientContext | None
    ) -> None:
        self.late_refusals = deque(maxlen=_MAX_LATE_REFUSALS)
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._mapper = mapper
        self._tls = tls
        self._connection: Connection | None = None

    async def send(self, groups: list[Group]) -> str | None:
        (group,) = groups
        if not (message := self._mapper.message(group)):
            return None
        ack = await self._exchange(MLLP_START + message.encode() + MLLP_END, group.id)
        if ack.refuses:
            raise _refusal(ack)
        return ack.code

    def reset(self) -> None:
        if self._connection:
            self._connection.abort()
        self._connection = None
        if self._tls:
            self._tls.forget()

    async def _exchange(self, frame: bytes, message_id: str) -> Ack:
        if self._connection and not self._connection.failure:
            try:
                return await self._connection.exchange(frame, message_id, self._timeout_s)
            except HungUp:  # as many receivers do when idle, or after each message
                try:
                    connection = await self._connect()
                except Unreached as error:  # but the first copy may have arrived
                    raise Unavailable(str(error)) from None
        else:
            connection = await self._connect()
        self.check_patients()
        return await connection.exchange(frame, message_id, self._timeout_s)

    async def _connect(self) -> Connection:
        context = await self._tls.get() if self._tls else None
        connection = Connection(bool(self._tls), self._note_late_refusal)
        try:
            async with asyncio.timeout(self._timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection, self._endpoint.host, self._endpoint.port, ssl=context
                )
        except OSError as error:
            raise Unreached(explain(error, bool(self._tls))) from None
        self._connection = connection
        return connection

    def _note_late_refusal(self, ack: Ack) -> None:
        self.late_refusals.append((ack.message_id[:200], _refusal(ack)))
