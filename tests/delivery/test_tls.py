"""Each TLS scheme, against a server whose certificate is trusted or is not."""

import asyncio
import ssl
import subprocess
from contextlib import suppress

import pytest

from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.needs import program
from tests.support.receivers import HOST, free_port, until
from tests.support.running import delivering, destination


@pytest.fixture
def certificate(tmp_path):
    files = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", f"subjectAltName=IP:{HOST}", "-out", files[0], "-keyout", files[1]]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    return files


@pytest.mark.parametrize("scheme", ["mllps", "https", "mqtts"])
@pytest.mark.parametrize("trusted", [True, False])
async def test_only_a_trusted_server_hears_anything(
    tmp_path, monkeypatch, certificate, scheme, trusted
):
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(*certificate)
    heard = []

    async def listen(reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            heard.append(await reader.read(100))
        writer.close()

    server = await asyncio.start_server(listen, HOST, 0, ssl=context)
    table = destination(f"{scheme}://{HOST}:{server.sockets[0].getsockname()[1]}")
    async with delivering(tmp_path, table, Bedside().send(wire.masimo())) as (courier, _, _):
        problem = await until(lambda: courier.problem)
    server.close()
    assert (any(heard), "CERTIFICATE_VERIFY_FAILED" in problem) == (trusted, not trusted)


async def test_mosquitto_over_tls(tmp_path, monkeypatch, certificate, broker):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    port = free_port()
    broker.stop()
    broker.start("listener {} {}\ncertfile {}\nkeyfile {}\n".format(port, HOST, *certificate))
    table = destination(f"mqtts://{HOST}:{port}")
    async with delivering(tmp_path, table, Bedside().send(wire.masimo())) as (_, counts, _):
        assert await until(lambda: counts().delivered == 2)
