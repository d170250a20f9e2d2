"""The gateway, or parts of it, running against real sockets."""

import asyncio
import json
import os
import sys
import tty
from contextlib import asynccontextmanager, contextmanager

from gateway.config._site import build_site
from gateway.destinations._factory import courier_for, route_for
from gateway.journal._journal import Journal
from gateway.service import _clock
from gateway.service._gateway import Gateway

COMMAND = (sys.executable, "-m", "gateway")
DEVICE = {"id": "bed-1", "profile": "masimo-rad8", "patient": "MRN1^^^HOSP^MR", "bed": "ICU^3^12"}


def site(folder, destinations=(), **device):
    data = {
        "gateway": {"name": "icu"},
        "device": [DEVICE | {"link": "file://-"} | device],
        "destination": list(destinations),
    }
    return build_site(data, folder / "site.toml")


def destination(url, **keys):
    kind = {"mllp": "hl7v2", "http": "fhir", "mqtt": "mqtt"}[url[:4]]
    return {"name": kind, "format": kind, "url": url, "every": "0s"} | keys


def toml(devices, destinations, gateway="icu"):
    tables = [("device", devices), ("destination", destinations)]
    return f'[gateway]\nname = "{gateway}"\n' + "".join(
        f"[[{name}]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in entry.items())
        for name, entries in tables
        for entry in entries
    )


class Clock:
    """The real time, plus what the test skips."""

    skipped_s = 0.0

    def __call__(self):
        return _clock.now().plus(self.skipped_s)


@asynccontextmanager
async def gateway_running(site, clock=_clock.now):
    """Yields the gateway, and its groups as they are made."""
    groups, stop = [], asyncio.Event()
    gateway = Gateway(site, clock, groups.extend)
    task = asyncio.create_task(gateway.run(stop))
    try:
        yield gateway, groups
    finally:
        stop.set()
        await task


@asynccontextmanager
async def delivering(folder, table, groups, clock=_clock.now):
    """Journals the groups and runs one courier. Yields it, its counts and the journal."""
    config = site(folder, [table])
    (table,) = config.destinations
    journal = Journal(config.state, [route_for(table)])
    for group in groups:
        journal.append([group])
    await journal.end_periods()
    courier = courier_for(table, config, journal, clock)
    committing = asyncio.create_task(journal.run(lambda: clock().wall_ms))
    sending = asyncio.create_task(courier.run())
    try:
        yield courier, lambda: journal.outbox.counts()[table.name], journal
        assert not sending.done()
    finally:
        sending.cancel()
        journal.stop()
        await committing
        await courier.close()
        journal.close()


@asynccontextmanager
async def process(config):
    """`vitalgate run`, once it has opened its device."""
    child = await asyncio.create_subprocess_exec(
        *COMMAND, "run", config, stderr=asyncio.subprocess.PIPE
    )
    try:
        log = b""
        while b": connected" not in log:
            line = await child.stderr.readline()
            assert line, log.decode()
            log += line
        yield child
    finally:
        if child.returncode is None:
            child.kill()
        await child.communicate()


@contextmanager
def terminal():
    """Yields the device's end of a pseudo-terminal, and the path of the gateway's end."""
    device_end, gateway_end = os.openpty()
    tty.setraw(gateway_end)
    try:
        with os.fdopen(device_end, "r+b", buffering=0) as device:
            yield device, os.ttyname(gateway_end)
    finally:
        os.close(gateway_end)
