"""TLS and credentials towards MLLP receivers and Mosquitto."""

import asyncio
import shutil
import subprocess
from contextlib import asynccontextmanager, suppress

import pytest

from gateway.model._errors import UserError
from tests.support.certificates import Authority
from tests.support.hurry import hurried  # noqa: F401
from tests.support.needs import program
from tests.support.receivers import HOST, free_port, until
from tests.support.running import delivering, destination, site
from tests.support.scripted_hl7 import ack, id_of, readings

PASSWORD = "pä55 w0rd"
BASIC = {"type": "basic", "username": "icu", "password": {"env": "BROKER_PASSWORD"}}


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@asynccontextmanager
async def listening(context):
    """Yields the port, and what each connection said first. Accepts an HL7 message."""
    heard = []

    async def listen(reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            heard.append(data := await reader.read(10_000))
            writer.write(ack("AA", id_of(data)) if data[:4] == b"\x0bMSH" else b"What? " * 9)
        writer.close()

    async with await asyncio.start_server(listen, HOST, 0, ssl=context) as server:
        yield server.sockets[0].getsockname()[1], heard


async def outcome(folder, url, **keys):
    """The problem, or None once a message is delivered."""
    async with delivering(folder, destination(url, **keys), readings(1)) as (courier, counts, _):
        await until(lambda: courier.problem or counts().delivered)
        return courier.problem


@pytest.mark.parametrize("scheme", ["mllps", "https", "mqtts"])
@pytest.mark.parametrize("trusted", [True, False])
async def test_the_systems_authorities_are_the_default(
    tmp_path, monkeypatch, authority, scheme, trusted
):
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", authority.ca)
    async with listening(authority.server_context()) as (port, heard):
        await outcome(tmp_path, f"{scheme}://{HOST}:{port}")
    assert any(heard) == trusted


@pytest.mark.parametrize("scheme", ["mllps", "mqtts"])
@pytest.mark.parametrize(
    ("server", "words"),
    [
        ("expired", "certificate has expired"),
        ("foreign", "not from a trusted authority"),
        ("misnamed", "is for another name"),
        ("plain", "does not speak TLS"),
    ],
)
async def test_a_wrong_server_hears_nothing(tmp_path, authority, scheme, server, words):
    issuer = Authority(tmp_path) if server == "foreign" else authority
    name = "elsewhere.test" if server == "misnamed" else HOST
    context = None if server == "plain" else issuer.server_context(name, server == "expired")
    async with listening(context) as (port, heard):
        table = destination(f"{scheme}://{HOST}:{port}", tls={"ca": authority.ca})
        async with delivering(tmp_path, table, readings(1)) as (courier, _, journal):
            assert words in await until(lambda: courier.problem)
            assert not journal.in_doubt
    client_hello = b"\x16\x03"
    assert {data[:2] for data in heard} == ({client_hello} if server == "plain" else set())


def client_table(authority, folder, client):
    issuer = Authority(folder) if client == "foreign" else authority
    own = {} if client == "none" else issuer.issue("gateway.test", expired=client == "expired")
    return {"ca": authority.ca} | own


@pytest.mark.parametrize("client", ["trusted", "none", "foreign"])
async def test_mutual_tls_over_mllp(tmp_path, authority, client):
    async with listening(authority.server_context(mutual=True)) as (port, heard):
        tls = client_table(authority, tmp_path, client)
        problem = await outcome(tmp_path, f"mllps://{HOST}:{port}", tls=tls)
    assert bool(heard) == (client == "trusted")
    assert problem is None if heard else "certificate" in problem


async def test_a_plain_url_to_a_tls_port_gets_a_hint(tmp_path, authority):
    async with listening(authority.server_context()) as (port, _):
        assert "may expect TLS" in await outcome(tmp_path, f"mllp://{HOST}:{port}")


async def test_a_renewed_file_is_noticed_without_a_restart(tmp_path, authority):
    stale = Authority(tmp_path).ca
    async with listening(authority.server_context()) as (port, _):
        table = destination(f"mllps://{HOST}:{port}", tls={"ca": stale})
        async with delivering(tmp_path, table, readings(1)) as (courier, counts, _):
            await until(lambda: courier.problem)
            shutil.copy(authority.ca, stale)
            assert await until(lambda: counts().delivered) == 1


def secured(broker, authority, settings):
    port, files = free_port(), authority.issue()
    broker.stop()
    broker.start(
        f"listener {port} {HOST}\ncertfile {files['cert']}\nkeyfile {files['key']}\n{settings}"
    )
    return f"mqtts://{HOST}:{port}"


@pytest.mark.parametrize("client", ["trusted", "none", "foreign", "expired"])
async def test_mutual_tls_with_mosquitto(tmp_path, authority, broker, client):
    url = secured(broker, authority, f"cafile {authority.ca}\nrequire_certificate true\n")
    problem = await outcome(tmp_path, url, tls=client_table(authority, tmp_path, client))
    assert problem is None if client == "trusted" else "certificate" in problem


@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_mosquitto_wants_the_right_password(
    tmp_path, monkeypatch, caplog, authority, broker, version
):
    file = tmp_path / "passwords"
    command = [program("mosquitto_passwd"), "-c", "-b", file, "icu", PASSWORD]
    await asyncio.to_thread(subprocess.check_call, command)
    url = secured(broker, authority, f"password_file {file}\n")
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD + "x")
    table = destination(url, tls={"ca": authority.ca}, auth=BASIC, mqtt_version=version)
    caplog.set_level("DEBUG")
    async with delivering(tmp_path, table, readings(1)) as (courier, counts, _):
        problem = await until(lambda: courier.problem)
        monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
        await until(lambda: counts().delivered)
    assert problem == "the broker refused the connection: Not authorized"
    assert "w0rd" not in caplog.text


async def test_tls_to_mosquittos_plain_port(tmp_path, broker):
    assert "speak TLS" in await outcome(tmp_path, f"mqtts://{HOST}:{broker.port}")


@pytest.mark.parametrize(
    ("url", "keys", "words"),
    [
        ("mllp://ehr.test:1", {"tls": {}}, "url is plain text; start it with mllps://"),
        ("mllps://ehr.test:1", {"auth": BASIC}, "MLLP has no log-in"),
        ("mqtts://ehr.test", {"auth": {"type": "bearer", "token": {"env": "T"}}}, '"basic"'),
        ("mqtts://ehr.test", {"auth": BASIC | {"password": PASSWORD}}, "does not go in this file"),
    ],
)
def test_security_that_cannot_work_is_refused(tmp_path, url, keys, words):
    with pytest.raises(UserError, match=words) as error:
        site(tmp_path, [destination(url, **keys)])
    assert PASSWORD not in str(error.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"tls": {"ca": "absent.pem"}}, "tls.ca: cannot read"), ({"auth": BASIC}, "auth.password: ")],
)
def test_missing_files_and_secrets_are_named(tmp_path, keys, words):
    (table,) = site(tmp_path, [destination("mqtts://ehr.test", **keys)]).destinations
    with pytest.raises(ValueError, match=words):
        table.check_credentials()


@pytest.mark.parametrize(
    ("url", "warned"),
    [
        ("mqtt://ehr.test", True),
        ("mqtts://ehr.test", False),
        ("mqtt://localhost", False),
        ("mqtt://[::1]", False),
    ],
)
def test_a_password_in_plain_text_beyond_loopback_is_warned_of(tmp_path, url, warned):
    (table,) = site(tmp_path, [destination(url, auth=BASIC)]).destinations
    assert ["credentials" in warning for warning in table.warnings] == [True] * warned
