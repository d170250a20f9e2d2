"""Monitors on TCP, and a configuration file that a test can rewrite."""

import asyncio
import json
from contextlib import asynccontextmanager

from tests.support import wire
from tests.support.receivers import HOST, hl7_values, until
from tests.support.running import COMMAND, toml


class Monitor:
    def __init__(self, name, bed):
        self.connections, self.entry = [], {"id": name, "profile": "masimo-rad8", "bed": bed}

    async def show(self, spo2, **fields):
        await until(lambda: self.connections)
        self.connections[-1].write(wire.masimo(f"{spo2:03d}", **fields))


@asynccontextmanager
async def monitor(name="bed-1", bed="ICU^3^12", **keys):
    device = Monitor(name, bed)
    server = await asyncio.start_server(lambda _, w: device.connections.append(w), HOST, 0)
    device.entry |= {"link": f"tcp://{HOST}:{server.sockets[0].getsockname()[1]}"} | keys
    try:
        yield device
    finally:
        server.close()
        for connection in device.connections:
            connection.close()


def configure(folder, devices, destinations, **tables):
    text = toml([each.entry for each in devices], destinations)
    for name, keys in tables.items():
        text += f"[{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items())
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def charted(messages):
    """Like ["91 A"]: each SpO2 with PID-3.1."""
    return [
        f"{value:.0f} {message['PID.F3']}"
        for message in messages
        for value in hl7_values([message], "150456")
        if value
    ]


def alerts(messages):
    """Like ["start spo2_low"]."""
    return [
        f"{message.segments('OBX')[2][5]} {str(message.segment('NTE')[3]).partition('=')[2]}"
        for message in messages
        if "R40" in str(message.segment("MSH")[9])
    ]


async def command(*arguments):
    """Exit status, standard output and standard error."""
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(*COMMAND, *map(str, arguments), **pipes)
    output, errors = await child.communicate()
    return child.returncode, output.decode(), errors.decode()


async def logged(child, text):
    """The log up to and with the line that has this text."""
    log = ""
    while text not in log:
        line = await child.stderr.readline()
        assert line, log
        log += line.decode()
    return log
