"""Gateways and publishers in the test's own process."""

import asyncio
from contextlib import asynccontextmanager

from gateway.cluster._connecting import connected
from gateway.cluster._survey import survey
from gateway.cluster.publisher._publisher import Publisher
from gateway.config._cluster import ClusterTable
from gateway.config._site import build_site
from gateway.service import _clock
from tests.support.receivers import HOST, until
from tests.support.running import gateway_running

FORWARDED = {"name": "hl7v2", "format": "hl7v2", "url": "cluster", "every": "0s"}


def receiver(url, **keys):
    kind = {"mllp": "hl7v2", "http": "fhir", "mqtt": "mqtt"}[url[:4]]
    return {"name": kind, "format": kind, "url": url} | keys


def ward_site(
    folder, server, beds, name="icu", destinations=(FORWARDED,), feed=None, state=None, **cluster
):
    data = {
        "gateway": {"name": name, "state": state or name},
        "device": [each.entry for each in beds],
        "destination": list(destinations),
    }
    data |= {"cluster": {"servers": server.url} | cluster} if server else {}
    data |= {"adt": {"listen": f"{HOST}:{feed}"}} if feed else {}
    return build_site(data, folder / f"{name}.toml")


def publisher_site(folder, server, destinations, name="one", feed=None, **cluster):
    table = {"servers": server.url, "role": "publisher", "replicas": 1, "partitions": 2}
    data = {"gateway": {"name": name}, "cluster": table | cluster, "destination": destinations}
    data |= {"adt": {"listen": f"{HOST}:{feed}"}} if feed else {}
    return build_site(data, folder / f"{name}.toml")


@asynccontextmanager
async def ward(*arguments, clock=_clock.now, **keys):
    async with gateway_running(ward_site(*arguments, **keys), clock) as (gateway, _):
        await gateway.started.wait()
        yield gateway


@asynccontextmanager
async def publishing(*arguments, clock=_clock.now, is_let_in=True, **keys):
    site, stop = publisher_site(*arguments, **keys), asyncio.Event()
    publisher = Publisher(site.cluster, site, clock)
    task = asyncio.create_task(publisher.run(stop))
    try:
        await until(lambda: publisher.session or task.done() or not is_let_in)
        yield publisher
    finally:
        stop.set()
        await task


def counts(gateway, name="hl7v2"):
    return gateway.journal.outbox.counts().get(name)


async def settled(gateway, name="hl7v2"):
    await until(lambda: not gateway.journal.unwritten)
    await until(lambda: (now := counts(gateway, name)) and now.delivered and not now.waiting)


async def forwarded(gateway, server, name="hl7v2"):
    """Until the cluster has what the gateway owes."""
    await gateway.journal.commit(lambda: gateway.clock().wall_ms)
    while True:
        found = {each["name"]: each["waiting"] for each in (await look(server))["destinations"]}
        if found.get(name, 0) >= counts(gateway, name).waiting > 0:
            return
        await asyncio.sleep(0.02)


async def eventually(ask):
    async with asyncio.timeout(20):
        while not await ask():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def look(server, forgetting=None):
    return await survey(ClusterTable(servers=[server.url]), forgetting)


def session_of(server):
    return connected(ClusterTable(servers=[server.url]))


async def shows(gateway, bed, spo2, **fields):
    """Returns once the gateway has the frame."""
    latest = gateway.ward.stations[bed.entry["id"]].latest

    def values():
        return [group.events[at].value for group, at, _ in latest.values.values()]

    await bed.show(spo2, **fields)
    await until(lambda: spo2 in values())
