"""Other sites, other names, headers, and what errors and logs give away."""

import logging

import httpx
import pytest
from fastapi.responses import StreamingResponse

from tests.support.receivers import HOST, free_port
from tests.support.web import bearer, idle_device, new_token, raw_connection, serving

STATUS, ASSOCIATIONS = "/api/v1/status", "/api/v1/associations"
ASSOCIATION = {"device": "bed-1", "patient": "MRN7"}


async def statuses(client, name, *values, path=STATUS):
    return {(await client.get(path, headers={name: value})).status_code for value in values}


async def test_loopback_answers_only_to_its_own_names(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        own = ("localhost", "LocalHost.:9000", "127.0.0.1:1", "[::1]:8080")
        assert await statuses(client, "Host", *own) == {200}
        foreign = ("other.test", "localhost.other.test", "127.0.0.1.other.test", "192.0.2.1", "")
        malformed = ("localhost:x", "localhost:99999", "a@localhost", "localhost/a", "[127.0.0.1]")
        for path in (STATUS, "/", "/healthz"):
            assert await statuses(client, "Host", *foreign, *malformed, path=path) == {403}
        refused = await client.get("/fhir/metadata", headers={"Host": "other.test"})
        assert refused.headers["content-type"] == "application/fhir+json"
        assert refused.json()["issue"][0]["code"] == "forbidden"
        assert await statuses(client, "X-Forwarded-For", "192.0.2.1") == {403}
        async with raw_connection(gateway, b"GET /healthz HTTP/1.0\r\n\r\n") as (reader, _):
            assert (await reader.read()).startswith(b"HTTP/1.1 200")


async def test_beyond_loopback_it_answers_to_addresses_and_to_hosts(tmp_path):
    token = new_token(tmp_path, "ward")
    web = {"listen": f"0.0.0.0:{free_port()}", "allow": [HOST]}
    web["hosts"] = [HOST, "Gateway.test", "büro.test"]
    async with serving(tmp_path, [idle_device(tmp_path)], web=web) as (_, client):
        client.headers.update(bearer(token))
        own = ("192.0.2.1:80", "gateway.test", "xn--bro-hoa.test:8080")
        assert await statuses(client, "Host", *own) == {200}
        assert await statuses(client, "Host", "other.test", "a.gateway.test") == {403}


async def test_behind_a_proxy_with_tls(tmp_path):
    token, web = new_token(tmp_path, "ward"), {"hosts": ["gateway.test"]}
    proxied = {"Host": "gateway.test", "Origin": "https://gateway.test"}
    proxied |= {"X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.1"}
    async with serving(tmp_path, [idle_device(tmp_path)], web=web) as (_, client):
        answer = await client.post("/api/v1/session", json={"token": token}, headers=proxied)
        cookie, *attributes = answer.headers["set-cookie"].split("; ")
        assert "Secure" in attributes
        assert (await client.get(STATUS, headers=proxied | {"Cookie": cookie})).status_code == 200


async def test_another_sites_page_can_neither_read_nor_write(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        url = gateway.web.url
        others = ("http://other.test", f"http://{HOST}:1", f"{url}0", "null", f"https{url[4:]}")
        for headers in (
            *({"Origin": each} for each in others),
            *({"Sec-Fetch-Site": each} for each in ("cross-site", "same-site")),
        ):
            for method in ("GET", "POST", "OPTIONS"):
                answer = await client.request(
                    method, ASSOCIATIONS, json=ASSOCIATION, headers=headers
                )
                assert answer.status_code == 403
                assert not any(name.startswith("access-control") for name in answer.headers)
        for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; a=/json", ""):
            answer = await client.post(
                ASSOCIATIONS, json=ASSOCIATION, headers={"Content-Type": kind}
            )
            assert answer.status_code == 415
        assert "MRN7" not in (await client.get(ASSOCIATIONS)).text

        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        assert (await client.get("/", headers=link)).status_code == 200
        assert (await client.get(STATUS, headers=link)).status_code == 403
        own = {"Origin": url, "Sec-Fetch-Site": "same-origin"}
        assert (await client.post(ASSOCIATIONS, json=ASSOCIATION, headers=own)).status_code == 200


async def test_data_is_never_stored_and_files_are_revalidated(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        page, data, missing = [await client.get(p) for p in ("/", STATUS, "/%2e%2e/_app.py")]
        for answer in (page, data, missing):
            policy = answer.headers["content-security-policy"]
            assert {"default-src 'self'", "frame-ancestors 'none'"} < {*policy.split("; ")}
            assert "unsafe" not in policy
            assert answer.headers["x-content-type-options"] == "nosniff"
            assert answer.headers["referrer-policy"] == "no-referrer"
        assert (missing.status_code, data.headers["cache-control"]) == (404, "no-store")
        assert page.headers["cache-control"] == "no-cache"
        assert await statuses(client, "If-None-Match", page.headers["etag"], path="/") == {304}
        assert await statuses(client, "If-None-Match", '"older"', path="/") == {200}


async def test_bad_input_gets_its_cause_and_no_echo(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        client.headers["Content-Type"] = "application/json"
        for body, status, cause in (
            (b'{"token": ["vg_secret"]}', 422, "token: must be a valid string"),
            (b'{"token": "vg_secret"', 422, "the body is not JSON"),
            (b'{"token": "vg_secret\\ud800"}', 422, "token: "),
            (b'{"token": "vg_secret", "\\ud800": 1}', 422, ""),
            (b'{"token": "vg_secret\xff"}', 400, "body"),
            (b"[" * 50_000, 400, "body"),
            (b"", 422, "body"),
        ):
            answer = await client.post("/api/v1/session", content=body)
            assert (answer.status_code, [*answer.json()]) == (status, ["detail"])
            assert cause in answer.json()["detail"]
            assert "vg_secret" not in answer.text


async def test_a_fault_in_a_route_stops_nothing_and_logs_no_patient(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    for name in ("httpx", "httpcore"):
        caplog.set_level(logging.ERROR, name)
    caplog.handler.setLevel(logging.DEBUG)

    async def at_once(request):
        raise KeyError(request.query_params["patient"])

    async def midway(request):
        async def rows():
            yield b"time,value\n"
            await at_once(request)

        return StreamingResponse(rows())

    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        gateway.web.listener.app.add_route("/at-once", at_once)
        gateway.web.listener.app.add_route("/midway", midway)
        answer = await client.get("/at-once?patient=MRN7")
        assert (answer.status_code, "MRN7" in answer.text) == (500, False)
        with pytest.raises(httpx.RemoteProtocolError):
            await client.get("/midway?patient=MRN7")
        async with raw_connection(gateway, b"GET /?patient=MRN7 nonsense\r\n\r\n") as (reader, _):
            assert (await reader.read()).startswith(b"HTTP/1.1 400")
        assert (await client.get("/api/v1/audit?about=MRN7")).status_code == 200
    assert caplog.text.count("KeyError in test_access_guard.py") == 2
    assert "MRN7" not in caplog.text
