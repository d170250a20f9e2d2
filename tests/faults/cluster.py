"""The fault run on three servers, with two gateways and two publishers, killed in turn."""

import asyncio
import itertools
import random
import time
from collections import defaultdict
from contextlib import AsyncExitStack

from tests.cluster.servers import nodes
from tests.faults.black_box import BlackBox
from tests.faults.checks import SLACK_S
from tests.faults.evidence import BY_BED, PERIOD_S, THINNED, Evidence, number_of
from tests.faults.monitors import Monitor
from tests.faults.ports import HOST, reserve_port
from tests.faults.receivers import FhirServer, MllpReceiver, Mosquitto
from tests.faults.run import BEDS, SETTLE_S, drain, read_journal, upset
from tests.faults.ward import Feed, Ward
from tests.support.receivers import until

FRAME_PERIOD_S = 0.4
STEADY_BEDS = 4  # whose patients stay, so that the order of all their readings can be checked
HEARING_S = 3.0  # from the cluster's acknowledgement until a gateway has acted, on a busy machine


class Cluster:
    def __init__(self, folder, servers, monitors, receivers, adt_ports, evidence):
        self.servers, self._monitors, self._evidence = servers, monitors, evidence
        self.deaf = []  # (from, until) a gateway may not have heard the feed
        joining = f"[cluster]\nservers = {[each.url for each in servers]}\n"
        forwarded = [
            each.table | {"url": "cluster", "every": f"{PERIOD_S * (each.name == THINNED)}s"}
            for each in receivers
        ]
        self._beds = {}  # by gateway
        for number in (0, 1):
            beds = monitors[number::2]
            tables = [each.table for each in beds]
            self._beds[_member(folder, f"ward-{number}", tables, forwarded, joining)] = beds
        self.gateways = list(self._beds)
        direct = [each.table | {"ack_timeout": "1s"} for each in receivers]
        publishing = joining + f'role = "publisher"\npartitions = 4\n[adt]\nlisten = "{HOST}:%d"\n'
        self.publishers = [
            _member(folder, f"publisher-{number}", [], direct, publishing % port)
            for number, port in enumerate(adt_ports)
        ]

    async def flowing(self, monitors=None):
        """Until the broker has, from each, a frame that is yet to be sent."""
        evidence, values = self._evidence, defaultdict(dict)
        first, seen = len(evidence.sent), len(evidence.arrivals)
        awaited = {each.id for each in monitors or self._monitors}

        def has_all():
            nonlocal seen
            arrivals = evidence.arrivals[seen:]
            seen += len(arrivals)
            for each in (each for each in arrivals if each.destination == BY_BED):
                values[each.id] |= each.values
                if (number := number_of(values[each.id])) is not None and number >= first:
                    awaited.discard(evidence.sent[number].device)
            return not awaited

        await until(has_all, SETTLE_S)

    async def shared(self):
        """Until both publishers have partitions."""
        async with asyncio.timeout(SETTLE_S):
            while True:
                found = await self.publishers[0].ask("cluster") or {"destinations": [{}]}
                if sum(map(bool, found["destinations"][0].get("partitions", {}).values())) == 2:
                    return

    async def kill_gateway(self, turn):
        victim, other = self.gateways[turn % 2], self.gateways[1 - turn % 2]
        since_s = time.time()
        await victim.kill()
        await until(lambda: not any(each.connections for each in self._beds[victim]))
        self._evidence.kills.append((since_s, time.time()))
        await self.flowing(self._beds[other])
        await victim.start()
        await self._recover("gateway", since_s)
        self.deaf.append((since_s, time.time()))

    async def kill_publisher(self, turn):
        victim, since_s = self.publishers[turn % 2], time.time()
        await victim.kill()
        await self._recover("publisher", since_s)
        await victim.start()
        await self.shared()

    async def kill_server(self, turn):
        victim, since_s = self.servers[turn % 3], time.time()
        victim.kill()
        await self._recover("server", since_s)
        await asyncio.to_thread(victim.start)
        await self.flowing()
        self.deaf.append((since_s, time.time()))

    async def _recover(self, kind, since_s):
        await self.flowing()
        self._evidence.pauses_s[kind].append(time.time() - since_s)


