"""A live device for a command that also talks to an operator: as `run` reads it, with no journal.

The link runs in a thread, so the device is polled and timed while the command waits for a key.
"""

import asyncio
import hashlib
import os
import select
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Protocol, Self

from gateway.config._devices import Device
from gateway.config._profiles import Profiles
from gateway.diagnosis._openings import is_awaited, not_opened
from gateway.diagnosis._stand_in import device_from, spelled_out
from gateway.diagnosis._watch import Surveyor
from gateway.links._factory import run_link
from gateway.links._file import FILE_ENDED
from gateway.links._link import Port
from gateway.model._errors import UserError
from gateway.model._events import Group
from gateway.model._reports import Report
from gateway.model._resume import Resume, stream_token
from gateway.model._time import Instant
from gateway.service import _clock
from gateway.service._intake import TICK_S
from gateway.service._station import Station

#: Told what the device itself said, before the gateway judged it. Called in the link's thread.
Tap = Callable[[Report, Instant], None]


class Running(Protocol):
    @property
    def is_running(self) -> bool: ...


class _BenchStation(Station):
    def __init__(
        self, device: Device, profiles: Profiles, keep: Callable[[Group], None], tap: Tap | None
    ) -> None:
        def record(groups: list[Group]) -> None:
            for group in groups:
                keep(group)

        resume = Resume(stream_token(os.urandom(32)))
        # With no journal to wait for, a device is acknowledged at once.
        super().__init__(
            device, resume, _clock.now, record, lambda send: send(), surveyor=Surveyor(profiles)
        )
        self.failure: str | None = None
        self.ended = False
        self.digest = hashlib.sha256()  # of all that was received
        self.on_down: Callable[[], None] | None = None
        self._tap = tap
        self._ever_connected = False

    def connected(self, port: Port | None) -> None:
        self._ever_connected = True
        super().connected(port)

    def disconnected(self, reason: str) -> None:
        if reason == FILE_ENDED:
            self.flush()
            self.ended = True
        elif self._ever_connected or is_awaited(reason):
            super().disconnected(reason)
            if self.on_down:
                self.on_down()
        else:
            self.failure = not_opened(reason).message

    def _heard(self, data: bytes, characteristic: str | None, paused: bool, now: Instant) -> None:
        super()._heard(data, characteristic, paused, now)
        self.digest.update(data)

    def _judged(self, report: Report, groups: list[Group]) -> None:
        super()._judged(report, groups)
        if self._tap:
            self._tap(report, self._clock())


class LiveLink:
    """Use it in a `with`. Groups wait in order until `groups` or `waiting` takes them."""

    def __init__(self, link: str, profile: str, profiles: Profiles, tap: Tap | None = None) -> None:
        """`link` is as the user typed it. Raises UserError if it or `profile` is wrong."""
        self.link = spelled_out(link)
        self.device = device_from(profiles, profile=profile, link=self.link)
        self._queue: SimpleQueue[Group] = SimpleQueue()
        self.station = _BenchStation(self.device, profiles, self._queue.put, tap)
        self._stopping = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="link", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    @property
    def is_running(self) -> bool:
        """False once a file:// link has ended. Raises UserError if the link did not open."""
        if self._thread.is_alive():
            return True
        if self._error:
            raise self._error
        if self.station.failure:
            raise UserError(self.station.failure)
        return False

    def groups(self, for_s: float) -> Iterator[Group]:
        """Those that wait, then those that come within `for_s`."""
        until_s = _clock.now().monotonic_s + for_s
        while self.is_running and (left_s := until_s - _clock.now().monotonic_s) > 0:
            with suppress(Empty):
                yield self._queue.get(timeout=min(left_s, TICK_S))
        yield from self.waiting()

    def waiting(self) -> list[Group]:
        """What came since the last look. Drop it to read only from now on."""
        return [self._queue.get() for _ in range(self._queue.qsize())]

    def _work(self) -> None:
        try:
            asyncio.run(self._run())
        except Exception as error:  # for the command's thread to raise
            self._error = error

    async def _run(self) -> None:
        station = self.station
        link = asyncio.create_task(run_link(self.device, station))
        try:
            while not (self._stopping.is_set() or station.ended or station.failure):
                await asyncio.sleep(TICK_S)
                if link.done():
                    link.result()
                station.tick(_clock.now())
        finally:
            link.cancel()
            await asyncio.wait([link])
            station.flush()


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def ask(prompt: str, live: Running) -> str | None:
    """The operator's next line, or None if input or the link has ended."""
    print(prompt, end=" ", file=sys.stderr, flush=True)
    line = bytearray()
    # A byte at a time, since a buffer would hide the next answer from select.
    while live.is_running:
        if select.select([sys.stdin], [], [], TICK_S)[0]:
            byte = os.read(sys.stdin.fileno(), 1)
            if byte == b"\n" or (line and not byte):
                if not sys.stdin.isatty():
                    tell("")
                return line.decode(errors="replace").strip()
            if not byte:
                break
            line += byte
    tell("")
    return None
