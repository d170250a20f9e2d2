"""HTTP exchanges, limited in time and size. No error repeats anything sent or received.

It follows no redirect, keeps no cookie, logs no URL and takes no proxy from the environment.
"""

import asyncio
import math
import re
import time
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import orjson

from gateway.config._security import TlsTable
from gateway.destinations._http_answers import MAX_ANSWER_BYTES, AnswerReader, NotHttp, TooLong
from gateway.destinations._http_connection import Connection
from gateway.destinations._tls import HANG_UP_HINT, ClientContext, explain
from gateway.destinations._transport import Failed, Unavailable, Unreached

_KEEP_ALIVE_S = 4.0  # many servers hang up after five
_NEXT_ADDRESS_S = 0.25  # RFC 8305, 5
_LEGAL_IN_TARGET = "%/?:@!$&'()*+,;=[]|"
_FIELDS = re.compile(r"(?:[A-Za-z-]+: [ -~]*\r\n)*")


class Silent(Unavailable):
    """The request left, and no whole answer came in time."""


@dataclass(slots=True, repr=False)
class Answer:
    status: int
    headers: dict[str, str]  # by name in lower case
    content: bytes
    json: Any  # None unless the content is JSON

    @property
    def is_html(self) -> bool:
        start = self.content[:200].lstrip().lower()
        is_declared = "html" in self.headers.get("content-type", "")
        looks_so = start.startswith((b"<!doctype", b"<html"))
        return looks_so or (is_declared and bool(start) and self.json is None)

    @property
    def retry_after_s(self) -> float | None:
        if not (text := self.headers.get("retry-after", "").strip()):
            return None
        if text.replace(".", "", 1).isdecimal():
            return float(text)
        if (then_s := _epoch_s(text)) is None:
            return None
        # By the server's own clock, which may not agree with ours.
        return max(0.0, then_s - (_epoch_s(self.headers.get("date", "")) or time.time()))


def _epoch_s(http_date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(http_date)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class _Origin(NamedTuple):
    tls: bool
    host: str
    port: int


@lru_cache(maxsize=64)
def _addressed(method: str, url: str) -> tuple[_Origin, str]:
    """With the request's first lines. Raises ValueError."""
    parts = urlsplit(url)
    tls, host = parts.scheme == "https", (parts.hostname or "").encode("idna").decode()
    usual_port = 443 if tls else 80
    port = parts.port or usual_port
    authority = (f"[{host}]" if ":" in host else host) + (f":{port}" if port != usual_port else "")
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    lines = (
        f"{method} {quote(target, _LEGAL_IN_TARGET)} HTTP/1.1\r\nHost: {authority}\r\n"
        "Accept-Encoding: identity\r\nUser-Agent: vitalgate\r\n"
    )
    return _Origin(tls, host, port), lines


@lru_cache(maxsize=16)
def _field_lines(fields: tuple[tuple[str, str], ...]) -> str:
    """Raises ValueError."""
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields)
    if not _FIELDS.fullmatch(lines) or lines.count("\n") != len(fields):
        raise ValueError
    return lines


