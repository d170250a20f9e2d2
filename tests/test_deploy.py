"""The files under deploy/, as far as they can be tried without systemd, udev or a container engine.

Absolute paths, host names and ports in them are moved to a temporary folder and to loopback.
"""

import asyncio
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, suppress

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gateway.service import _dispatch
from tests.support.needs import ROOT, program
from tests.support.receivers import HOST, free_port, until
from tests.support.running import COMMAND, DEVICE, toml

DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd/vitalgate.service").read_text()
COMPOSE = (DEPLOY / "container/compose.yaml").read_text()
PASSWORDS = {"gateway": "for the gateway", "viewer": "for a viewer"}


def setting(name):
    return re.findall(rf"(?m)^{name}=(.*)", UNIT)


@pytest.fixture
def unit(tmp_path):
    text = UNIT.replace("/opt/vitalgate/bin/vitalgate", shlex.join(COMMAND))
    (tmp_path / "vitalgate.service").write_text(text.replace("/bin/kill", shutil.which("true")))
    (tmp_path / "vitalgate.service.d").mkdir()
    shutil.copy(DEPLOY / "systemd/bluetooth.conf", tmp_path / "vitalgate.service.d")
    return tmp_path / "vitalgate.service"


def test_systemd_finds_no_fault_in_the_unit(unit):
    result = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True)
    assert result.returncode == 0
    assert b"vitalgate" not in result.stdout + result.stderr  # an unknown key is only a warning


def test_systemd_rates_the_unit_as_confined(unit):
    command = [program("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_a_stop_has_time_to_drain():
    (in_compose,) = re.findall(r"stop_grace_period: (\d+)s", COMPOSE)
    for seconds in (*setting("TimeoutStopSec"), in_compose):
        assert int(seconds) > 2 * (_dispatch.DRAIN_S + _dispatch._GOODBYE_S)


def test_the_image_is_built_from_what_the_builder_is_given():
    copies = re.findall(r"(?m)^COPY (\w.*) \S+$", (DEPLOY / "container/Dockerfile").read_text())
    copied = set(" ".join(copies).split())
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / name).exists() for name in copied)


class Stack:
    """The services of compose.yaml as plain processes."""

    def __init__(self, folder):
        self.broker_port, self.monitor_port = free_port(), free_port()
        self.folder = folder
        self.config = folder / "config/vitalgate.toml"
        moves = {
            "/mosquitto/config/": f"{folder}/mosquitto/",
            "/mosquitto/data/": f"{folder}/",
            "/run/secrets/": f"{folder}/",
            "/tmp/": f"{folder}/",
            "/var/lib/vitalgate": f"{folder}/state",
            "listener 1883": f"user root\nlistener {self.broker_port} {HOST}",
            "mosquitto:1883": f"{HOST}:{self.broker_port}",
            "monitor:4001": f"{HOST}:{self.monitor_port}",
        }
        for path in (DEPLOY / "container").glob("[cm]o*/*"):
            copy = folder / path.parent.name / path.name
            copy.parent.mkdir(exist_ok=True)
            copy.write_text(re.sub("|".join(moves), lambda old: moves[old[0]], path.read_text()))
        for user, password in PASSWORDS.items():
            (folder / f"mqtt_{user}").write_text(f"{password}\r\n")

    def broker_is_up(self):
        with socket.socket() as sock:
            return sock.connect_ex((HOST, self.broker_port)) == 0

    @asynccontextmanager
    async def client(self, user=None, password=None):
        """Yields the client, the broker's answer to it, and the topics that it is sent."""
        client, answers, topics = Client(CallbackAPIVersion.VERSION2), [], []
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        client.on_message = lambda _, __, message: topics.append(message.topic)
        client.username_pw_set(user, password)
        client.connect(HOST, self.broker_port)
        client.subscribe("#")
        client.loop_start()
        try:
            yield client, (await until(lambda: answers))[0], topics
        finally:
            client.disconnect()
            client.loop_stop()


@asynccontextmanager
async def running(*command, **environment):
    child = await asyncio.create_subprocess_exec(*command, env=os.environ | environment)
    try:
        yield child
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


def test_the_check_before_a_reload_passes_the_example_and_stops_a_mistake(tmp_path):
    config = Stack(tmp_path).config
    check, hang_up = setting("ExecReload")
    assert hang_up.endswith("kill -HUP $MAINPID")
    command = [*COMMAND, *check.replace("/etc/vitalgate", str(config.parent)).split()[1:]]
    assert subprocess.run(command).returncode == 0
    config.write_text(config.read_text().replace("masimo-rad8", "masimo-rad9"))
    assert subprocess.run(command).returncode == 2


async def test_the_compose_example_publishes_to_a_viewer_and_lets_in_nobody_else(tmp_path):
    stack = Stack(tmp_path)
    path = os.pathsep.join(program(name).rpartition("/")[0] for name in ("mosquitto", "tr"))
    simulate = re.findall(r"command: \[(.*), \"0.0.0.0:4001\"\]", COMPOSE)[0].split(", ")
    async with (
        running(program("sh"), tmp_path / "mosquitto/start.sh", PATH=f"{path}:{os.defpath}"),
        running(*COMMAND, *simulate, str(stack.monitor_port)),
        running(*COMMAND, "run", stack.config),
    ):
        await until(stack.broker_is_up)
        for stranger in ((), ("viewer", PASSWORDS["gateway"])):
            async with stack.client(*stranger) as (_, answer, _):
                assert answer.is_failure
        async with stack.client("viewer", PASSWORDS["viewer"]) as (viewer, _, topics):
            viewer.publish("vitalgate/forged", "{}", qos=1).wait_for_publish(10)
            await until(lambda: "vitalgate/ward-1/bed-1-spo2/parameters/spo2" in topics)
            assert "vitalgate/forged" not in topics
    assert PASSWORDS["viewer"] not in (tmp_path / "passwords").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
async def test_the_gateway_tells_systemd_that_it_is_ready_alive_and_stopping(tmp_path):
    assert setting("Type") == ["notify"]
    assert setting("WatchdogSec")
    (tmp_path / "site.toml").write_text(toml([DEVICE | {"link": f"serial://{tmp_path}/port"}], []))
    loop, name = asyncio.get_running_loop(), f"vitalgate-test-{os.getpid()}"

    async def hear(words):
        while words not in await loop.sock_recv(systemd, 4096):
            pass

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(f"\0{name}")
        environment = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "500000"}
        async with running(*COMMAND, "run", tmp_path / "site.toml", **environment) as gateway:
            async with asyncio.timeout(20):
                await hear(b"READY=1")
                await hear(b"WATCHDOG=1")
                gateway.send_signal(signal.SIGTERM)
                await hear(b"STOPPING=1")
            assert await gateway.wait() == 0
