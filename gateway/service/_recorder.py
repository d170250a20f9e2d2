"""Writes down everything that passes a link, while a station may do the talking."""

import asyncio
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from gateway.config._devices import Device
from gateway.config._profiles import Profiles
from gateway.config._recordings import Entry, Header, Kind
from gateway.diagnosis._catalogue import line_of
from gateway.diagnosis._openings import is_awaited, not_opened
from gateway.diagnosis._watch import Surveyor
from gateway.links._factory import run_link
from gateway.links._file import FILE_ENDED
from gateway.links._link import Port
from gateway.model._errors import UserError, describe
from gateway.model._resume import Resume
from gateway.service import _clock
from gateway.service._intake import TICK_S
from gateway.service._station import Station

_OWNER_ONLY = 0o600  # it holds a patient's numbers
_SYNC_EVERY_TICKS = 5


@contextmanager
def new_file(path: Path) -> Iterator[FileIO]:
    try:
        file = FileIO(path, "x", opener=lambda name, flags: os.open(name, flags, _OWNER_ONLY))
    except FileExistsError:
        raise UserError(f"{path}: already exists; choose another name") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    with file:
        with suppress(OSError):  # not every file system can sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        yield file


class _NotedPort:
    def __init__(self, port: Port, note: Callable[[bytes, str | None], bool]) -> None:
        self._port = port
        self._note = note

    def send(self, data: bytes, characteristic: str | None = None) -> None:
        if self._note(data, characteristic):
            self._port.send(data, characteristic)

    def hang_up(self, reason: str) -> None:
        self._port.hang_up(reason)


class Recorder:
    def __init__(self, file: FileIO, device: Device, link: str, profiles: Profiles | None) -> None:
        """Without `profiles`, the device's profile is only a stand-in, and nothing is decoded."""
        self.received_bytes = self.sent_bytes = 0
        self.ever_connected = False
        self._file = file
        self._device = device
        self._started = _clock.now()
        self._station = profiles and Station(
            device,
            Resume(""),
            _clock.now,
            lambda _: None,
            self._once_on_disk,
            surveyor=Surveyor(profiles),
        )
        self._down_reason: str | None = None
        self._failure: str | None = None
        self._ended = False
        self._unsynced = False
        line, profile = line_of(device.link), device.spec.source.profile if profiles else None
        self._write(Header(self._started.wall_ms, link, line, profile, device.listen_only).text)

    async def run(self) -> None:
        """Until cancelled, or a file:// link ends. Raises UserError if it cannot go on."""
        link = asyncio.create_task(run_link(self._device, self))
        ticks = 0
        try:
            while not (self._ended or self._failure):
                await asyncio.sleep(TICK_S)
                if link.done():
                    link.result()
                if self._station:
                    self._station.tick(_clock.now())
                if not (ticks := (ticks + 1) % _SYNC_EVERY_TICKS):
                    self._sync()
        finally:
            link.cancel()
            await asyncio.wait([link])  # it may have last values to hand on
            self._note(Kind.END)
            self._sync()
            if self._failure:
                raise UserError(self._failure) from None

    def connected(self, port: Port | None) -> None:
        self.ever_connected, self._down_reason = True, None
        self._note(Kind.UP)
        if self._station:
            self._station.connected(port and _NotedPort(port, self._note_sending))

    def received(self, data: bytes, characteristic: str | None = None) -> None:
        self._note(Kind.RECEIVED, data, characteristic)
        if self._station:
            self._station.received(data, characteristic)

    def disconnected(self, reason: str) -> None:
        if reason == FILE_ENDED:
            self._ended = True
        elif not self.ever_connected and not is_awaited(reason):
            self._failure = self._failure or not_opened(reason).message
        elif reason != self._down_reason:
            self._down_reason = reason
            self._note(Kind.DOWN, reason=reason)
            if self._station:
                self._station.disconnected(reason)

    def _once_on_disk(self, acknowledge: Callable[[], None]) -> None:
        """A device may erase what is acknowledged."""
        self._sync()
        acknowledge()

    def _note_sending(self, data: bytes, characteristic: str | None) -> bool:
        """Whether it may be sent. Nothing is, once the disk has failed."""
        self._note(Kind.SENT, data, characteristic)
        return not self._failure

    def _note(
        self, kind: Kind, data: bytes = b"", characteristic: str | None = None, reason: str = ""
    ) -> None:
        self.received_bytes += len(data) if kind is Kind.RECEIVED else 0
        self.sent_bytes += len(data) if kind is Kind.SENT else 0
        elapsed_s = _clock.now().monotonic_s - self._started.monotonic_s
        self._write(Entry(elapsed_s, kind, data, characteristic, reason).text)

    def _write(self, text: str) -> None:
        self._unsynced, rest = True, text.encode()
        with self._noting_failure():
            while rest and not self._failure:
                rest = rest[self._file.write(rest) :]

    def _sync(self) -> None:
        if self._unsynced:
            self._unsynced = False
            with self._noting_failure():
                os.fsync(self._file.fileno())

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or f"{self._file.name}: {describe(error)}"
