"""One run of the gateway or the alternative, from start to figures."""

import asyncio
import sqlite3
import statistics
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path

from gateway.journal._folder import FILE_NAME
from tests.benchmarks.hospital import accounts
from tests.benchmarks.hospital.beds import NIBP, Beds, playing
from tests.benchmarks.hospital.loads import LOADS, configuration
from tests.benchmarks.hospital.process import Process, running
from tests.benchmarks.hospital.receivers import receiving

_GATEWAY = ("gateway", "run")
_WARM_UP_S = 15  # the sets are sent, and the cross-check has had its first window
_SETTLE_S = 90  # at most, to work off what every device says on connecting
_BEHIND_S = 5  # a message that has waited this long shows a queue that is not being emptied
_FULL_CORE = 0.95


@dataclass
class Rig:
    process: Process
    beds: Beds
    arrivals: dict
    folder: Path

    def journal(self):
        path = self.folder / "state" / FILE_NAME
        return closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True))

    def ask(self, query):
        with self.journal() as database:
            return database.execute(query).fetchone()[0]

    def journal_bytes(self):
        return self.ask("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")

    def newest_queued(self):
        return self.ask("SELECT coalesce(max(id), 0) FROM outbox")

    def still_queued(self, newest):
        return self.ask(f"SELECT count(*) FROM outbox WHERE id <= {newest}")

    async def catch_up(self, limit_s):
        """Whether all that is queued now is delivered in that time."""
        newest = self.newest_queued()
        for _ in range(limit_s * 2):
            if not self.still_queued(newest):
                return True
            await asyncio.sleep(0.5)
        return False

    async def settle(self):
        """How long after the devices connected nothing waits for more than a second."""
        start_s = time.monotonic()
        while not await self.catch_up(1):
            if time.monotonic() - start_s > _SETTLE_S:
                return None
        return round(time.monotonic() - start_s + _WARM_UP_S)


@asynccontextmanager
async def _rig(command, shares, beds, **receivers):
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        players = stack.enter_context(playing(beds))
        arrivals = await stack.enter_async_context(receiving(folder, **receivers))
        urls = {name: each.url for name, each in arrivals.items()}
        (folder / "site.toml").write_text(configuration(shares, players.monitors, urls))
        process = stack.enter_context(running(folder, *command, folder / "site.toml"))
        await process.reach(players)
        await asyncio.sleep(_WARM_UP_S)
        yield Rig(process, players, arrivals, folder)


async def measure(shares, beds, seconds, ack_delay_s=0.0):
    async with _rig(_GATEWAY, shares, beds, ack_delay_s=ack_delay_s) as rig:
        settled_s = await rig.settle()
        size, counts = rig.journal_bytes(), {name: rig.arrivals[name].count for name in shares}
        written = rig.process.written_bytes()
        window, used, loop_used, waited = await rig.process.watch(seconds)
        seconds = window[1] - window[0]
        rates = {name: (rig.arrivals[name].count - n) / seconds for name, n in counts.items()}
        figures = {
            "beds": beds,
            "seconds": round(seconds),
            "settled_s": settled_s,
            "core": used,
            "loop_core": loop_used,
            "waited_for_core": waited,
            "cpu_ms_per_bed_s": used / beds * 1000,
            "memory_mb": rig.process.memory_mb("VmHWM"),
            "disk_mb_per_bed_day": (rig.journal_bytes() - size) / seconds * 86400 / beds / 1e6,
            "written_mb_per_s": (rig.process.written_bytes() - written) / seconds / 1e6,
        }
        await asyncio.sleep(1)  # or the blocks that the silence cuts short would be timed
        is_behind = not await rig.catch_up(_BEHIND_S)
        figures["saturated"] = is_behind or loop_used > _FULL_CORE
        sent = rig.beds.fall_silent()
        await asyncio.sleep(_BEHIND_S if figures["saturated"] else 2)
        await rig.process.stop()
        await asyncio.sleep(0.5)  # for what the broker still has
        with rig.journal() as database:
            messages, intake = accounts.trace_back(accounts.journal_groups(database), sent)
            queued = database.execute("SELECT destination, position FROM outbox").fetchall()
        destinations = {
            name: accounts.settle(
                name,
                share,
                messages,
                rig.arrivals[name].first_times(),
                {position for destination, position in queued if destination == name},
                window,
            )
            | {"ids_per_s": rates[name]}
            for name, share in shares.items()
        }
    lost = sum(each["lost"] for each in destinations.values())
    lost += intake["frames_lost"] + intake["samples_lost"]
    return figures | intake | {"lost": lost, "destinations": destinations}


async def measure_alternative(beds, seconds):
    async with _rig(("tests.benchmarks.hospital.alternative",), LOADS["all"], beds) as rig:
        before = rig.arrivals["hl7v2"].count
        _, used, *_ = await rig.process.watch(seconds)
        rate = (rig.arrivals["hl7v2"].count - before) / seconds
        return {
            "beds": beds,
            "saturated": rate < 0.9 * sum(each.profile != NIBP for each in rig.beds.monitors),
            "core": used,
            "cpu_ms_per_bed_s": used / beds * 1000,
            "memory_mb": rig.process.memory_mb("VmHWM"),
            "hl7v2_per_s": rate,
            "received": {name: each.count for name, each in rig.arrivals.items()},
        }


async def soak(shares, beds, minutes):
    """Memory every 10 s. Its trend leaves out the first third, while caches fill."""
    async with _rig(_GATEWAY, shares, beds, keeps_ids=False) as rig:
        samples_mb = []
        for _ in range(minutes * 6):
            await asyncio.sleep(10)
            samples_mb.append(rig.process.memory_mb())
        later = samples_mb[len(samples_mb) // 3 :]
        slope = statistics.linear_regression(range(len(later)), later).slope
        return {
            "beds": beds,
            "minutes": minutes,
            "samples_mb": samples_mb,
            "growth_mb_per_hour": slope * 360,
            "saturated": not await rig.catch_up(_BEHIND_S),
        }
