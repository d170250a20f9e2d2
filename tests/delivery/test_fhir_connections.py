"""Several requests at once to one FHIR server, which share its ids and the gateway's token."""

import asyncio
import json

from gateway.destinations._transport import Unreached
from gateway.journal._outbox import Counts
from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.fhir_server import SYSTEMS, connected, fhir_server, patient
from tests.support.hurry import hurried  # noqa: F401
from tests.support.receivers import until
from tests.support.running import delivering, destination


def frames(devices):
    return [Bedside(id=name, stream=name).send(wire.masimo())[-1] for name in devices]


async def at_once(sender, groups):
    sends = (sender.transport.another().send([group]) for group in groups)
    return await asyncio.gather(*sends, return_exceptions=True)


def oauth(server, monkeypatch):
    monkeypatch.setenv("CLIENT_SECRET", "secret")
    url, secret = f"{server.origin}/token", {"env": "CLIENT_SECRET"}
    return {"type": "oauth2", "token_url": url, "client_id": "icu", "client_secret": secret}


async def test_nothing_is_created_by_two_requests(tmp_path):
    beds = [Bedside(id=name, stream=name) for name in "abcd"]  # all on one patient
    groups = [g for bed in beds for g in bed.send(wire.masimo(alarm="0012"))]
    async with fhir_server() as server:
        keys = {"connections": 8, "patient_reference": "create", "sets": False, **SYSTEMS}
        async with delivering(tmp_path, destination(server.url, **keys), groups) as (_, counts, _):
            await until(lambda: counts() == Counts(delivered=8))
    posts = [json.loads(each.body) for each in server.requests if each.method == "POST"]
    created = [entry["fullUrl"] for bundle in posts for entry in bundle["entry"]]
    assert len(created) == len(set(created)) == len(server.resources)
    assert {each["subject"]["reference"] for each in server.all("Observation")} == {"Patient/1"}
    assert len(server.connections) > 1


async def test_after_a_restart_no_connection_uses_a_stale_id():
    keys = {"device_model": "plain", "patient_reference": "lookup", **SYSTEMS}
    async with connected(**keys) as (server, sender):
        server.add(patient())
        await at_once(sender, frames("abcd"))
        server.resources.clear()
        await server.hang_up()
        server.add(patient("MRN2"))  # now Patient/1
        server.add(patient())
        server.requests.clear()
        await at_once(sender, frames("dcba"))
    assert len(server.all("Observation")) == 12
    for each in server.all("Observation"):
        device = server.resources[each["device"]["reference"]]["deviceName"][0]["name"]
        assert each["identifier"][0]["value"].startswith(f"{device}-")
        assert each["subject"]["reference"] == "Patient/2"
    assert sum(each.path.startswith("/fhir/Device/") for each in server.requests) == 1


async def test_one_request_for_a_token_serves_all_or_fails_all(monkeypatch):
    async with (
        fhir_server() as issuer,
        connected(auth=oauth(issuer, monkeypatch)) as (server, sender),
    ):
        issuer.script.extend([(503, b""), *((200, {"access_token": t}) for t in ("old", "new"))])
        assert {type(each) for each in await at_once(sender, frames("abcd"))} == {Unreached}
        server.guard = lambda r: (401, b"") if r.headers["authorization"] != "Bearer new" else None
        await at_once(sender, frames("abcd"))
    assert (len(issuer.requests), len(server.all("Observation"))) == (3, 12)
