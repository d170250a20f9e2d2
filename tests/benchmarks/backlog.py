"""Memory of `vitalgate run` while it drains a backlog over MLLP. Linux only.

The backlog is 100 beds at one message a minute, written to the journal beforehand. The beds stream
meanwhile, and one raises an alarm halfway. An hour's backlog gives the memory to compare with.
"""

import asyncio
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from gateway.journal._journal import Journal
from gateway.journal._routing import Route
from tests.benchmarks.window import live_ward
from tests.faults.evidence import Evidence
from tests.faults.receivers import MllpReceiver
from tests.support.receivers import until
from tests.support.scripted_hl7 import ack, id_of, readings

BEDS, SAMPLES, PATIENCE_S = 100, 8, 900
FLAT = 1.1  # the most that a day's backlog may take, in multiples of an hour's memory
STREAMS = tuple(f"b{place}" for place in range(BEDS))


class Chart(MllpReceiver):
    """Counts, and keeps nothing. It hangs up on a locked bed until the others have drained."""

    def __init__(self, minutes, locked):
        super().__init__("ehr", Evidence([]))
        self.minutes, self.locked = minutes, locked
        self.accepted, self.newest = Counter(), dict.fromkeys(STREAMS, -1)
        self.out_of_order, self.alarm_s = 0, None

    async def serve(self, reader, writer):
        await self.answering.wait()
        while True:
            frame = await reader.readuntil(b"\x1c\r")
            stream, sequence = id_of(frame).split("-")
            if stream == self.locked and self.accepted.total() < (BEDS - 1) * self.minutes:
                return
            if stream in self.newest:
                self.out_of_order += int(sequence, 16) <= self.newest[stream]
                self.newest[stream] = int(sequence, 16)
                self.accepted[stream] += 1
            elif b"ORU^R40" in frame:
                self.alarm_s = self.alarm_s or time.time()
            writer.write(ack("AA", id_of(frame)))


async def write_backlog(folder, minutes):
    """Returns the sequence number of each bed's last message."""
    firsts = [readings(1, id=f"bed-{n}", stream=stream)[0] for n, stream in enumerate(STREAMS)]
    journal = Journal(folder / "state", [Route("ehr")])
    for minute in range(minutes):
        for first in firsts:
            sequence, time_ms = minute * len(first.events), first.time_ms + minute * 60_000
            journal.append([replace(first, sequence=sequence, time_ms=time_ms)])
        await journal.end_periods()
    journal.close()
    return sequence


async def drain(folder, hours, locked=None):
    """Returns the gateway's peak memory."""
    chart, sent, memory_mb = Chart(hours * 60, locked), {}, []
    last, total = await write_backlog(folder, chart.minutes), BEDS * chart.minutes
    chart.answering.clear()
    async with live_ward(folder, BEDS, chart, "60s", sent) as (gateway, monitors):
        chart.answering.set()
        began_s = time.monotonic()
        for sample in range(SAMPLES):
            due = total * sample // SAMPLES
            await until(lambda due=due: chart.accepted.total() > due, PATIENCE_S)
            memory_mb.append(gateway.memory_mb("VmRSS"))
            if sample == SAMPLES // 2:
                raised_s = monitors[-1].send_alarm()
        await until(lambda: chart.alarm_s and min(chart.newest.values()) == last, PATIENCE_S)
        took_s, peak_mb = time.monotonic() - began_s, gateway.memory_mb("VmHWM")
        dead = (await gateway.ask("queue"))["ehr"]["refused"]
    print(
        f"{hours} h{', one chart locked' if locked else ''}: {chart.accepted.total()} of {total} "
        f"messages in {took_s:.0f} s, {dead} dead letters, {chart.out_of_order} out of order; "
        f"a live alarm took {(chart.alarm_s - raised_s) * 1000:.0f} ms\n"
        f"    resident MB at each eighth: {' '.join(f'{each:.1f}' for each in memory_mb)}; "
        f"peak {peak_mb:.1f}",
        flush=True,
    )
    assert not chart.out_of_order
    assert chart.accepted.total() + dead == total
    return peak_mb


def main():
    peaks_mb = []
    for case in ((1,), (24,), (24, STREAMS[0])):
        with tempfile.TemporaryDirectory() as folder:
            peaks_mb.append(asyncio.run(drain(Path(folder), *case)))
    ratio = max(peaks_mb[1:]) / peaks_mb[0]
    verdict = "met" if ratio <= FLAT else "MISSED"
    print(f"a day's peak is {ratio:.2f} times an hour's (target {FLAT}: {verdict})")


if __name__ == "__main__":
    main()
