"""A ward of 500 devices with 5 consoles open: python -m tests.benchmarks.console [DEVICES]

`vitalgate run` has a process of its own, and a journal with an hour of every device (2 GB in the
temporary folder). This process is the EHR and the devices, of which half send pleth and half a line
a second. Chromium shares the machine with both. It needs Linux, for /proc.
"""

import asyncio
import math
import os
import random
import signal
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from functools import partial
from itertools import cycle
from pathlib import Path

import httpx

from gateway.demo._loopback import HOST, serving
from gateway.model._time import iso_time
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.benchmarks import trend
from tests.console.browser import DESKTOP, chromium
from tests.service.rig import Monitor, configure, monitor
from tests.support import signals, wire
from tests.support.bedside import Bedside
from tests.support.receivers import free_port
from tests.support.running import COMMAND
from tests.support.scripted_hl7 import ack, id_of

SCREEN_TARGET_MS = 1000
CONSOLES = 5
PROFILES = ("nonin-df2", "masimo-rad8")
WATCHED = 3
OPENING_MS = 120_000
SETTLE_S, PHASE_S, RECORDED_S = 5, 15, 180

# A task queued from an animation frame runs once that frame has been painted.
WATCH = """(devices) => {
  window.painted = [];
  window.losses = 0;
  const watch = (element, note) =>
    new MutationObserver(note).observe(element, { childList: true, characterData: true });
  watch(document.querySelector(".connection"), () => (losses += 1));
  for (const device of devices) {
    const panel = document.querySelector(`[data-device="${device}"]`);
    const figure = panel.querySelector("[data-metric=pulse_rate] .text");
    watch(figure, () => {
      const text = figure.textContent;
      requestAnimationFrame(() => setTimeout(() => painted.push([device, text, Date.now()])));
    });
  }
}"""


class Ehr:
    """Accepts everything, and times the alarms of one monitor from its bytes to here."""

    def __init__(self, alarming):
        self._alarming, self._is_low, self._arrived = alarming, False, asyncio.Event()

    async def serve(self, reader, writer):
        while True:
            frame = await reader.readuntil(b"\x1c\r")
            if b"R40" in frame and b"ALARMING" in frame:
                self._arrived.set()
            writer.write(ack("CA", id_of(frame)))

    async def alarm_times_ms(self):
        times, end_s = [], time.monotonic() + PHASE_S
        while time.monotonic() < end_s:
            await asyncio.sleep(random.uniform(0.05, 0.25))
            self._arrived.clear()
            self._is_low, start_s = not self._is_low, time.perf_counter()
            await self._alarming.show(89, alarm="0012" if self._is_low else "0000")
            await asyncio.wait_for(self._arrived.wait(), 30)
            times.append((time.perf_counter() - start_s) * 1000)
        return times


async def count_up(device, sent):
    """A pulse rate that tells which line it came in. Its low SpO2 keeps the tile at the top."""
    while True:
        for pulse in range(40, 240):
            await asyncio.sleep(random.uniform(0.9, 1.1))
            sent[device.entry["id"], str(pulse)] = time.time() * 1000
            await device.show(89, bpm=f"{pulse:03d}", alarm="0012")


def report(name, times_ms, remark=""):
    p50, p99 = (statistics.quantiles(times_ms, n=100, method="inclusive")[n] for n in (49, 98))
    print(f"{name:42} p50 {p50:4.0f}, p99 {p99:4.0f}, max {max(times_ms):4.0f} ms {remark}")
    return p50


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def data_path(name, ehr, pid):
    before_s = cpu_s(pid)
    times_ms = await ehr.alarm_times_ms()
    share = (cpu_s(pid) - before_s) / PHASE_S
    return report(f"byte to EHR, {name}", times_ms, f"(gateway: {share:.0%} of a core)")


async def open_console(browser, url, names):
    page = await browser.new_page(viewport=DESKTOP)
    page.set_default_timeout(OPENING_MS)
    await page.goto(url)
    for name in names:
        await page.wait_for_selector(f'[data-device="{name}"] [data-metric=pulse_rate]')
    return page


async def screen_times_ms(pages, sent, span_ms):
    """A value that was skipped counts until the next one is painted, or until now."""
    times = []
    for page in pages:
        painted = await page.evaluate("painted")
        now_ms = time.time() * 1000
        for (device, _), at_ms in sent.items():
            if span_ms[0] <= at_ms <= span_ms[1]:
                later = (ms for d, t, ms in painted if d == device and sent.get((d, t), 0) >= at_ms)
                times.append(min(later, default=now_ms) - at_ms)
    return times


async def trend_times_ms(url, devices, end_ms):
    hour = {"from": iso_time(end_ms - 3_600_000), "until": iso_time(end_ms)}
    times = []
    async with httpx.AsyncClient(base_url=url, trust_env=False) as client:
        for bed in random.choices(range(devices), k=trend.RUNS):
            taken_ms, _, response = await trend.timed(client, [(f"devices/bed-{bed}/trend", hour)])
            assert len(response.json()["series"][0]["points"]) >= 600
            times.append(taken_ms)
            await asyncio.sleep(0.5)
    return times


