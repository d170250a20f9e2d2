"""One MLLP connection. It listens between messages too, since a second answer may come then."""

import asyncio
import ssl
from collections.abc import Callable

from gateway.destinations._acks import MAX_ACK_BYTES, Ack, AckReader, TooLong
from gateway.destinations._reply import Reply
from gateway.destinations._tls import HANG_UP_HINT, explain
from gateway.destinations._transport import Failed, Unavailable

_QUIET_S = 0.25  # ends an answer that has no frame


class HungUp(Failed):
    pass


class Connection(asyncio.Protocol):
    def __init__(self, tls: bool, on_late_refusal: Callable[[Ack], None]) -> None:
        self.failure: Unavailable | None = None
        self._tls = tls
        self._on_late_refusal = on_late_refusal
        self._reader = AckReader()
        self._quiet: asyncio.TimerHandle | None = None
        self._settled: Reply[None] = Reply()
        self._awaited_id: str | None = None
        self._answer: Ack | None = None
        self._hint = ""
        self._has_answered = False

    async def exchange(self, frame: bytes, message_id: str, timeout_s: float) -> Ack:
        self._awaited_id, self._answer, self._hint = message_id, None, ""
        try:
            if not self.failure:
                self._transport.write(frame)
                await self._settled.expect(timeout_s)
        except TimeoutError:
            self._pause()
        finally:
            self._awaited_id = None
        if self._answer:
            return self._answer
        raise self.failure or Failed(f"no acknowledgement within {timeout_s:g} s{self._hint}")

    def abort(self) -> None:
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        self._hint = self._hint or " (bytes came, but no whole answer)"
        if self._quiet:
            self._quiet.cancel()
        try:
            self._take(self._reader.feed(data))
        except TooLong:
            self._fail(Failed(f"an answer of over {MAX_ACK_BYTES} bytes"))
            self.abort()
            return
        if self._reader.awaits_pause:
            self._quiet = asyncio.get_running_loop().call_later(_QUIET_S, self._pause)

    def connection_lost(self, error: Exception | None) -> None:
        self._pause()
        if isinstance(error, ssl.SSLError):  # TLS 1.3 turns a client down after the handshake
            self._fail(Unavailable(explain(error, tls=True)))
        hint = "" if self._has_answered else f" ({HANG_UP_HINT[self._tls]})"
        self._fail(HungUp(f"the receiver hung up without acknowledging{hint}"))
        self._settled.close()

    def _fail(self, failure: Unavailable) -> None:
        self.failure = self.failure or failure
        self._settled.give(None)

    def _pause(self) -> None:
        self._take(self._reader.pause(self._awaited_id))

    def _take(self, acks: list[Ack]) -> None:
        for ack in acks:
            self._has_answered = True
            if ack.message_id == self._awaited_id and (ack.accepts or ack.refuses):
                self._answer, self._awaited_id = ack, None
                self._settled.give(None)
                continue
            if ack.message_id == self._awaited_id:
                self._hint = " (its answer had an unknown code in MSA-1)"
            else:
                self._hint = " (answers came, but none had its id in MSA-2)"
            if ack.refuses:
                self._on_late_refusal(ack)
