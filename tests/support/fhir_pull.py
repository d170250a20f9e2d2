"""A gateway's FHIR endpoint, with a journal that the test fills."""

import asyncio
from contextlib import asynccontextmanager

from fhirpy import AsyncFHIRClient

from tests.support import adt
from tests.support.receivers import free_port
from tests.support.web import idle_device, serving

SPO2 = "http://loinc.org|59408-5"


class Endpoint:
    def __init__(self, gateway, http):
        self.gateway, self.http = gateway, http
        self.fhir = AsyncFHIRClient(str(http.base_url.join("/fhir")))

    async def journal(self, groups):
        for group in groups:
            self.gateway.journal.append([group])
        await self.committed()

    async def committed(self):
        done = asyncio.Event()
        self.gateway.journal.once_committed(done.set)
        await done.wait()

    async def tell(self, message):
        assert (await adt.send(self.gateway.feed.listener.port, message)).code == "AA"

    async def get(self, path, status=200):
        response = await self.http.get(path if path.startswith("http") else f"/fhir/{path}")
        assert response.status_code == status, response.text
        assert response.headers["content-type"].startswith("application/fhir+json")
        return response.json()

    async def pages(self, path):
        bundles = []
        while path:
            bundles.append(await self.get(path))
            path = next_link(bundles[-1])
        return bundles

    async def all(self, path):
        return matches(*await self.pages(path))

    async def values(self, path):
        return values(await self.all(path))


@asynccontextmanager
async def endpoint(folder, devices=None, groups=(), **keys):
    devices = devices or [idle_device(folder)]
    async with serving(folder, devices, adt={"listen": str(free_port())}, **keys) as running:
        await (served := Endpoint(*running)).journal(groups)
        yield served


def next_link(bundle):
    return next((link["url"] for link in bundle["link"] if link["relation"] == "next"), None)


def matches(*bundles):
    entries = [entry for bundle in bundles for entry in bundle.get("entry", ())]
    return [entry["resource"] for entry in entries if entry["search"]["mode"] == "match"]


def values(observations):
    """Each one's number, or why it has none."""
    return [
        each["valueQuantity"]["value"]
        if "valueQuantity" in each
        else each["dataAbsentReason"]["coding"][0]["code"]
        for each in observations
    ]
