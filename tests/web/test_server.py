"""The listener: limits, TLS, reloading and closing."""

import asyncio
import signal
import socket
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import httpx
import pytest
from fastapi.responses import StreamingResponse

from gateway.config._site import load_site
from gateway.model._errors import UserError
from gateway.web import _limits as limits
from tests.service.rig import configure, logged
from tests.support.certificates import Authority
from tests.support.receivers import HOST, free_port, until
from tests.support.running import COMMAND
from tests.support.web import idle_device, new_token, raw_connection, server_events, serving

SESSION, STATUS = "/api/v1/session", "/api/v1/status"


def head(line, *headers):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def tls_keys(table):
    return {f"tls.{key}": value for key, value in table.items()}


async def rest_of(reader):
    with suppress(ConnectionError):
        return await reader.read()
    return b""


async def reload(gateway, **web):
    folder, tables = gateway.site.path.parent, {"web": web} if web else {}
    await gateway.reload(load_site(configure(folder, [idle_device(folder)], (), **tables)))


async def health(url, verify=False):
    async with httpx.AsyncClient(verify=verify, trust_env=False) as client:
        with suppress(httpx.TransportError, OSError):
            return (await client.get(f"{url}/healthz")).status_code
    return None


def sweep(gateway, after_s):
    gateway.web.listener.sweep(asyncio.get_running_loop().time() + after_s)


async def test_what_is_too_large_is_refused_without_waiting_for_it(tmp_path):
    post, kind = f"POST {SESSION}", "Content-Type: application/json"
    chunk = b"%x\r\n%s\r\n" % (limits.BODY_BYTES + 1, b" " * (limits.BODY_BYTES + 1))
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        for sent, expected in (
            (head(post, kind, f"Content-Length: {10**12}"), [b"413"]),
            (head(post, kind, "Transfer-Encoding: chunked") + chunk, [b"413"]),
            (head("GET /", f"Cookie: {'a' * limits.HEAD_BYTES}"), [b"431", b"400"]),
            (b"GET /" + b"a" * limits.HEAD_BYTES, [b"400"]),
        ):
            async with raw_connection(gateway, sent) as (reader, _):
                assert (await reader.readline()).split()[1] in expected
        assert (await client.post(SESSION, json={"token": "a" * 2**21})).status_code == 413
        body = b'{"device": "bed-1", "patient": "MRN7"}'.ljust(limits.BODY_BYTES)
        client.headers["Content-Type"] = "application/json"
        assert (await client.post("/api/v1/associations", content=body)).status_code == 200


async def test_what_is_too_slow_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BODY_S", 0.01)
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, client):
        async with raw_connection(gateway, head(f"POST {SESSION}", "Content-Length: 9")) as (r, _):
            assert (await r.read()).startswith(b"HTTP/1.1 408")
        async with (
            raw_connection(gateway) as (silent, _),
            raw_connection(gateway, b"GET / HTT") as (halting, _),
            client.stream("GET", "/api/v1/ward") as stream,
        ):
            await anext(events := server_events(stream))
            sweep(gateway, limits.HEAD_S + 1)
            assert [await rest_of(each) for each in (silent, halting)] == [b"", b""]
            assert len(gateway.web.listener.callers) == 1
            await anext(events)


async def test_an_idle_connection_is_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "IDLE_S", 0)
    async with (
        serving(tmp_path, [idle_device(tmp_path)]) as (gateway, _),
        raw_connection(gateway, head("GET /healthz")) as (reader, _),
    ):
        assert (await reader.read()).endswith(b'{"status":"ok"}')


@pytest.mark.parametrize("has_tls", [False, True])
async def test_a_client_that_stops_reading_holds_little_and_is_dropped(tmp_path, has_tls, caplog):
    authority, made, ended = Authority(tmp_path), [], asyncio.Event()

    async def blocks():
        try:
            while True:
                made.append(16_384)
                yield bytes(16_384)
                await asyncio.sleep(0)
        finally:
            ended.set()

    async def endless(_):
        return StreamingResponse(blocks())

    web = tls_keys(authority.issue()) if has_tls else {}
    options = {"ssl": authority.client_context()} if has_tls else {}
    async with serving(tmp_path, [idle_device(tmp_path)], web=web) as (gateway, _):
        gateway.web.listener.app.add_route("/endless", endless)
        async with raw_connection(gateway, head("GET /endless"), **options):
            (caller,) = await until(lambda: made and gateway.web.listener.callers.values())
            after_s = 0
            while not ended.is_set():
                assert caller.connection.transport.get_write_buffer_size() < 2**20
                sweep(gateway, after_s := after_s + limits.UNREAD_S + 1)
                await asyncio.sleep(0.01)
    assert sum(made) < 16 * 2**20
    assert "it read nothing for 20 s" in caplog.text


async def test_at_the_limit_only_idle_connections_give_way(tmp_path, monkeypatch):
    async with (
        serving(tmp_path, [idle_device(tmp_path)]) as (gateway, _),
        AsyncExitStack() as open_,
    ):
        monkeypatch.setattr(limits, "CONNECTIONS", 2)

        async def connect(sent=b""):
            return (await open_.enter_async_context(raw_connection(gateway, sent)))[0]

        idle = await connect()
        for _ in range(2):
            assert b"200" in await (await connect(head("GET /api/v1/ward"))).readline()
        assert await rest_of(idle) == b""
        assert await health(gateway.web.url) is None


