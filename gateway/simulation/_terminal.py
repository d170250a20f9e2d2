"""A simulated device behind a pseudo-terminal, which a gateway opens as a serial port."""

import asyncio
import os
import select
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from gateway.model._errors import UserError
from gateway.simulation._simulator import SimulatedDevice, perform

_POLL_S = 0.02  # the system gives no event when a terminal is opened
_SETTLE_S = 0.1  # a host empties its port just after opening it


class Terminal:
    """The device is on only while a host has the port open, so nothing piles up for the next."""

    def __init__(self) -> None:
        self._descriptor, host_end = os.openpty()
        tty.setraw(host_end)
        self.path = Path(os.ttyname(host_end))
        os.close(host_end)
        os.set_blocking(self._descriptor, False)

    def close(self) -> None:
        os.close(self._descriptor)

    async def serve(self, switch_on: Callable[[], SimulatedDevice]) -> NoReturn:
        while True:
            if not self._has_host():
                await asyncio.sleep(_POLL_S)
                continue
            await asyncio.sleep(_SETTLE_S)
            await perform(switch_on(), self._read, self._write)
            self._drop_unread()

    def _has_host(self) -> bool:
        poll = select.poll()
        poll.register(self._descriptor, select.POLLHUP)
        return not poll.poll(0)

    def _drop_unread(self) -> None:
        with suppress(OSError):  # the next host may already hold the port for itself
            host_end = os.open(self.path, os.O_RDWR | os.O_NOCTTY)
            termios.tcflush(host_end, termios.TCIFLUSH)
            os.close(host_end)

    async def _read(self) -> bytes:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        while True:
            try:
                return os.read(self._descriptor, 4096)
            except BlockingIOError:
                readable.clear()
            except OSError:  # the host has closed its end
                return b""
            loop.add_reader(self._descriptor, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(self._descriptor)

    async def _write(self, data: bytes) -> None:
        with suppress(OSError):  # a host that does not read loses bytes, as on a real port
            os.write(self._descriptor, data)


@contextmanager
def linked(name: Path, terminal: Path) -> Iterator[None]:
    """Replaces nothing but a link to a terminal that has gone, as a killed simulator leaves."""
    if name.is_symlink():
        target = name.readlink()
        if target == terminal or (target.parent == terminal.parent and not target.exists()):
            name.unlink()
    try:
        name.symlink_to(terminal)
    except FileExistsError:
        raise UserError(f"{name}: already exists; remove it or choose another name") from None
    except OSError as error:
        raise UserError(f"{name}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(OSError):
            if name.readlink() == terminal:
                name.unlink()
