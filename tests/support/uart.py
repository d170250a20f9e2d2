"""What a serial port makes of a line that runs at another rate than its own."""

import asyncio
import os
import termios
from contextlib import asynccontextmanager, suppress

from tests.support.running import terminal

_BAUDS = {
    getattr(termios, name): int(name[1:])
    for name in dir(termios)
    if name[1:].isdigit() and name[0] == "B"
}


def resampled(data, sent_baud, read_baud):
    """8N1 without gaps. It waits for a falling edge, then samples the middle of each bit."""
    levels = [level for byte in data for level in (0, *(byte >> n & 1 for n in range(8)), 1)]
    bit, heard, edge = sent_baud / read_baud, bytearray(), 0

    def level(at):
        return levels[int(at)] if at < len(levels) else 1

    while edge < len(levels):
        if levels[edge] or (edge and not levels[edge - 1]) or level(edge + bit / 2):
            edge += 1
            continue
        heard.append(sum(level(edge + (n + 1.5) * bit) << n for n in range(8)))
        edge = int(edge + 9.5 * bit) + 1
    return bytes(heard)


class Wire:
    def __init__(self, device, path):
        self.device, self.path = device, path
        self.bauds = []  # that the port has been set to, in order
        self.commands = b""

    @property
    def baud(self):
        return _BAUDS[termios.tcgetattr(self.device)[4]]


@asynccontextmanager
async def serial_device(baud, speak):
    """A pseudo-terminal that minds its rate. `speak(commands)` gives its bytes for each 20 ms."""

    async def run():
        while True:
            with suppress(BlockingIOError):
                wire.commands += resampled(os.read(device.fileno(), 999), wire.baud, baud)
            if wire.bauds[-1:] != [wire.baud]:
                wire.bauds.append(wire.baud)
            device.write(resampled(speak(wire.commands), baud, wire.baud))
            await asyncio.sleep(0.02)

    with terminal() as (device, path):
        os.set_blocking(device.fileno(), False)
        wire, task = Wire(device, path), asyncio.create_task(run())
        try:
            yield wire
        finally:
            task.cancel()
