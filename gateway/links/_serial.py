"""A serial port, read from the event loop."""

import asyncio
import errno
import grp
import os
import stat
import termios
from contextlib import suppress
from pathlib import Path

import serial

from gateway.config._addresses import SerialAddress
from gateway.config._profiles import Line
from gateway.links._link import Sink
from gateway.model._errors import describe

NO_SUCH_PORT = "no such port"
NO_PERMISSION = "permission denied"
PORT_IN_USE = "another program has the port"

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


def _advice(port: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return (
            f"{NO_SUCH_PORT}; is the adapter plugged in? `vitalgate probe --scan` lists the ports"
        )
    if number in (errno.EACCES, errno.EPERM):
        return f"{NO_PERMISSION}; {_how_to_be_allowed(port)}"
    if number in (errno.EAGAIN, errno.EBUSY):
        return f"{PORT_IN_USE}; stop it, be it a gateway or a terminal. `fuser -v {port}` names it"
    if os.strerror(errno.ENOTTY) in str(error):
        return "not a serial port; a capture is a link like file://capture.bin"
    return describe(error)


def _how_to_be_allowed(port: str) -> str:
    with suppress(OSError, KeyError):
        status = Path(port).stat()
        if status.st_gid and status.st_mode & stat.S_IRGRP:
            group = grp.getgrgid(status.st_gid).gr_name
            return f"add the user to the port's group (`usermod -aG {group} USER`) and log in again"
    return "add the gateway's user to the port's group, often dialout, and log in again"


def _open(address: SerialAddress) -> serial.Serial:
    """Opening discards what the port has buffered, whose age is unknown."""
    line = address.line
    if os.path.realpath(address.port).startswith("/dev/pts/"):
        line = Line(baud=line.baud)  # a pseudo-terminal refuses parity and 7 bits
    try:
        return serial.Serial(
            address.port,
            line.baud,
            line.data_bits,
            _PARITIES[line.parity],
            line.stop_bits,
            timeout=0,
            write_timeout=0,
            exclusive=True,
        )
    except (OSError, ValueError, termios.error) as error:
        raise OSError(f"{address.port}: {_advice(address.port, error)}") from None


class _SerialPort:
    def __init__(self, name: str, descriptor: int, sink: Sink) -> None:
        self._name = name
        self._descriptor = descriptor
        self._sink = sink
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    def read(self) -> None:
        try:
            data, reason = os.read(self._descriptor, 4096), "the port has gone"
        except BlockingIOError:
            return
        except OSError as error:
            data, reason = b"", describe(error)
        if data:
            self._sink.received(data)
        else:
            self.hang_up(reason)

    def send(self, data: bytes, characteristic: str | None = None) -> None:
        """Commands are a few bytes, so a port that cannot take them is stuck."""
        try:
            if not self.ended.done() and os.write(self._descriptor, data) < len(data):
                self.hang_up("the port takes no more")
        except OSError as error:
            self.hang_up(describe(error))

    def hang_up(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(f"{self._name}: {reason}")


async def serve_serial(address: SerialAddress, sink: Sink) -> str:
    loop = asyncio.get_running_loop()
    # In a thread: opening a Bluetooth serial port can take seconds.
    with await asyncio.to_thread(_open, address) as opened:
        port = _SerialPort(address.port, opened.fileno(), sink)
        sink.connected(port)
        loop.add_reader(opened.fileno(), port.read)
        try:
            return await port.ended
        finally:
            loop.remove_reader(opened.fileno())
