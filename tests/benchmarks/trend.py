"""An hour's trend of a 1 Hz oximeter with pleth and cross-checks, in small and large journals.

python -m tests.benchmarks.trend [COPIES [MINUTES]]

The small journal has 65 minutes of one device. The wide one has 500 copies side by side, their rows
interleaved as a ward writes them; the long one has 500 end to end. Each of those in turn takes
about 2 GB in the temporary folder. Times are over HTTP, with the file in the system's cache and no
data arriving.
"""

import asyncio
import logging
import random
import shutil
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from gateway.journal._database import connect
from gateway.journal._writer import Batch, Writer
from gateway.model._time import iso_time
from tests.service.rig import monitor
from tests.support import signals
from tests.support.bedside import START, Bedside
from tests.support.web import serving

TARGET_MS = 200
RUNS = 15


def fill(folder, groups, devices, repeats=1):
    span_ms = groups[-1].time_ms - START.wall_ms + 1000
    folder.mkdir(parents=True)
    with closing(connect(folder)) as database:
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("PRAGMA synchronous = OFF")
        Writer(database, []).write(Batch([groups]), 0)
        database.commit()
        database.executescript(f"""
            CREATE TEMP TABLE one AS SELECT * FROM groups ORDER BY position;
            CREATE TEMP TABLE beds AS WITH RECURSIVE n (n) AS (
                SELECT 0 UNION ALL SELECT n + 1 FROM n WHERE n + 1 < {devices}
            ) SELECT n, 'bed-' || n AS name FROM n;
            CREATE TEMP TABLE turns AS WITH RECURSIVE t (t) AS (
                SELECT 0 UNION ALL SELECT t + 1 FROM t WHERE t + 1 < {repeats}
            ) SELECT t * (SELECT count(*) FROM one) AS earlier, {repeats - 1} - t AS ago FROM t;
            DELETE FROM groups;
            INSERT INTO sources SELECT id + 100 * n,
                CAST(json_set(CAST(body AS TEXT), '$.device', name) AS BLOB), name
                FROM sources, beds WHERE n;
            INSERT INTO devices SELECT name, next_sequence FROM devices, beds WHERE n;
            INSERT INTO groups SELECT (earlier + position - 1) * {devices} + n + 1,
                source + 100 * n, association, printf('run%07d', n + ago * {devices}), sequence,
                time_ms - ago * {span_ms}, kind, body, pinned,
                iif(kind = 'reading', zeroblob(125), NULL)
                FROM turns CROSS JOIN one CROSS JOIN beds;
        """)
        return database.execute("SELECT count(*) FROM groups").fetchone()[0]


async def timed(client, paths, status=200):
    """The median and the longest, in ms, and the last answer."""
    times = []
    for path, query in paths:
        url = path if path.startswith("/") else f"/api/v1/{path}"
        start_s = time.perf_counter()
        response = await client.get(url, params=query, timeout=60)
        times.append((time.perf_counter() - start_s) * 1000)
        assert response.status_code == status, response.text
    return median(times), max(times), response


async def quiet():
    """A starting gateway reads a large journal through, to check it."""
    while True:
        start_s = time.process_time()
        await asyncio.sleep(1)
        if time.process_time() - start_s < 0.05:
            return


async def measure(folder, groups, devices, repeats):
    count = fill(folder / "state", groups, devices, repeats)
    size = sum(each.stat().st_size for each in (folder / "state").iterdir())
    print(f"{folder.name}: {devices} device(s), {count:,} groups, {size / 1e6:,.0f} MB")
    chance, end_ms = random.Random(1), groups[-1].time_ms
    hour = {"from": iso_time(max(START.wall_ms, end_ms - 3_600_000)), "until": iso_time(end_ms)}
    beds = [chance.randrange(devices) for _ in range(RUNS)]

    def of_beds(route, query):
        return [(f"devices/bed-{n}/{route}", query) for n in beds]

    spo2 = {"code": "59408-5"}
    questions = {
        "trend": of_beds("trend", hour),
        "history": of_beds("history", {}),
        "history, no match": of_beds("history", {"metric": "rso2"}),
        "CSV of the hour": of_beds("history.csv", hour)[:3],
        "trace by id": [(f"trace/run{n:07d}-{chance.choice(groups).sequence:x}", {}) for n in beds],
        "trace, unknown id": [("trace/unknown000-1", {})] * 3,
        "FHIR search": [("/fhir/Observation", spo2 | {"device": f"bed-{n}"}) for n in beds],
        "FHIR $lastn": [("/fhir/Observation/$lastn", spo2 | {"patient": "MRN1"})] * RUNS,
    }
    medians = {}
    async with monitor("idle") as idle, serving(folder, [idle]) as (_, client):
        first_ms, *_ = await timed(client, questions["trend"][:5])
        print(f"  trend, at start    median {first_ms:6.0f} ms")
        await quiet()
        for name, paths in questions.items():
            status = 404 if "unknown" in name else 200
            start_s = time.process_time()
            medians[name], longest, response = await timed(client, paths, status)
            cpu_ms = (time.process_time() - start_s) * 1000 / len(paths)
            print(
                f"  {name:18} median {medians[name]:6.0f} ms, longest {longest:6.0f} ms,"
                f" mean CPU {cpu_ms:6.0f} ms"
            )
            if name.startswith("FHIR"):
                assert response.json()["entry"][0]["search"]["mode"] == "match"
            if name == "trend":
                series = response.json()["series"]
                assert {each["origin"] for each in series} == {"device", "derived"}
                print(f"    {len(series)} series, {sum(len(s['points']) for s in series)} points")
    shutil.rmtree(folder)
    return medians["trend"]


async def main(folder, copies=500, minutes=65):
    bed = Bedside("nonin-df2", id="bed-0")
    signals.monitor(bed, minutes * 60)
    small_ms = await measure(folder / "small", bed.groups, 1, 1)
    wide_ms = await measure(folder / "wide", bed.groups, copies, 1)
    long_ms = await measure(folder / "long", bed.groups, 1, copies)
    print(
        f"trend, wide to small: {wide_ms / small_ms:.2f}, long to small: {long_ms / small_ms:.2f};"
        f" the target is {TARGET_MS} ms"
    )
    return max(small_ms, wide_ms, long_ms) > TARGET_MS


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(asyncio.run(main(Path(scratch), *map(int, sys.argv[1:]))))
