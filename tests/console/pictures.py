"""Every view of a simulated ward, in both themes and widths.

python -m tests.console.pictures FOLDER

docs/console.png is its ward-desktop-light.png.
"""

import asyncio
import math
import sys
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import product
from pathlib import Path

from gateway.config._site import build_site
from gateway.demo import _receivers as receivers
from gateway.demo._loopback import HOST, serving
from gateway.service._gateway import Gateway
from gateway.simulation._scenarios import State, steady
from gateway.simulation._simulator import simulate
from gateway.web._server import WebServer
from tests.console.browser import DESKTOP, TABLET, chromium
from tests.support import adt
from tests.support.receivers import free_port
from tests.support.wire import PROFILES

SETTLE_S = 45  # for a silent device to stop being current
VIEWS = {
    "ward": "ward",
    "trends": "device/bed-4-spo2/trends?span=5m",
    "sets": "device/bed-1-spo2/sets",
    "link": "device/bed-3-spo2/link",
    "trace": "device/bed-8-nibp/trace",
    "destinations": "destinations",
    "associations": "patients",
    "held": "patients/held",
    "audit": "patients/audit",
}
FOREHEAD = {"1": {"site": "forehead", "side": "left"}, "2": {"site": "forehead", "side": "right"}}


def patient(spo2, pulse, *conditions, silent_after_s=math.inf):
    def scenario(elapsed_s):
        values = steady(elapsed_s + pulse).values
        values["spo2"] += spo2 - 97
        values["pulse_rate"] += pulse - 72
        status = frozenset((name, None) for name in conditions)
        return State(values, status) if elapsed_s < silent_after_s else None

    return scenario


WARD = (  # a scenario of None is a device that is unplugged
    (1, "spo2", "masimo-rad8", patient(86, 108, "spo2_low")),
    (2, "spo2", "nellcor-n560", None),
    (3, "spo2", "masimo-rad8", patient(96, 64, silent_after_s=4)),
    (4, "spo2", "nonin-df2", patient(98, 76)),
    (5, "spo2", "masimo-rad8", patient(93, 91, "low_perfusion")),
    (6, "spo2", "nonin-df2", patient(97, 58)),
    (7, "spo2", "berry-bci", patient(95, 84)),
    (8, "nibp", "and-tm2655", patient(97, 69)),
    (8, "spo2", "nonin-df2", patient(97, 69)),
    (9, "nirs", "nonin-x100m", steady),
    (9, "spo2", "nonin-df2", patient(99, 95)),
    (10, "spo2", "nonin-df2", patient(96, 80)),
    (11, "spo2", "nonin-df2", patient(98, 66)),
)
ADMISSIONS = (*((bed, bed) for bed in range(1, 12)), (12, 11))  # patient, bed


@asynccontextmanager
async def simulated_ward(folder):
    """Yields the console's address."""
    async with AsyncExitStack() as stack:
        enter, devices = stack.enter_async_context, []
        for bed, kind, profile, scenario in WARD:
            handler = partial(simulate, PROFILES.get(profile), scenario)
            port = await enter(serving(handler)) if scenario else free_port()
            entry = {"id": f"bed-{bed}-{kind}", "profile": profile, "bed": f"ICU^^Bed {bed}"}
            entry |= {"channels": FOREHEAD} if kind == "nirs" else {}
            devices.append(entry | {"link": f"tcp://{HOST}:{port}"})
        urls = {
            ("ehr", "hl7v2"): f"mllp://{HOST}:{await enter(serving(receivers.Ehr().serve))}",
            ("research", "fhir"): f"http://{HOST}:{free_port()}/fhir",
            ("dashboards", "mqtt"): f"mqtt://{HOST}:{await enter(serving(receivers.mqtt))}",
        }
        data = {
            "gateway": {"name": "icu-north", "demo": True},
            "adt": {"listen": str(free_port())},
            "web": {"listen": str(free_port())},
            "device": devices,
            "destination": [
                {"name": name, "format": kind, "url": url, "every": "10s"}
                for (name, kind), url in urls.items()
            ],
        }
        gateway, stop = Gateway(build_site(data, folder / "site.toml")), asyncio.Event()
        gateway.web = WebServer(gateway)
        running = asyncio.create_task(gateway.run(stop))
        try:
            await gateway.started.wait()
            for number, bed in ADMISSIONS:
                name, time = f"Sample {number}", gateway.clock().wall_ms - 10**6
                text = adt.adt("A01", f"{4100 + number}", f"ICU^^Bed {bed}", name=name, time=time)
                await adt.send(gateway.feed.listener.port, text)
            yield gateway.web.url
        finally:
            stop.set()
            await running


async def photograph(url, folder):
    sizes = {"desktop": DESKTOP, "tablet": TABLET}
    async with chromium() as browser:
        for size, theme in product(sizes, ("light", "dark")):
            page = await browser.new_page(viewport=sizes[size], color_scheme=theme)
            for name, route in VIEWS.items():
                await page.goto(f"{url}/#/{route}")
                await asyncio.sleep(1.5)
                await page.screenshot(path=folder / f"{name}-{size}-{theme}.png")
            await page.close()


async def main(folder):
    with tempfile.TemporaryDirectory() as state:
        async with simulated_ward(Path(state)) as url:
            await asyncio.sleep(SETTLE_S)
            await photograph(url, folder)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
