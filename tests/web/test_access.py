"""Tokens, roles and sessions, at the real listener."""

import asyncio
import json
import logging
import re

import pytest
from fastapi.routing import iter_route_contexts

from gateway.cli._main import main
from gateway.web import _access, _keyring
from tests.support.needs import ROOT
from tests.support.receivers import until
from tests.support.running import Clock
from tests.support.web import bearer, idle_device, new_token, server_events, serving

SESSION, STATUS = "/api/v1/session", "/api/v1/status"
ASSOCIATION = {"device": "bed-1", "patient": "MRN7"}


@pytest.fixture(autouse=True)
def no_delays(monkeypatch):
    monkeypatch.setattr(_access, "DELAYS_S", (0,))


def revoke(folder, name):
    assert main(["token", "revoke", str(folder / "site.toml"), name]) == 0


async def status(client, token=None):
    return (await client.get(STATUS, headers=bearer(token) if token else {})).status_code


async def ends_after(client, change, headers=None):
    async with client.stream("GET", "/api/v1/ward", headers=headers) as response:
        await anext(events := server_events(response))
        await change()
        async for _ in events:
            pass
    return response.status_code == 200


async def test_loopback_is_open_until_the_first_token(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        local = {"authentication": False, "user": {"name": "local", "role": "operator"}}
        assert (await client.get(SESSION)).json() == local
        assert (await client.post("/api/v1/associations", json=ASSOCIATION)).status_code == 200

        async def make():
            new_token(tmp_path, "ward")

        assert await ends_after(client, make)
        assert (await client.get(SESSION)).json() == {"authentication": True, "user": None}
        refused = await client.get(STATUS)
        assert (refused.status_code, refused.headers["www-authenticate"][:6]) == (401, "Bearer")


async def test_no_route_is_open_by_mistake_and_a_viewer_writes_nothing(tmp_path):
    viewer, operator = new_token(tmp_path, "ward"), new_token(tmp_path, "ana", "operator")
    static = ROOT / "gateway/web/static"
    files = {f"/{path.relative_to(static)}" for path in static.rglob("*")}
    public = {"/", "/healthz", "/readyz", "/openapi.json", "/fhir/metadata", SESSION, *files}
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        routes = [
            (method, re.sub("{.*?}", "1", route.path))
            for route in iter_route_contexts(gateway.web.listener.app.routes)
            for method in route.methods or ("GET", "POST")
        ]
        assert {("GET", "/metrics"), ("POST", "/api/v1/held/discard")} < {*routes}
        for method, path in [*routes, ("GET", "/next/year"), ("GET", "/fhir/Observation")]:
            refused = await client.request(method, path)
            assert (refused.status_code == 401) == (path not in public), (method, path)
            if path == "/fhir/metadata":  # no role may write here, so the method is at fault
                assert refused.status_code == (200 if method in ("GET", "HEAD") else 405), method
            elif path.startswith("/fhir"):
                assert method == "HEAD" or refused.json()["issue"][0]["code"] == "login"
            elif method not in ("GET", "HEAD") and path != SESSION:
                for token, expected in ((viewer, 403), (operator, 422)):
                    answer = await client.request(method, path, json={}, headers=bearer(token))
                    assert answer.status_code == expected, (method, path)
        for method in ("POST", "PUT", "PATCH", "DELETE"):
            answer = await client.request(method, "/fhir/Observation", headers=bearer(operator))
            assert answer.is_client_error


async def test_the_audit_trail_names_the_token(tmp_path):
    token = new_token(tmp_path, "Zoë Müller", "operator")
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        client.headers["Authorization"] = f"bearer  {token}"
        await client.post("/api/v1/associations", json=ASSOCIATION)
        assert (await client.get("/api/v1/audit")).json()[0]["author"] == "Zoë Müller"


async def test_a_browser_signs_in_and_out(tmp_path):
    token = new_token(tmp_path, "ward")
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        wrong = await client.post(SESSION, json={"token": token[:-1]})
        assert (wrong.status_code, "set-cookie" in wrong.headers) == (401, False)
        answer = await client.post(SESSION, json={"token": f"\ufeff{token}\r\n"})
        signed_in = {"authentication": True, "user": {"name": "ward", "role": "viewer"}}
        assert answer.json() == (await client.get(SESSION)).json() == signed_in
        cookie, *attributes = answer.headers["set-cookie"].split("; ")
        assert {each.lower() for each in attributes} == {"httponly", "samesite=strict", "path=/"}
        assert token[3:] not in cookie
        assert await status(client, cookie.partition("=")[2]) == 401
        assert (await client.post("/api/v1/associations", json=ASSOCIATION)).status_code == 403

        async def sign_out():
            assert (await client.delete(SESSION)).json()["user"] is None

        assert await ends_after(client, sign_out)
        assert not client.cookies
        assert (await client.get(STATUS, headers={"Cookie": cookie})).status_code == 401


async def test_revoking_ends_streams_and_sessions_and_the_last_one_opens_nothing(tmp_path):
    first, second = new_token(tmp_path, "first"), new_token(tmp_path, "second")
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        await client.post(SESSION, json={"token": first})
        assert await ends_after(client, lambda: asyncio.to_thread(revoke, tmp_path, "first"))
        assert [await status(client, each) for each in (None, first, second)] == [401, 401, 200]
        again = new_token(tmp_path, "first")
        assert [await status(client, each) for each in (None, first, again)] == [401, 401, 200]
        revoke(tmp_path, "first")
        last = bearer(second)
        assert await ends_after(client, lambda: asyncio.to_thread(revoke, tmp_path, "second"), last)
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        assert [await status(client, each) for each in (None, second)] == [401, 401]


async def test_a_damaged_or_lost_file_fails_closed(tmp_path, caplog):
    token, file = new_token(tmp_path, "ward"), tmp_path / "state/tokens.json"
    good = file.read_text()
    newer = json.dumps(json.loads(good) | {"version": 2})
    file.write_text(good[:40])
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        for text in (good[:40], "", "[]", newer, good.replace("viewer", "admin"), " " * 2**21):
            file.write_text(text)
            assert (await status(client), await status(client, token)) == (401, 401)
        for encoding in ("utf-8-sig", "utf-16"):
            file.write_text(good, encoding, newline="\r\n")
            assert await status(client, token) == 200
        file.unlink()
        assert (await status(client), await status(client, token)) == (401, 401)
    assert "tokens.json is damaged" in caplog.text
    assert "is of another release" in caplog.text


async def test_tokens_and_sessions_expire(tmp_path):
    clock = Clock()
    brief, lasting = new_token(tmp_path, "a", "viewer", "--expires=1h"), new_token(tmp_path, "b")

    async def skip(hours):
        clock.skipped_s += hours * 3600

    async with serving(tmp_path, [idle_device(tmp_path)], clock=clock) as (_, client):
        assert await ends_after(client, lambda: skip(1), bearer(brief))
        assert await status(client, brief) == 401
        await client.post(SESSION, json={"token": lasting})
        await skip(12.1)
        assert await status(client) == 401
        await client.post(SESSION, json={"token": lasting})
        for hours in range(11, 177, 11):
            await skip(11)
            assert await status(client) == (200 if hours < 7 * 24 else 401)


def test_one_token_cannot_push_out_the_sessions_of_another(tmp_path):
    greedy, other = new_token(tmp_path, "a"), new_token(tmp_path, "b")
    keyring = _keyring.Keyring(tmp_path / "state", Clock())
    kept, *sessions = map(keyring.sign_in, [other] + [greedy] * 150)
    assert keyring.browser(kept).name == "b"
    assert [bool(keyring.browser(each)) for each in sessions] == [False] * 50 + [True] * 100


async def test_wrong_tokens_wait_and_the_right_one_does_not(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_access, "DELAYS_S", (0, 3600))
    monkeypatch.setattr(_access, "MAX_DELAYED", 2)
    caplog.set_level(logging.DEBUG, "gateway")
    token = new_token(tmp_path, "ana", "operator")
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        assert await status(client, "vg_typo") == 401
        tries = [asyncio.create_task(status(client, "vg_typo")) for _ in range(3)]
        await until(lambda: any(each.done() for each in tries))
        assert await status(client, token) == 200
        assert (await client.post(SESSION, json={"token": token})).status_code == 200
        assert [each.result() for each in tries if each.done()] == [429]
        for each in tries:
            each.cancel()
    assert caplog.text.count("the token is wrong") == 1
    assert "vg_" not in caplog.text