async def test_tls_with_a_renewal_and_then_client_certificates(tmp_path, caplog):
    old, new, token = Authority(tmp_path), Authority(tmp_path), new_token(tmp_path, "ward")
    files = old.issue()
    web = {"listen": str(free_port())} | tls_keys(files)
    async with serving(tmp_path, [idle_device(tmp_path)], web=web) as (gateway, _):
        url = gateway.web.url
        assert await health(url.replace("https", "http")) is None
        async with httpx.AsyncClient(verify=old.client_context(), trust_env=False) as client:
            cookie = (await client.post(url + SESSION, json={"token": token})).headers["set-cookie"]
        assert cookie.startswith("__Host-") and cookie.endswith("; Secure")

        for key, path in new.issue().items():
            Path(path).replace(files[key])  # noqa: ASYNC240
        await reload(gateway, **web)
        assert await health(url, old.client_context()) is None
        async with httpx.AsyncClient(verify=new.client_context(), trust_env=False) as client:
            answer = await client.get(url + STATUS, headers={"Cookie": cookie.partition(";")[0]})
        assert answer.status_code == 200

        await reload(gateway, **web, **{"tls.ca": old.ca})
        for issuer, expected in ((None, None), (new, None), (old, 200)):
            context = new.client_context()
            if issuer:
                context.load_cert_chain(*issuer.issue("client.test").values())
            assert await health(url, context) == expected
    for cause in ("it speaks plain text", "it showed no certificate", "its certificate fails"):
        assert f"no TLS handshake: {cause}" in caplog.text


async def test_bad_http_over_tls_leaves_the_deadlines_working(tmp_path):
    authority = Authority(tmp_path)
    sent = head(f"POST {SESSION}", "Transfer-Encoding: chunked") + b"not a chunk\r\n"
    web = tls_keys(authority.issue())
    async with serving(tmp_path, [idle_device(tmp_path)], web=web) as (gateway, _):
        async with raw_connection(gateway, sent, ssl=authority.client_context()) as (reader, _):
            assert (await reader.readline()).startswith(b"HTTP/1.1 400")
        while gateway.web.listener.callers:
            sweep(gateway, 0)
            await asyncio.sleep(0)


async def test_a_reload_moves_stops_and_starts_the_listener(tmp_path, caplog):
    first, second = str(free_port()), str(free_port())
    async with serving(tmp_path, [idle_device(tmp_path)], web={"listen": first}) as (
        gateway,
        client,
    ):
        url = gateway.web.url
        async with client.stream("GET", "/api/v1/ward") as stream:
            listener, events = gateway.web.listener, server_events(stream)
            await reload(gateway, listen=first)
            with socket.create_server((HOST, 0)) as taken:
                with pytest.raises(UserError, match="Address already in use"):
                    await reload(gateway, listen=str(taken.getsockname()[1]))
                with pytest.raises(UserError, match="there is no token"):
                    await reload(gateway, listen=f"0.0.0.0:{first}")
            assert (gateway.web.listener, await health(url)) == (listener, 200)
            await anext(events)
            await reload(gateway, listen=second)
            assert listener.app.state.streams.is_closing
            async for _ in events:
                pass
        assert (await health(url), await health(url := gateway.web.url)) == (None, 200)
        await reload(gateway, listen=second, allow=["192.0.2.0/24"])
        assert await health(url) is None
        assert "refused 127.0.0.1: it is not in web.allow" in caplog.text
        await reload(gateway)
        assert (gateway.web.url, await health(url)) == (None, None)
        await reload(gateway, listen=second, allow=[HOST])
        assert await health(url) == 200


async def test_a_port_that_was_freed_in_vain_is_taken_back(tmp_path, monkeypatch):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (gateway, _):
        create, failures = socket.create_server, [OSError(99, "")]

        def failing_once(*arguments, **keys):
            if failures:
                raise failures.pop()
            return create(*arguments, **keys)

        monkeypatch.setattr(socket, "create_server", failing_once)
        with pytest.raises(UserError, match="cannot listen"):
            await reload(gateway, listen=gateway.site.web.listen, allow=[HOST])
        assert await health(gateway.web.url) == 200


async def test_the_service_loads_fastapi_late_and_keeps_its_signals(tmp_path):
    config, port = configure(tmp_path, [idle_device(tmp_path)], ()), free_port()
    command = (sys.executable, "-X", "importtime", *COMMAND[1:], "run", config)
    child = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.PIPE)
    try:
        assert " fastapi\n" not in await logged(child, "unplugged")
        configure(tmp_path, [idle_device(tmp_path)], (), web={"listen": str(port)})
        child.send_signal(signal.SIGHUP)
        assert " fastapi\n" in await logged(child, f"the console is at http://{HOST}:{port}")
        async with (
            httpx.AsyncClient(trust_env=False) as client,
            client.stream("GET", f"http://{HOST}:{port}/api/v1/events") as stream,
        ):
            child.terminate()
            assert b"event: ready" in await stream.aread()
        log = (await child.communicate())[1].decode()
        assert (child.returncode, "has stopped" in log, "Traceback" in log) == (0, True, False)
    finally:
        if child.returncode is None:
            child.kill()
            await child.communicate()
