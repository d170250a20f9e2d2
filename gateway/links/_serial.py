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


async def serve_serial(address: SerialAddress, sink: Sink) -> str:
    loop = asyncio.get_running_loop()
    ended: asyncio.Future[str] = loop.create_future()
    # In a thread: opening a Bluetooth serial port can take seconds.
    port = await asyncio.to_thread(_open, address)
    descriptor = port.fileno()

    def read() -> None:
        try:
            data, reason = os.read(descriptor, 4096), "the port has gone"
        except BlockingIOError:
            return
        except OSError as error:
            data, reason = b"", describe(error)
        if data:
            sink.received(data)
        elif not ended.done():
            ended.set_result(f"{address.port}: {reason}")

    with port:
        if greeting := sink.connected():
            os.write(descriptor, greeting)
        loop.add_reader(descriptor, read)
        try:
            return await ended
        finally:
            loop.remove_reader(descriptor)