class Http:
    """Has as many connections as there are exchanges at once."""

    def __init__(self, tls: TlsTable, timeout_s: float) -> None:
        self._files = tls.files
        self._context = ClientContext(tls)
        self._timeout_s = timeout_s
        self._idle: defaultdict[_Origin, list[Connection]] = defaultdict(list)  # newest last
        self._versions: list[tuple[int, int, int]] = []  # of the files that those were made with
        self._has_answered: set[_Origin] = set()
        self._answered_s = -math.inf
        self._was_broken = False

    @property
    def is_unbroken(self) -> bool:
        """Whether the server answered a moment ago, and no connection has failed or been hung up
        on unannounced since `forget_breaks`."""
        for idle in self._idle.values():
            if idle and not idle[-1].is_usable:
                self._discard(idle.pop())
        return not self._was_broken and time.monotonic() - self._answered_s <= _KEEP_ALIVE_S

    def forget_breaks(self) -> None:
        for idle in self._idle.values():  # or each would tell of the same break
            for connection in [each for each in idle if not each.is_usable]:
                idle.remove(connection)
                connection.abort()
        self._was_broken = False

    async def exchange(
        self, method: str, url: str, headers: dict[str, str], content: bytes | None = None
    ) -> Answer:
        """Raises Unavailable, or Unreached if the request did not leave."""
        try:
            origin, head = _addressed(method, url)
            head += _field_lines(tuple(headers.items()))
        except ValueError:
            raise Unreached("the address or a header cannot be written in HTTP") from None
        head += "\r\n" if content is None else f"Content-Length: {len(content)}\r\n\r\n"
        connection = self._reusable(origin) or await self._connect(origin)
        try:
            reader = await connection.exchange(head.encode() + (content or b""), self._timeout_s)
            body = _content(reader)
        except BaseException as error:
            connection.abort()
            self._was_broken = True
            may_expect_tls = not origin.tls and origin not in self._has_answered
            raise _explained(error, may_expect_tls) from None
        self._has_answered.add(origin)
        self._answered_s = connection.answered_s = time.monotonic()
        if reader.is_last:
            connection.abort()
        else:
            self._idle[origin].append(connection)
        try:
            parsed = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
        except orjson.JSONDecodeError:
            parsed = None
        return Answer(reader.status, reader.headers, body, parsed)

    def close(self) -> None:
        for idle in self._idle.values():
            while idle:
                idle.pop().abort()

    def _reusable(self, origin: _Origin) -> Connection | None:
        if self._files:
            self._follow_certificates()
        idle, oldest_s = self._idle[origin], time.monotonic() - _KEEP_ALIVE_S
        while idle and idle[0].answered_s < oldest_s:
            idle.pop(0).abort()
        while idle:
            if (connection := idle.pop()).is_usable:
                return connection
            self._discard(connection)
        return None

    def _follow_certificates(self) -> None:
        versions = []
        for path in self._files:
            with suppress(OSError):
                status = path.stat()
                versions.append((status.st_ino, status.st_mtime_ns, status.st_size))
        if versions != self._versions:
            self._versions = versions
            self._context.forget()
            self.close()

    async def _connect(self, origin: _Origin) -> Connection:
        context = await self._context.get() if origin.tls else None
        connection = Connection(self._note_hang_up)
        try:
            async with asyncio.timeout(self._timeout_s):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection,
                    origin.host,
                    origin.port,
                    ssl=context,
                    happy_eyeballs_delay=_NEXT_ADDRESS_S,
                )
        except OSError as error:
            self._was_broken = True
            raise Unreached(explain(error, tls=False)) from None
        return connection

    def _discard(self, connection: Connection) -> None:
        self._note_hang_up(connection)
        connection.abort()

    def _note_hang_up(self, connection: Connection) -> None:
        """One that has long been idle says nothing of a restart."""
        self._was_broken |= time.monotonic() - connection.answered_s <= _KEEP_ALIVE_S


def _content(reader: AnswerReader) -> bytes:
    if reader.headers.get("content-encoding", "").lower() != "gzip":
        return bytes(reader.content)
    unpacked = zlib.decompressobj(31).decompress(reader.content, MAX_ANSWER_BYTES + 1)
    if len(unpacked) > MAX_ANSWER_BYTES:
        raise TooLong
    return unpacked


def _explained(error: BaseException, may_expect_tls: bool) -> BaseException:
    """For a request that has left."""
    if isinstance(error, TooLong):
        return Failed(f"the answer is over {MAX_ANSWER_BYTES >> 20} MiB")
    hint = f" ({HANG_UP_HINT[False]})" if may_expect_tls else ""
    if isinstance(error, NotHttp | zlib.error):
        return Unavailable(f"the connection closed without a whole HTTP answer{hint}")
    if isinstance(error, ConnectionError):
        return Unavailable(explain(error, tls=False) + hint)
    if isinstance(error, OSError):
        kind = Silent if isinstance(error, TimeoutError) else Unavailable
        return kind(explain(error, tls=False))
    return error
