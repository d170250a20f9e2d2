"""The demo: simulated devices, the real gateway, and receivers, joined by loopback sockets."""

import asyncio
import logging
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from gateway.config._profiles import Profile, Profiles
from gateway.config._site import Site, build_site
from gateway.demo import _receivers as receivers
from gateway.demo._admissions import admit_patients
from gateway.demo._board import Board
from gateway.demo._loopback import HOST, Handler, free_port, serving
from gateway.service._gateway import Gateway, stop_on_signals
from gateway.simulation import _scenarios as scenarios
from gateway.simulation._simulator import simulate
from gateway.web._server import WebServer

_FOREHEAD = {str(n): {"site": "forehead", "side": s} for n, s in enumerate(("left", "right"), 1)}
WARD: tuple[tuple[int, str, str, scenarios.Scenario, dict[str, Any]], ...] = (
    (1, "spo2", "masimo-rad8", scenarios.desaturation, {"site": "finger"}),
    (1, "nibp", "and-tm2655", scenarios.steady, {"site": "upper arm", "side": "left"}),
    (2, "spo2", "nellcor-n560", scenarios.sensor_off, {}),
    (3, "spo2", "nonin-df2", scenarios.silence, {}),
    (3, "nirs", "nonin-x100m", scenarios.steady, {"channels": _FOREHEAD}),
    (4, "spo2", "berry-bci", scenarios.steady, {}),
)

_REFRESH_S = 0.25
_PRINT_EVERY_S = 10.0  # when the output is not a terminal


def _simulator(profile: Profile, scenario: scenarios.Scenario) -> Handler:
    return lambda reader, writer: simulate(profile, scenario, reader, writer)


async def _build_ward(stack: AsyncExitStack) -> Site:
    enter = stack.enter_async_context
    profiles = Profiles()
    devices = []
    for bed, kind, profile, scenario, keys in WARD:
        port = await enter(serving(_simulator(profiles.get(profile), scenario)))
        devices.append(
            {
                "id": f"bed-{bed}-{kind}",
                "profile": profile,
                "link": f"tcp://{HOST}:{port}",
                "bed": f"DEMO^1^{bed}",
                **keys,
            }
        )
    urls = {
        "hl7v2": f"mllp://{HOST}:{await enter(serving(receivers.Ehr().serve))}",
        "fhir": f"http://{HOST}:{await enter(receivers.fhir())}/fhir",
        "mqtt": f"mqtt://{HOST}:{await enter(serving(receivers.mqtt))}",
    }
    destinations = [
        {"name": name, "format": name, "url": url, "every": "0s" if name == "mqtt" else "5s"}
        for name, url in urls.items()
    ]
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vitalgate-demo-")))
    data = {
        "gateway": {"name": "demo", "demo": True},
        "adt": {"listen": f"{HOST}:{free_port()}"},
        "web": {"listen": f"{HOST}:{free_port()}"},
        "device": devices,
        "destination": destinations,
    }
    return build_site(data, folder / "demo.toml")


async def run_demo(duration_s: float | None) -> None:
    stop = stop_on_signals()
    # Its troubles are staged, and the tables and the console show them.
    logging.getLogger("gateway").addHandler(logging.NullHandler())
    async with AsyncExitStack() as stack:
        site = await _build_ward(stack)
        board = Board(site)
        gateway = Gateway(site, observer=board.observe)
        gateway.web = web = WebServer(gateway)
        finish = asyncio.Event()
        running = asyncio.create_task(gateway.run(finish))
        running.add_done_callback(lambda _: stop.set())
        try:
            started = asyncio.create_task(gateway.started.wait())
            await asyncio.wait([running, started], return_when=asyncio.FIRST_COMPLETED)
            if gateway.feed.listener and not running.done():
                if duration_s is not None:
                    asyncio.get_running_loop().call_later(duration_s, stop.set)
                print(f"The console is at {web.url}", flush=True)
                board.console_url = web.url
                await admit_patients(gateway.feed.listener.port)
                await _show(board, gateway, stop)
        finally:
            finish.set()
            await running


async def _show(board: Board, gateway: Gateway, stop: asyncio.Event) -> None:
    """Redraws in a terminal; elsewhere prints the tables at each alarm, and now and then."""
    console, clock = Console(), asyncio.get_running_loop().time
    print_at_s, alarms_printed = clock() + 1, 0
    with Live(console=console, auto_refresh=False) as live:
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _REFRESH_S)
            tables = board.render(gateway.journal.outbox.counts())
            live.update(tables, refresh=True)
            due = clock() >= print_at_s or board.alarm_count > alarms_printed
            if due and not console.is_interactive:
                console.print(tables, "")
                print_at_s, alarms_printed = clock() + _PRINT_EVERY_S, board.alarm_count
