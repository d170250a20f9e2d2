"""A serial port, read from the event loop."""

import asyncio
import errno
import os
import termios

import serial

from gateway.config._addresses import SerialAddress
from gateway.links._link import Sink
from gateway.model._errors import describe

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_ADVICE = {
    errno.ENOENT: "no such port; is the adapter plugged in?",
    errno.EACCES: "permission denied; add the gateway's user to the port's group, often dialout",
    errno.EAGAIN: "another program has the port",
    errno.EBUSY: "another program has the port",
}


def _open(address: SerialAddress) -> serial.Serial:
    """Opening discards what the port has buffered, whose age is unknown."""
    line = address.line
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
        advice = _ADVICE.get(getattr(error, "errno", 0)) or describe(error)
        raise OSError(f"{address.port}: {advice}") from None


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
