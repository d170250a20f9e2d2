"""TLS and credentials, and the files of deploy/cluster with their paths and hosts moved."""

import asyncio
import re
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from gateway.cluster import _names as names
from gateway.cluster._connecting import connected
from gateway.cluster._session import TROUBLES, explain
from gateway.cluster._survey import survey
from gateway.cluster.publisher._publisher import Publisher
from gateway.config._cluster import ClusterTable
from gateway.config._site import load_site
from gateway.model._errors import UserError
from gateway.service import _clock
from tests.cluster.members import settled, shows
from tests.cluster.servers import Node, nodes
from tests.cluster.test_patients import patient_of
from tests.faults.ports import HOST, reserve_port
from tests.service.rig import charted, monitor
from tests.support import adt
from tests.support.certificates import Authority
from tests.support.needs import ROOT
from tests.support.receivers import free_port, hl7_listener, until
from tests.support.running import gateway_running

SECRET = "8 open sesame"


def moved(name, moves):
    text = (ROOT / "deploy/cluster" / name).read_text()
    return re.sub("|".join(map(re.escape, moves)), lambda old: moves[old[0]], text)


@pytest.fixture
def deployed(tmp_path):
    authority = Authority(tmp_path)
    (tmp_path / "nats-password").write_text(f"{SECRET}\r\n")
    shutil.copy(authority.ca, tmp_path / "ca.pem")
    with ExitStack() as stack:
        ports = [stack.enter_context(reserve_port()).getsockname()[1] for _ in range(6)]
        hosts = {
            f"nats-{index % 3 + 1}.hospital.example:{(4222, 6222)[index // 3]}": f"localhost:{port}"
            for index, port in enumerate(ports)
        }
        for number in range(3):
            home, issued = tmp_path / f"node-{number}", authority.issue("localhost")
            (home / "nats").mkdir(parents=True)
            users = ("WARD", "PUBLISHER", "ADMIN")
            passwords = "".join(f'{user}_PASSWORD: "{SECRET}"\n' for user in users)
            (home / "nats/passwords.conf").write_text(passwords)
            moves = hosts | {
                "server_name: nats-1": f"server_name: {home.name}",
                "0.0.0.0:4222": f"{HOST}:{ports[number]}",
                "0.0.0.0:6222": f"{HOST}:{ports[3 + number]}",
                "/etc/nats/server.pem": issued["cert"],
                "/etc/nats/server.key": issued["key"],
                "/etc/nats/ca.pem": authority.ca,
                "/var/lib/nats": str(home),
            }
            node = Node(home, ports[number], moved("nats.conf", moves))
            stack.callback(node.kill)
            node.start()

        def site(name, moves):
            (tmp_path / name).write_text(moved(name, hosts | moves))
            return load_site(tmp_path / name)

        yield site


async def test_the_example_delivers_and_a_ward_cannot_forge_the_feed(tmp_path, deployed, caplog):
    feed, stop = free_port(), asyncio.Event()
    async with monitor() as bed, hl7_listener() as (url, messages):
        receiver = '"mllps://ehr.hospital.example:2575"\ntls = { ca = "ca.pem" }'
        site = deployed("publisher.toml", {receiver: f'"{url}"', ":2576": f":{feed}"})
        publisher = Publisher(site.cluster, site, _clock.now)
        publishing = asyncio.create_task(publisher.run(stop))
        moves = {
            "/var/lib/vitalgate": str(tmp_path / "state"),
            "serial:///dev/vitalgate/bed-1-spo2": bed.entry["link"],
            '"bed-1-spo2"': '"bed-1"',
            '"60s"': '"0s"',
        }
        site = deployed("ward.toml", moves)
        try:
            await until(lambda: publisher.session, 60)
            async with gateway_running(site) as (icu, _):
                assert (await adt.send(feed, adt.adt("A01", "A", "ICU^3^1"))).code == "AA"
                await until(lambda: patient_of(icu))
                await shows(icu, bed, 91)
                await until(lambda: charted(messages))
                await settled(icu, "ehr")
                assert (await survey(site.cluster, None))["gateways"][0]["present"]
                assert icu.dispatch.couriers["ehr"].problem is None
            with pytest.raises((*TROUBLES, ExceptionGroup)) as refusal:
                async with connected(site.cluster) as session:
                    await session.append(names.FEED_SUBJECT, b"{}")
        finally:
            stop.set()
            await publishing
    assert charted(messages) == ["91 A"]
    assert "eof_received" not in caplog.text
    assert "permissions violation" in explain(refusal.value).lower()


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """One with mutual TLS and a token, and one with nothing."""
    folder = tmp_path_factory.mktemp("nats")
    authority = Authority(folder)
    issued = authority.issue()
    guards = (
        f'tls {{ cert_file: "{issued["cert"]}", key_file: "{issued["key"]}", timeout: 5, '
        f'ca_file: "{authority.ca}", verify: true }}\nauthorization {{ token: "open-sesame" }}'
    )
    with nodes(folder / "a", 1, guards) as (guarded,), nodes(folder / "b", 1) as (plain,):
        yield SimpleNamespace(authority=authority, guarded=guarded, plain=plain)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("none", "start a publisher"),
        ("another authority", "not from a trusted authority"),
        ("another name", "for another name; servers must"),
        ("no certificate", "certificate"),
        ("another token", "does not accept cluster.auth"),
        ("a plain server", "does not speak TLS"),
        ("a plain client", "tls://"),
    ],
)
async def test_a_refused_connection_says_why(servers, tmp_path, monkeypatch, fault, words):
    monkeypatch.setenv("NATS_TOKEN", "shut-sesame" if fault == "another token" else "open-sesame")
    good = {
        "servers": f"tls://{HOST}:{servers.guarded.port}",
        "tls": servers.authority.table("client.test"),
        "auth": {"type": "bearer", "token": {"env": "NATS_TOKEN"}},
    }
    changes = {
        "another authority": {"tls": good["tls"] | {"ca": Authority(tmp_path).ca}},
        "another name": {"servers": f"tls://localhost:{servers.guarded.port}"},
        "no certificate": {"tls": {"ca": servers.authority.ca}},
        "a plain server": {"servers": f"tls://{HOST}:{servers.plain.port}"},
        "a plain client": {"servers": servers.guarded.url, "tls": None},
    }
    table = ClusterTable.model_validate(good | changes.get(fault, {}))
    with pytest.raises(UserError) as refusal:
        await survey(table, None)
    reason = re.sub(r"^cluster: \S+:\d+: ", "", str(refusal.value))
    assert words in reason and "sesame" not in reason
