"""HL7 v2 over MLLP: one message at a time, each awaiting its own acknowledgement."""

import asyncio
import logging
import re
import ssl
from dataclasses import dataclass

from gateway.config._addresses import Endpoint
from gateway.destinations._transport import Failed, Refused, Transport
from gateway.mappers._hl7v2 import Hl7Mapper
from gateway.model._events import Group

START, END = b"\x0b", b"\x1c\r"
MAX_ACK_BYTES = 1024 * 1024

_ACCEPTED = ("AA", "CA")
_REFUSED = ("AE", "AR", "CE", "CR")

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Ack:
    code: str
    message_id: str
    detail: str


def _parse_ack(frame: bytes) -> _Ack | None:
    """Leniently: receivers answer in any version, often with a header that is not valid."""
    segments = re.split(r"[\r\n\x0b\x1c]+", frame.decode(errors="replace"))
    for segment in segments:
        if segment.startswith("MSA") and len(fields := segment[4:].split(segment[3:4] or "|")) > 1:
            errors = [each for each in segments if each.startswith("ERR")]
            return _Ack(
                fields[0].strip(), fields[1].strip(), " ".join(fields[2:3] + errors).strip()
            )
    return None


class _HungUp(Failed):
    pass


class MllpTransport(Transport):
    def __init__(self, endpoint: Endpoint, timeout_s: float, mapper: Hl7Mapper) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._mapper = mapper
        self._tls = ssl.create_default_context() if endpoint.tls else None
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def send(self, groups: list[Group]) -> None:
        for group in groups:
            if message := self._mapper.message(group):
                frame, reused = START + message.encode() + END, self._streams is not None
                try:
                    await self._exchange(frame, group.id)
                except _HungUp:
                    if not reused:
                        raise
                    # Many receivers hang up when idle, or after each message.
                    self.reset()
                    await self._exchange(frame, group.id)

    def reset(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None

    async def _exchange(self, frame: bytes, message_id: str) -> None:
        async with asyncio.timeout(self._timeout_s):
            self._streams = self._streams or await asyncio.open_connection(
                self._endpoint.host, self._endpoint.port, ssl=self._tls, limit=MAX_ACK_BYTES
            )
        reader, writer = self._streams
        strays = 0
        try:
            async with asyncio.timeout(self._timeout_s):
                writer.write(frame)
                await writer.drain()
                while not self._settles(_parse_ack(await reader.readuntil(END[:1])), message_id):
                    strays += 1
        except TimeoutError:
            hint = " (answers came, but none had its id in MSA-2)" if strays else ""
            raise Failed(f"no acknowledgement within {self._timeout_s:g} s{hint}") from None
        except (asyncio.IncompleteReadError, ConnectionError):
            raise _HungUp("the receiver hung up without acknowledging") from None
        except asyncio.LimitOverrunError:
            raise Failed(f"an answer of over {MAX_ACK_BYTES} bytes") from None

    def _settles(self, ack: _Ack | None, message_id: str) -> bool:
        if ack and ack.code in _REFUSED:
            if ack.message_id == message_id:
                raise Refused(ack.code, ack.detail)
            log.warning(
                "port %d of %s sent %s for message %r, which is not awaiting an answer",
                *(self._endpoint.port, self._endpoint.host, ack.code, ack.message_id[:40]),
            )
        return ack is not None and ack.code in _ACCEPTED and ack.message_id == message_id
