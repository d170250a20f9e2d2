"""A running gateway with its web listener."""

import asyncio
import io
import json
from contextlib import asynccontextmanager, redirect_stderr, redirect_stdout

import httpx

from gateway.cli._main import main
from gateway.config._site import load_site
from gateway.service import _clock
from gateway.service._gateway import Gateway
from gateway.web._server import WebServer
from tests.service.rig import Monitor, configure
from tests.support.receivers import HOST, free_port


@asynccontextmanager
async def serving(folder, devices, destinations=(), clock=_clock.now, web=None, **tables):
    """Yields the gateway and an HTTP client. `devices` are monitors of tests.service.rig."""
    web = {"listen": str(free_port())} | (web or {})
    gateway = Gateway(load_site(configure(folder, devices, destinations, web=web, **tables)), clock)
    gateway.web, stop = WebServer(gateway), asyncio.Event()
    running = asyncio.create_task(gateway.run(stop))
    started = asyncio.create_task(gateway.started.wait())
    try:
        await asyncio.wait([running, started], return_when=asyncio.FIRST_COMPLETED)
        url = gateway.web.url or ""
        verify = url.startswith("https")  # loading the authorities is slow
        async with httpx.AsyncClient(base_url=url, trust_env=False, verify=verify) as client:
            yield gateway, client
    finally:
        started.cancel()
        stop.set()
        await running


async def server_events(response):
    """The name and data of each event of a stream."""
    name = None
    async for line in response.aiter_lines():
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "))


def idle_device(folder):
    """For tests that need no readings."""
    device = Monitor("bed-1", "ICU^3^12")
    device.entry["link"] = f"serial://{folder}/unplugged"
    return device


def new_token(folder, name, role="viewer", *options):
    """By the command, for the gateway that `serving` runs, or is about to run, in this folder."""
    if not (config := folder / "site.toml").exists():
        configure(folder, [idle_device(folder)], ())
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
        assert main(["token", "create", str(config), name, "--role", role, *options]) == 0
    return output.getvalue().strip()


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@asynccontextmanager
async def raw_connection(gateway, sent=b"", **options):
    """Yields the reader and writer of a connection to the gateway's listener."""
    port = gateway.web.listener.table.endpoint.port
    reader, writer = await asyncio.open_connection(HOST, port, **options)
    writer.write(sent)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()
