"""The window in which a crash loses a reading: from the device's write to the journal's commit.

Both ends are seen from outside `vitalgate run`. This process writes numbered frames over loopback
TCP and polls the journal's file, where SQLite shows a row only after the fsync. The polling can
only lengthen the figures. Linux only.
"""

import asyncio
import math
import os
import resource
import statistics
import tempfile
import time
import timeit
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from tests.faults.black_box import BlackBox, numbers_in
from tests.faults.evidence import Evidence, number_of
from tests.faults.monitors import Monitor
from tests.faults.receivers import MllpReceiver
from tests.support.receivers import until

WARDS = (100, 1000)
SETTLE_S, MEASURE_S, PATIENCE_S, POLL_S = 5, 30, 120, 0.002
TARGET_MS = 100


def bare_sync_s(folder):
    with (folder / "probe").open("wb", buffering=0) as file:

        def sync():
            file.write(bytes(4096))
            os.fsync(file.fileno())

        return statistics.median(timeit.repeat(sync, number=1, repeat=50))


@asynccontextmanager
async def live_ward(folder, beds, receiver, every, sent):
    """Yields the gateway and its monitors. Each has a patient, and sends at 1 Hz."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 4 * beds + 100), most_files))
    monitors = [Monitor(place, sent) for place in range(beds)]
    devices = [each.table | {"patient": f"P{place}"} for place, each in enumerate(monitors)]
    gateway = BlackBox(folder, devices, [receiver.table | {"every": every}])
    async with AsyncExitStack() as stack:
        for each in (*monitors, receiver, gateway):
            await stack.enter_async_context(each)
        for place, monitor in enumerate(monitors):
            stack.callback(asyncio.create_task(monitor.stream(1, place / beds)).cancel)
        await until(lambda: gateway.is_alive() and all(m.connections for m in monitors), 120)
        yield gateway, monitors


async def watch(gateway, sent):
    """The wait of each frame that was sent in the measured time. Infinite if it never came."""
    from_s = time.time() + SETTLE_S
    until_s, seen_s, position, measured = from_s + MEASURE_S, {}, 0, None
    query = "SELECT position, body FROM groups WHERE position > ? AND kind = 'reading'"
    with gateway.reading_journal() as journal:
        while gateway.is_alive() and time.time() < until_s + PATIENCE_S:
            rows, now_s = journal.execute(query, (position,)).fetchall(), time.time()
            seen_s |= {number_of(numbers_in(body)): now_s for _, body in rows}
            position = rows[-1][0] if rows else position
            if now_s > until_s + SETTLE_S:
                measured = measured or {n for n in sent if from_s <= sent[n].time_s < until_s}
                if measured <= seen_s.keys():
                    break
            await asyncio.sleep(POLL_S)
    return [seen_s.get(number, math.inf) - sent[number].time_s for number in measured]


async def measure(folder, beds):
    sent, receiver = {}, MllpReceiver("ehr", Evidence([]))
    async with live_ward(folder, beds, receiver, "10s", sent) as (gateway, _):
        cpu_s, began_s = gateway.cpu_s(), time.monotonic()
        waits_ms = sorted(wait_s * 1000 for wait_s in await watch(gateway, sent))
        share_of_core = (gateway.cpu_s() - cpu_s) / (time.monotonic() - began_s)
        peak_mb = gateway.memory_mb("VmHWM")
    p50, p99 = (waits_ms[len(waits_ms) * share // 100] for share in (50, 99))
    print(
        f"{beds} beds, {len(waits_ms)} frames, {waits_ms.count(math.inf)} never committed: "
        f"write to commit p50 {p50:.0f}, p99 {p99:.0f}, max {waits_ms[-1]:.0f} ms "
        f"(p99 target {TARGET_MS}: {'met' if p99 <= TARGET_MS else 'MISSED'})\n"
        f"    {share_of_core:.0%} of a core, peak memory {peak_mb:.0f} MB; "
        f"bare fsync {bare_sync_s(folder) * 1e3:.2f} ms; load average {os.getloadavg()[0]:.1f}",
        flush=True,
    )


def main():
    for beds in WARDS:
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(Path(folder), beds))


if __name__ == "__main__":
    main()