def _member(folder, name, devices, destinations, more):
    (folder / name).mkdir()
    return BlackBox(folder / name, devices, destinations, more, name)


async def run(folder, seed, kills, note_kill=lambda count: None):
    def rng(actor):
        return random.Random(f"{seed} {actor}")

    evidence, stop = Evidence([]), asyncio.Event()
    monitors = [Monitor(place, evidence.sent) for place in range(1, BEDS + STEADY_BEDS + 1)]
    for each in monitors[BEDS:]:
        each.patient = f"STEADY-{each.id}"
        evidence.stays.append((each.id, 0, each.patient))
    unsteady = [MllpReceiver(name, evidence) for name in ("ehr", THINNED)]
    unsteady.append(FhirServer("fhir", evidence))
    broker = Mosquitto(folder, evidence)  # left alone, so that it shows the cluster's own pauses
    receivers = [*unsteady, broker]
    evidence.destinations = [each.name for each in receivers]
    async with AsyncExitStack() as stack:
        servers = stack.enter_context(nodes(folder, 3))
        ports = [stack.enter_context(reserve_port()).getsockname()[1] for _ in range(2)]
        cluster = Cluster(folder, servers, monitors, receivers, ports, evidence)
        for each in (*monitors, *receivers, *cluster.publishers):
            await stack.enter_async_context(each)
        await cluster.shared()
        async with asyncio.TaskGroup() as tasks:
            began_s, feed = time.time(), Feed(ports, evidence, rng("feed"))
            ward = Ward(monitors[:BEDS], feed, evidence, rng("ward"))
            endless = [feed.run()]
            endless += [m.stream(FRAME_PERIOD_S, rng(m.id).random()) for m in monitors]
            endless = list(map(tasks.create_task, endless))
            for each in cluster.gateways:
                await stack.enter_async_context(each)
            await cluster.flowing()
            cluster.deaf.append((began_s, time.time()))
            faults = [ward.run(stop), _toggle_alarms(monitors, rng("alarms"), stop)]
            faults += [upset(each, evidence, rng(each.name), stop) for each in unsteady]
            faults, pauses = list(map(tasks.create_task, faults)), rng("kills")
            killers = (cluster.kill_gateway, cluster.kill_publisher, cluster.kill_server)
            for count, kill in zip(range(kills), itertools.cycle(killers)):
                await asyncio.sleep(pauses.uniform(0.5, 4))
                await kill(count // len(killers))
                note_kill(count + 1)
            stop.set()
            async with asyncio.timeout(SETTLE_S):
                await asyncio.gather(*faults)
            await cluster.flowing()
            for task in endless:
                task.cancel()
        for each in cluster.gateways:
            await drain(each)
        for each in (*cluster.gateways, *cluster.publishers):
            await each.stop()
        await broker.catch_up()
    await _collect(cluster, evidence)
    return evidence


async def _toggle_alarms(monitors, rng, stop):
    while not stop.is_set():
        await asyncio.sleep(rng.uniform(0.2, 1.5))
        rng.choice(monitors).alarming ^= True


async def _collect(cluster, evidence):
    for gateway in cluster.gateways:
        evidence.corrections += await gateway.ask("patients", "corrections")
        for name, counts in (await gateway.ask("queue")).items():
            total = evidence.queue.setdefault(name, {"refused": 0})
            total["refused"] += counts["refused"]
        read_journal(gateway, evidence)
    # The cluster acknowledges a message, which a gateway that is away hears only on its return.
    for news in evidence.news:
        news.acknowledged_s += HEARING_S
        for from_s, until_s in cluster.deaf:
            if from_s - SLACK_S < news.acknowledged_s < until_s + HEARING_S:
                news.acknowledged_s = until_s + HEARING_S
