"""python -m tests.storage.load FOLDER SECONDS [down] [KEY=VALUE ...]

Appends 3,000 groups a second to a journal with its keeper, and prints how its size and the time
from append to commit go. Everything is delivered at once, unless the destination is `down`.
"""

import asyncio
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from gateway.config._storage import StorageTable
from gateway.journal._journal import Journal
from gateway.journal._outbox import Parcel
from gateway.journal._routing import Lane
from gateway.model._events import Reading, Waveform
from gateway.service import _clock
from gateway.service._keeper import Keeper
from tests.storage.support import EHR, first_of

RATE = 3000
DEVICES = 1000


async def feed(journal):
    reading, waveform = first_of(Reading), first_of(Waveform)
    waveform = replace(waveform, events=(replace(waveform.events[0], samples=(*range(75),)),))
    sources = [replace(reading.source, device=f"bed-{number}") for number in range(DEVICES)]
    began_s, made = time.monotonic(), 0
    while True:
        await asyncio.sleep(0.005)
        while made < (time.monotonic() - began_s) * RATE:
            fields = {"sequence": made, "time_ms": _clock.now().wall_ms, "raw": bytes(100)}
            model = waveform if made % 3 == 0 else reading
            journal.append([replace(model, source=sources[made % DEVICES], **fields)])
            made += 1


async def deliver(journal):
    query = "SELECT id, position FROM outbox WHERE id > ? ORDER BY id"
    last = 0
    while True:
        await asyncio.sleep(0.02)
        for parcel_id, position in journal.outbox.database.execute(query, (last,)).fetchall():
            journal.delivered("ehr", Parcel(parcel_id, Lane.READINGS, None, position, 1))
            last = parcel_id


async def main(folder, seconds, *settings):
    table = StorageTable(**dict(each.split("=") for each in settings if each != "down"))
    with closing(Journal(Path(folder), [EHR])) as journal:
        keeper = Keeper(journal, table, _clock.now, lambda *_: [], print)
        committing = asyncio.create_task(journal.run(lambda: _clock.now().wall_ms))
        work = [keeper.run(), feed(journal), *([] if "down" in settings else [deliver(journal)])]
        tasks = [asyncio.create_task(each) for each in work]
        for second in range(5, int(seconds) + 1, 5):
            await asyncio.sleep(5)
            status, window = keeper.status(), journal.window
            p50_ms, p99_ms = (1000 * window.quantile_s(share) for share in (0.5, 0.99))
            print(
                f"{second:4} s  {status.state:4} {status.journal_bytes / 1e6:6.1f} MB"
                f"  {window.count:8} groups  p50 <= {p50_ms:g} ms  p99 <= {p99_ms:g} ms"
                f"  {time.process_time():5.1f} s of CPU  lost {status.lost}"
            )
        for task in tasks:
            if not task.cancel():
                task.result()
        journal.stop()
        await committing


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
