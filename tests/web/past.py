"""A gateway whose journal a test fills with groups of its own."""

import sqlite3
from contextlib import asynccontextmanager, closing
from urllib.parse import quote

from gateway.journal._folder import FILE_NAME
from gateway.model._time import iso_time
from tests.service.rig import monitor
from tests.support.bedside import START
from tests.support.web import serving


def at(seconds):
    return iso_time(START.wall_ms + round(seconds * 1000))


class Past:
    def __init__(self, gateway, client):
        self.gateway, self.client = gateway, client

    async def add(self, groups, now_ms=None):
        self.gateway.journal.append(list(groups))
        assert await self.gateway.journal.commit(lambda: now_ms or self.gateway.clock().wall_ms)

    async def get(self, route, device="bed-1", status=200, **query):
        query = {name.rstrip("_"): value for name, value in query.items()}
        prefix = f"devices/{quote(device, safe='')}/" if device else ""
        response = await self.client.get(f"/api/v1/{prefix}{route}", params=query)
        assert response.status_code == status, response.text
        return response if route.endswith(".csv") else response.json()

    def spoil(self, group, body):
        with closing(sqlite3.connect(self.gateway.site.state / FILE_NAME)) as database, database:
            change = "UPDATE groups SET body = ? WHERE stream = ? AND sequence = ?"
            assert database.execute(change, (body, group.stream, group.sequence)).rowcount == 1


@asynccontextmanager
async def journalled(folder, groups=(), destinations=(), **keys):
    """The devices of these groups are not configured. One called "idle" is."""
    async with monitor("idle") as idle, serving(folder, [idle], destinations, **keys) as running:
        past = Past(*running)
        await past.add(groups)
        yield past
