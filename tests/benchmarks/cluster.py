"""How fast one ward drains a backlog over MLLP: directly, and through a cluster. Linux only.

The cluster is three servers and one publisher, all on this machine. The time runs from the first
message that the receiver gets until the ward's journal owes none.
"""

import asyncio
import sqlite3
import tempfile
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

from gateway.journal._folder import FILE_NAME
from tests.benchmarks.backlog import BEDS, PATIENCE_S, Chart, write_backlog
from tests.benchmarks.hospital.process import Process, running
from tests.cluster.servers import nodes
from tests.service.rig import command, monitor
from tests.support.receivers import until
from tests.support.running import toml

MESSAGES_PER_BED = 200


def start(stack, folder, text):
    folder.mkdir(exist_ok=True)
    (folder / "site.toml").write_text(text)
    return stack.enter_context(running(folder, "gateway", "run", folder / "site.toml"))


async def start_cluster(stack, folder, table):
    """Returns its processes by role, and a ward's [cluster]."""
    servers = stack.enter_context(nodes(folder, 3))
    joining = f"[cluster]\nservers = {[each.url for each in servers]}\n"
    text = toml([], [table], "one") + joining + 'role = "publisher"\n'
    publisher = start(stack, folder / "publisher", text)
    while (await command("cluster", folder / "publisher/site.toml"))[0]:
        publisher.check()
    processes = [Process(each.process, each.log) for each in servers]
    return {"publisher": [publisher], "3 servers": processes}, joining


def cpu_s(roles):
    return {role: sum(each.times_s()[0] for each in group) for role, group in roles.items()}


async def drain(folder, is_clustered):
    """Returns messages a second, and CPU seconds a message."""
    await write_backlog(folder, MESSAGES_PER_BED)
    async with AsyncExitStack() as stack:
        chart = await stack.enter_async_context(Chart(MESSAGES_PER_BED, None))
        bed = await stack.enter_async_context(monitor("silent"))
        table, roles, joining = chart.table, {}, ""
        if is_clustered:
            roles, joining = await start_cluster(stack, folder, table)
            table = table | {"url": "cluster"}
        roles = {"ward": [start(stack, folder, toml([bed.entry], [table]) + joining)]} | roles
        await until(chart.accepted.total, PATIENCE_S)
        began_s, before, first = time.monotonic(), cpu_s(roles), chart.accepted.total()
        with closing(sqlite3.connect(folder / "state" / FILE_NAME)) as journal:
            owed = "SELECT 1 FROM outbox WHERE destination = 'ehr' AND lane = 'readings' LIMIT 1"
            await until(lambda: not journal.execute(owed).fetchall(), PATIENCE_S)
        took_s, after = time.monotonic() - began_s, cpu_s(roles)
    total = chart.accepted.total()
    assert (total, chart.out_of_order) == (BEDS * MESSAGES_PER_BED, 0)
    costs_s = {role: (after[role] - before[role]) / (total - first) for role in roles}
    rate = (total - first) / took_s
    costs = ", ".join(f"{role} {each * 1e6:.0f}" for role, each in costs_s.items())
    print(
        f"{'cluster' if is_clustered else 'direct':8} {total} messages, once each and in order: "
        f"{rate:.0f} a second; CPU microseconds a message: {costs}",
        flush=True,
    )
    return rate, sum(costs_s.values())


def main():
    results = []
    for is_clustered in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            results.append(asyncio.run(drain(Path(folder), is_clustered)))
    (direct_rate, direct_s), (rate, cost_s) = results
    print(
        f"the cluster has {rate / direct_rate:.2f} of the rate, "
        f"for {cost_s / direct_s:.1f} times the CPU"
    )


if __name__ == "__main__":
    main()
