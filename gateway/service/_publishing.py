"""A publisher as a service. Imported only then, since it needs nats-py."""

import asyncio
import gc

from gateway.cluster.publisher._publisher import Publisher
from gateway.config._site import Site
from gateway.service import _clock
from gateway.service._supervisor import feed_watchdog, notify
from gateway.service._tasks import cancel

_YOUNG_OBJECTS = 20_000  # at Python's usual 700, the letters in hand are gone through too often


async def publish(site: Site, stop: asyncio.Event) -> None:
    assert site.cluster
    publisher = Publisher(site.cluster, site, _clock.now)
    gc.set_threshold(_YOUNG_OBJECTS)

    async def supervise() -> None:
        await publisher.started.wait()
        notify("READY=1")
        await feed_watchdog()

    supervising = asyncio.create_task(supervise())
    try:
        await publisher.run(stop)
    finally:
        await cancel([supervising])
