"""One sender's connection: frames in, and their answers out in the same order."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple

from gateway.feed._framing import Frame, Framer

IDLE_S = 24 * 3600.0  # a small hospital's feed is quiet all night
FRAME_S = 60.0  # from a frame's first byte to its last; also for a sender to take an answer
MAX_UNANSWERED = 64

_READ_BYTES = 16384
# A web page can make a browser post a frame to any port, even on loopback.
_HTTP = re.compile(rb"[A-Z]{3,7} [/*]")
_TLS = b"\x16\x03"


class Answer(NamedTuple):
    data: bytes
    is_asked_for: bool = True


class HangUp(Exception):
    """The connection ends, for a reason that may be logged."""


class Connection:
    """`take` acts on a frame at once, and gives what to await for its answer."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        take: Callable[[Frame], Awaitable[Answer]],
        complain: Callable[[str], None],
    ) -> None:
        self._reader = reader
        self._writer = writer
        self._take = take
        self._complain = complain
        self._answers: asyncio.Queue[Awaitable[Answer] | None] = asyncio.Queue(MAX_UNANSWERED)

    async def serve(self) -> None:
        """Raises HangUp or OSError."""
        reading = asyncio.create_task(self._read())
        try:
            while answer := await self._answers.get():
                await self._write(await asyncio.shield(answer))
            await reading
        finally:
            reading.cancel()
            with suppress(asyncio.CancelledError, HangUp, OSError):
                await reading

    async def _read(self) -> None:
        try:
            await self._read_frames()
        except Exception:
            await self._answers.put(None)
            raise
        await self._answers.put(None)

    async def _read_frames(self) -> None:
        framer, loop = Framer(), asyncio.get_running_loop()
        deadline_s = loop.time() + IDLE_S
        while data := await self._receive(deadline_s, framer.inside):
            if not framer.started and (_HTTP.match(data) or data.startswith(_TLS)):
                raise HangUp("it speaks HTTP, or TLS while adt.tls is not set")
            before, strays = (framer.started, framer.inside), framer.strays
            for frame in framer.feed(data):
                await self._answers.put(self._take(frame))
                await asyncio.sleep(0)  # a burst must not keep the devices waiting
            if framer.strays > strays:
                self._complain("bytes that are not in a whole MLLP frame (0B ... 1C 0D)")
            if (framer.started, framer.inside) != before:
                deadline_s = loop.time() + (FRAME_S if framer.inside else IDLE_S)
            await asyncio.sleep(0)
        if framer.inside:
            raise HangUp("it hung up in the middle of a message")

    async def _receive(self, deadline_s: float, in_frame: bool) -> bytes:
        limit = asyncio.timeout_at(deadline_s)
        with suppress(TimeoutError):
            async with limit:
                data = await self._reader.read(_READ_BYTES)
            if asyncio.get_running_loop().time() < deadline_s:
                return data
        if in_frame:
            raise HangUp(f"a message was not complete within {FRAME_S:g} s")
        raise HangUp(f"no message for {IDLE_S / 3600:g} h")

    async def _write(self, answer: Answer) -> None:
        transport = self._writer.transport
        # A sender that asks for no answers may never read any.
        if transport.is_closing() or (
            not answer.is_asked_for and transport.get_write_buffer_size()
        ):
            return
        self._writer.write(answer.data)
        try:
            async with asyncio.timeout(FRAME_S):
                await self._writer.drain()
        except TimeoutError:
            raise HangUp(f"it took no acknowledgement for {FRAME_S:g} s") from None
        except ConnectionError:
            return  # what it sent before it left is still read
