"""One connection to a broker. It never pings: its owner must publish within `_KEEPALIVE_S`."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from gateway.config._addresses import Endpoint
from gateway.destinations import _mqtt_packets as packets
from gateway.destinations._mqtt_packets import NotMqtt, Version
from gateway.destinations._reply import Reply
from gateway.destinations._tls import HANG_UP_HINT, explain
from gateway.destinations._transport import Refused, Unavailable, Unreached
from gateway.mappers._mqtt import Publication

_KEEPALIVE_S = 15  # the broker sends the last will after one and a half times this
_CONNECT_TIMEOUT_S = 5.0
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)


class WrongVersion(Unavailable):
    """The broker refused this version of MQTT, or hung up on it without a word."""


class QuotaExceeded(Unavailable):
    pass


class Connection(asyncio.Protocol):
    def __init__(self, client_id: str, version: Version, timeout_s: float, in_flight: int) -> None:
        self._client_id = client_id
        self._version = version
        self._timeout_s = timeout_s
        self._in_flight = in_flight  # at most; the broker may allow fewer
        self._transport: asyncio.Transport | None = None
        self._tls = self._is_welcome = False
        self._unread = b""
        self._packet_id = 0
        self._unsent: Iterator[Publication] | None = None
        self._properties = b""
        self._awaited: set[int] = set()
        self._round = 0  # acknowledgements still due within the present time limit
        self._before_more: Callable[[], None] = lambda: None
        self._settled: Reply[None] = Reply()
        self._failure: Unavailable | None = None
        self._objection: Exception | None = None  # ends this `publish`, but not the connection

    async def open(
        self,
        endpoint: Endpoint,
        will: Publication,
        context: ssl.SSLContext | None,
        login: tuple[str, str] | None,
    ) -> None:
        self._tls = context is not None
        greeting = packets.connect(self._version, self._client_id, _KEEPALIVE_S, will, login)
        try:
            async with asyncio.timeout(min(self._timeout_s, _CONNECT_TIMEOUT_S)):
                transport, _ = await asyncio.get_running_loop().create_connection(
                    lambda: self, endpoint.host, endpoint.port, ssl=context
                )
        except OSError as error:
            raise Unreached(explain(error, self._tls)) from None
        self.check()
        transport.write(greeting)
        await self._settled.expect(self._timeout_s)

    async def publish(
        self,
        publications: Iterable[Publication],
        expiry_s: int | None = None,
        before_more: Callable[[], None] = lambda: None,
    ) -> None:
        """Takes more as the broker makes room, so that both work at once.

        What that or `before_more` raises holds back the rest, and is raised here.
        """
        self.check()
        self._properties = packets.properties(self._version, expiry_s)
        self._unsent, self._before_more = iter(publications), before_more
        self._objection, self._round = None, self._in_flight
        settled = self._settled.expect(self._timeout_s)
        self._go_on()
        try:
            await settled
        finally:
            self._unsent = None

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def disconnect(self) -> None:
        """Politely, so that the broker discards the last will."""
        if self._transport:
            self._transport.write(packets.GOODBYE)

    def abort(self) -> None:
        self._fail(Unavailable("the broker hung up"))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport, self._socket = transport, transport.get_extra_info("socket")

    def data_received(self, data: bytes) -> None:
        try:
            found, self._unread = packets.split(self._unread + data)
            for kind, body in found:
                if kind == packets.PUBACK and self._is_welcome:
                    self._take_acknowledgement(body)
                elif kind == packets.CONNACK and not self._is_welcome:
                    self._take_welcome(packets.welcome(self._version, body))
                elif kind == packets.DISCONNECT:
                    self.connection_lost(None)
                else:
                    raise NotMqtt
        except NotMqtt:
            self._fail(Unavailable("the answer is not MQTT"))
        if self._is_welcome:
            self._go_on()
        if self._awaited and self._transport and _QUICK_ACK:
            # Mosquitto holds its next answers back until TCP has acknowledged these: 40 ms.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)

    def connection_lost(self, error: Exception | None) -> None:
        if self._is_welcome:
            self.abort()
        elif isinstance(error, ssl.SSLError):  # TLS 1.3 turns a client down after the handshake
            self._fail(Unreached(explain(error, tls=True)))
        else:
            self._fail(WrongVersion(f"the broker hung up ({HANG_UP_HINT[self._tls]})"))

    def _go_on(self) -> None:
        """From the loop's own callback, since waking the sender would cost a turn of the loop."""
        awaited = self._awaited
        room = self._in_flight - len(awaited)
        # Topping up after each answer would fall into step with the broker, a packet at a time.
        if self._unsent and room >= len(awaited) and not self._objection and self._transport:
            try:
                self._before_more()
                self._transport.write(self._next_packets(self._unsent, room))
            except Exception as error:
                self._objection = error
        if not awaited and self._objection:
            self._settled.fail(self._objection)
        elif not awaited:
            self._settled.give(None)
        elif self._round <= 0:
            self._round = self._in_flight
            self._settled.allow(self._timeout_s)

    def _next_packets(self, unsent: Iterator[Publication], most: int) -> bytes:
        found = {}
        for each in islice(unsent, most):
            self._packet_id = packet_id = self._packet_id % packets.MAX_PACKET_ID + 1
            found[packet_id] = packets.publish(each, packet_id, self._properties)
        if len(found) < most:
            self._unsent = None
        self._awaited.update(found)
        return b"".join(found.values())

    def _take_welcome(self, welcome: packets.Welcome) -> None:
        if (reason := welcome.reason).is_failure:
            kind = WrongVersion if reason.value == packets.UNSUPPORTED_VERSION else Unavailable
            self._fail(kind(f"the broker refused the connection: {reason}"))
        else:
            self._is_welcome = True
            self._in_flight = max(1, min(self._in_flight, welcome.receive_maximum))

    def _take_acknowledgement(self, body: bytes) -> None:
        if len(body) < 2:
            raise NotMqtt
        if len(body) > 2 and body[2] >= packets.FIRST_FAILURE:
            words = packets.refusal_words(body[2])
            if body[2] == packets.QUOTA_EXCEEDED:
                self._fail(QuotaExceeded(f"the broker says: {words}"))
            self._objection = self._objection or Refused(words)
        self._awaited.discard(body[0] << 8 | body[1])
        self._round -= 1

    def _fail(self, failure: Unavailable) -> None:
        self._failure = self._failure or failure
        self._settled.fail(self._failure)
        self._settled.close()
        if self._transport:
            self._transport.abort()
        self._transport = None