@asynccontextmanager
async def frozen(browser):
    session = await browser.new_browser_cdp_session()
    pids = [each["id"] for each in (await session.send("SystemInfo.getProcessInfo"))["processInfo"]]
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def recording(profile):
    """The period and the frames. Encoding them as they are sent would take half a core."""
    device = SimulatedDevice(wire.PROFILES.get(profile), steady, datetime.now())
    times_s = (n * device.period_s for n in range(round(RECORDED_S / device.period_s)))
    return device.period_s, [device.transmit(each) for each in times_s]


async def play(period_s, frames, _, writer):
    due_s = time.monotonic() + random.random()  # real monitors are not in step
    for frame in cycle(frames):
        await asyncio.sleep((due_s := due_s + period_s) - time.monotonic())
        writer.write(frame)
        await writer.drain()


async def simulated(stack, count):
    players = [(each, partial(play, *recording(each))) for each in PROFILES]
    devices = [Monitor(f"bed-{n}", f"Ward {n // 20 + 1}^^Bed {n % 20 + 1}") for n in range(count)]
    for device, (profile, player) in zip(devices, cycle(players)):
        link = f"tcp://{HOST}:{await stack.enter_async_context(serving(player))}"
        device.entry |= {"profile": profile, "link": link, "patient": f"P-{device.entry['id']}"}
    return devices


def bytes_read(pid, counter="rchar"):
    words = Path(f"/proc/{pid}/io").read_text().split()
    return int(words[words.index(f"{counter}:") + 1])


async def until_journal_is_checked(pid):
    """A gateway that has just started reads a large journal through."""
    before = -math.inf
    while (read := bytes_read(pid)) - before > 20e6:
        before = read
        await asyncio.sleep(3)


@asynccontextmanager
async def gateway_process(config, url):
    with config.with_suffix(".log").open("wb") as log:
        child = await asyncio.create_subprocess_exec(*COMMAND, "run", config, stderr=log)
    try:
        transport = httpx.AsyncHTTPTransport(retries=8)
        async with httpx.AsyncClient(transport=transport, trust_env=False, timeout=60) as client:
            await client.get(f"{url}/healthz")
        yield child.pid
    finally:
        child.kill()
        await child.wait()


async def main(folder, count=500):
    past, sent, others = Bedside("nonin-df2", id="bed-0"), {}, count - WATCHED - 1
    signals.monitor(past, 3660)
    print(f"{count} devices, {trend.fill(folder / 'state', past.groups, others):,} groups")
    os.sync()
    async with AsyncExitStack() as stack:
        enter, devices = stack.enter_async_context, await simulated(stack, others)
        names = [f"watched-{n}" for n in range(WATCHED)]
        watched = [await enter(monitor(name, f"A^{name}", patient=name)) for name in names]
        ehr = Ehr(alarming := await enter(monitor("alarming", "Z^1", patient="ALARMING")))
        address = f"mllp://{HOST}:{await enter(serving(ehr.serve))}"
        destination = {"name": "ehr", "format": "hl7v2", "url": address, "every": "10s"}
        url, web = f"http://{HOST}:{(port := free_port())}", {"listen": str(port)}
        config = configure(folder, [*devices, *watched, alarming], [destination], web=web)
        pid = await enter(gateway_process(config, url))
        for device in watched:
            stack.callback(asyncio.create_task(count_up(device, sent)).cancel)
        await alarming.show(97)
        await until_journal_is_checked(pid)
        await asyncio.sleep(SETTLE_S)
        alone_ms = await data_path("no console", ehr, pid)

        browser = await enter(chromium())
        pages = [await open_console(browser, url, names) for _ in range(CONSOLES)]
        for page in pages:
            await page.evaluate(WATCH, names)
        start_ms = time.time() * 1000
        await data_path(f"{CONSOLES} consoles", ehr, pid)
        from_disk = bytes_read(pid, "read_bytes")
        trends_ms = await trend_times_ms(url, others, past.groups[-1].time_ms)
        disk_mb = (bytes_read(pid, "read_bytes") - from_disk) / 1e6 / len(trends_ms)
        span_ms = (start_ms, time.time() * 1000)
        await asyncio.sleep(3)
        screen_ms = await screen_times_ms(pages, dict(sent), span_ms)
        losses = sum([await page.evaluate("losses") for page in pages])
        async with frozen(browser):
            stalled_ms = await data_path(f"{CONSOLES} stalled consoles", ehr, pid)

    print(f"stalled to none: {stalled_ms / alone_ms:.2f}; changes between live and not: {losses}")
    report(f"byte to screen ({len(screen_ms)} times)", screen_ms, f"(target {SCREEN_TARGET_MS})")
    remark = f"(target {trend.TARGET_MS}; {disk_mb:.0f} MB each from the disk, not the cache)"
    trend_ms = report("an hour's trend", trends_ms, remark)
    return max(screen_ms) > SCREEN_TARGET_MS or trend_ms > trend.TARGET_MS or losses > 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(asyncio.run(main(Path(scratch), *map(int, sys.argv[1:]))))
