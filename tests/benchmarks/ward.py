"""Time from event to commit, and CPU, with many beds on one loop.

Another process plays the devices and an MLLP receiver over loopback TCP. Each bed has one
oximeter; the destination takes the latest values every 10 s, and no waveforms.
"""

import asyncio
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
import timeit
from contextlib import AsyncExitStack, closing
from functools import partial
from pathlib import Path

from gateway.config._site import build_site
from gateway.demo._loopback import HOST, serving
from gateway.journal._database import connect
from gateway.service._gateway import Gateway
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import simulate
from tests.support.wire import PROFILES

WARDS = ((10, "masimo-rad8"), (1000, "masimo-rad8"), (1000, "nonin-df2"))
SETTLE_S, MEASURE_S = 5, 20


async def acknowledge(reader, writer):
    while True:
        message_id = (await reader.readuntil(b"\x1c\r")).split(b"|", 10)[9]
        writer.write(b"\x0bMSH|^~\\&\rMSA|CA|%b\r\x1c\r" % message_id)


async def play_ward(beds, profile, pipe):
    async def device(delay_s, reader, writer):
        await asyncio.sleep(delay_s)  # real monitors are not in step
        await simulate(PROFILES.get(profile), steady, reader, writer)

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 3 * beds + 100), most_files))
    async with AsyncExitStack() as stack:
        handlers = [acknowledge, *(partial(device, bed / beds) for bed in range(beds))]
        pipe.send([await stack.enter_async_context(serving(each)) for each in handlers])
        await asyncio.to_thread(pipe.recv)


def ward_process(*arguments):
    asyncio.run(play_ward(*arguments))


def time_commits(journal, waits_s):
    append, commit, appended_at = journal.append, journal.commit, []

    def timed_append(groups):
        appended_at.append(time.perf_counter())
        append(groups)

    async def timed_commit(wall_ms):
        batch = appended_at.copy()
        appended_at.clear()
        done = await commit(wall_ms)
        waits_s.extend(time.perf_counter() - moment for moment in batch)
        return done

    journal.append, journal.commit = timed_append, timed_commit


def journal_bytes(folder):
    with closing(connect(folder / "state")) as database:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return database.execute(query).fetchone()[0]


def bare_sync_s(folder):
    with (folder / "probe").open("wb", buffering=0) as file:

        def sync():
            file.write(bytes(4096))
            os.fsync(file.fileno())

        return statistics.median(timeit.repeat(sync, number=1, repeat=50))


async def measure(folder, profile, receiver, *ports):
    devices = [
        {
            "id": f"bed-{n}",
            "profile": profile,
            "link": f"tcp://{HOST}:{port}",
            "patient": f"P{n}",
        }
        for n, port in enumerate(ports)
    ]
    ehr = {"name": "ehr", "format": "hl7v2", "url": f"mllp://{HOST}:{receiver}", "every": "10s"}
    gateway = Gateway(build_site({"device": devices, "destination": [ehr]}, folder / "site.toml"))
    waits_s, stop = [], asyncio.Event()
    time_commits(gateway.journal, waits_s)
    running = asyncio.create_task(gateway.run(stop))
    await asyncio.sleep(SETTLE_S)
    connecting_s, cpu_s = max(waits_s), time.process_time()
    waits_s.clear()
    size = journal_bytes(folder)
    await asyncio.sleep(MEASURE_S)
    cpu_s, waits_s = time.process_time() - cpu_s, sorted(waits_s)
    bed_day_mb = (journal_bytes(folder) - size) / MEASURE_S * 86400 / len(ports) / 1e6
    stop.set()
    await running
    p50, p99, sync_s = (
        waits_s[len(waits_s) // 2],
        waits_s[len(waits_s) * 99 // 100],
        bare_sync_s(folder),
    )
    print(
        f"{len(ports)} x {profile}: {len(waits_s) / MEASURE_S:.0f} groups/s, "
        f"{bed_day_mb:.0f} MB a bed-day, "
        f"{cpu_s / MEASURE_S:.0%} of a core; "
        f"event to commit p50 {p50 * 1e3:.1f}, p99 {p99 * 1e3:.1f}, max {waits_s[-1] * 1e3:.1f} ms "
        f"(target 50; max {connecting_s * 1e3:.0f} ms while all connect); "
        f"p50 is {p50 / sync_s:.1f} times a bare fsync of {sync_s * 1e3:.2f} ms"
    )


def main():
    for beds, profile in WARDS:
        ours, theirs = multiprocessing.Pipe()
        ward = multiprocessing.Process(
            target=ward_process, args=(beds, profile, theirs), daemon=True
        )
        ward.start()
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(Path(folder), profile, *ours.recv()))
        ours.send("stop")
        ward.join()


if __name__ == "__main__":
    main()
