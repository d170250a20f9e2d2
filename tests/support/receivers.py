"""Receivers that other people wrote: python-hl7, Medplum and Mosquitto."""

import asyncio
import json
import os
import secrets
import socket
import subprocess
import threading
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import count

import hl7.mllp
import httpx
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.needs import program

HOST = "127.0.0.1"
MDC = {
    "spo2": ("150456",),
    "pulse_rate": ("149530", "149546"),
    "nibp_systolic": ("150021",),
    "nibp_diastolic": ("150022",),
    "nibp_mean": ("150023",),
}


_PORTS_EACH = 1500
_FIRST_PORT = 20_000 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw7")[2:]) % 8 * _PORTS_EACH
_port_numbers = count(os.getpid() * 97)


def free_port():
    """Below the ports that the system hands out, so that no connection takes it meanwhile."""
    for _ in range(_PORTS_EACH):
        port = _FIRST_PORT + next(_port_numbers) % _PORTS_EACH
        with suppress(OSError), socket.create_server((HOST, port)):
            return port
    raise OSError("no port is free")


async def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(0.01)
    return result


@asynccontextmanager
async def hl7_listener(port=0):
    """Yields the URL, and the messages as they arrive."""
    messages, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                messages.append(await reader.readmessage())
                writer.writemessage(messages[-1].create_ack())

    server = await hl7.mllp.start_hl7_server(serve, HOST, port, encoding="utf-8", limit=2**20)
    try:
        yield f"mllp://{HOST}:{server.sockets[0].getsockname()[1]}", messages
    finally:
        server.close()
        for writer in writers:
            writer.close()


def hl7_values(messages, *codes):
    """The numbers under any of these MDC codes in PCD-01 messages."""
    return [
        float(str(row[5])) if str(row[5]) else None
        for message in messages
        if "R01" in str(message.segment("MSH")[9])
        for row in message.segments("OBX")
        if str(row[3]).split("^")[0] in codes
    ]


class Medplum:
    def __init__(self, port):
        self._client = httpx.Client(base_url=f"http://{HOST}:{port}", trust_env=False, timeout=30)

    def new_store(self):
        return f"{self._client.base_url}/fhir/{secrets.token_hex(4)}"

    def create(self, store, resource):
        return self._client.post(f"{store}/{resource['resourceType']}", json=resource).json()

    def transact(self, store, bundle):
        return self._client.post(store, json=bundle).json()

    def search(self, store, resource_type, count=1000):
        bundle = self._client.get(f"{store}/{resource_type}?_count={count}").json()
        return [entry["resource"] for entry in bundle.get("entry", ())]

    def errors(self, resource, profile=None):
        body = {"resource": resource} | ({"profile": profile} if profile else {})
        return self._client.post("/validate", json=body).json()

    def from_xml(self, xml):
        return self._client.post("/from-xml", content=xml).json()


def fhir_values(resources, *codes):
    """The numbers under any of these MDC codes, alarms apart, in the order of the events."""
    measured = [r for r in resources if "effectiveDateTime" in r]
    measured.sort(key=lambda r: int(r["identifier"][0]["value"].split("-")[1], 16))
    return [
        part.get("valueQuantity", {}).get("value")
        for resource in measured
        for part in (resource, *resource.get("component", ()))
        if any(coding["code"] in codes for coding in part["code"]["coding"])
    ]


class Broker:
    def __init__(self, folder):
        self._program = program("mosquitto")
        self._folder = folder
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"

    def start(self, settings=""):
        """`settings` must leave one plain listener on the broker's own port."""
        config = self._folder / "mosquitto.conf"
        config.write_text(
            f"user root\nallow_anonymous true\nlistener {self.port} {HOST}\n{settings}"
        )
        self._process = subprocess.Popen([self._program, "-c", config], stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            with suppress(OSError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.01)
        raise AssertionError("Mosquitto did not start")

    def stop(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def subscription(self):
        """Yields (topic, payload, retained, QoS) for each message as it arrives."""
        messages, ready = [], threading.Event()
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, m: messages.append(
            (m.topic, json.loads(m.payload), m.retain, m.qos)
        )
        client.on_subscribe = lambda *_: ready.set()
        client.connect(HOST, self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        try:
            assert ready.wait(10)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()


def mqtt_values(messages, metric):
    return [m[1]["value"] for m in messages if m[0].endswith(f"/parameters/{metric}")]


def assert_all_received(expected, messages, observations, published):
    """`expected` is the values by metric, all of the patient MRN1."""
    for metric, values in expected.items():
        assert mqtt_values(published, metric) == values
        assert hl7_values(messages, *MDC[metric]) == values
        assert fhir_values(observations, *MDC[metric]) == values
    assert {message["PID.F3"] for message in messages} == {"MRN1"}
