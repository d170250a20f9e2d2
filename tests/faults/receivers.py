"""Receivers that note everything that reaches them, and fail when told to."""

import asyncio
import json
import re
import signal
import time
from urllib.parse import parse_qsl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.faults.evidence import BY_BED, Arrival
from tests.faults.ports import HOST, Server, reserve_port
from tests.support.receivers import Broker, until

_METRICS = {"150456": "spo2", "149530": "pulse_rate", "150488": "perfusion_index"}
_SPO2_ROW = re.compile(
    r"\rOBX\|\d+\|\w*\|150456\^[^|]*\|[^|]*\|(?P<value>[^|]*)[^\r]*(\rNTE[^\r]*)?"
)
ENDED = " ended"  # after an alarm's id, since FHIR gives its end no id of its own


class Receiver(Server):
    def __init__(self, name, evidence):
        super().__init__()
        self.name = name
        self._evidence = evidence
        self.answering = asyncio.Event()
        self.answering.set()

    async def restart(self, seconds):
        self.stop()
        await asyncio.sleep(seconds)
        await self.start()

    async def stall(self, seconds):
        """It takes in what comes, and does not say so."""
        self.answering.clear()
        await asyncio.sleep(seconds)
        self.answering.set()

    def _note(self, *fields, quoted=None):
        self._evidence.arrivals.append(Arrival(self.name, *fields, time.time(), quoted))


class MllpReceiver(Receiver):
    @property
    def table(self):
        return {"name": self.name, "format": "hl7v2", "url": f"mllp://{HOST}:{self.port}"}

    async def serve(self, reader, writer):
        while True:
            text = (await reader.readuntil(b"\x1c\r"))[1:-2].decode()
            rows = [segment.split("|") for segment in text.split("\r")]
            message_id = rows[0][9]
            values = {
                metric: float(row[5])
                for row in rows
                if row[0] == "OBX" and "R01" in rows[0][8] and row[2] == "NM" and row[5]
                if (metric := _METRICS.get(row[3].split("^")[0]))
            }
            patient = next((row[3].split("^")[0] for row in rows if row[0] == "PID"), "")
            patient = None if patient in ("", '""') else patient  # HL7's null
            content, quoted = re.sub("\rPID[^\r]*", "", text), None
            if "R40" in rows[0][8] and (row := _SPO2_ROW.search(content)):
                content, quoted = content.replace(row[0], ""), row[0] if row["value"] else None
            self._note(message_id, "", values, patient, content, quoted=quoted)
            await self.answering.wait()
            writer.write(
                b"\x0bMSH|^~\\&|||||||ACK|1|P|2.6\rMSA|CA|%b\r\x1c\r" % message_id.encode()
            )


class FhirServer(Receiver):
    """Reads by id, and transactions. A write with no condition always adds a resource."""

    def __init__(self, name, evidence):
        super().__init__(name, evidence)
        self._places = {}  # by type and identifier
        self._resources = {}  # by place

    @property
    def table(self):
        return {"name": self.name, "format": "fhir", "url": f"http://{HOST}:{self.port}/fhir"}

    async def serve(self, reader, writer):
        while True:
            head = await reader.readuntil(b"\r\n\r\n")
            method, path, _ = head.decode().split(" ", 2)
            if method == "GET":
                answer = self._resources[path.removeprefix("/fhir/")]
            else:
                length = int(re.search(rb"(?i)content-length: *(\d+)", head)[1])
                entries = json.loads(await reader.readexactly(length))["entry"]
                answers = [self._store(**entry) for entry in entries]
                answer = {
                    "resourceType": "Bundle",
                    "type": "transaction-response",
                    "entry": answers,
                }
            body = json.dumps(answer).encode()
            await self.answering.wait()
            writer.write(
                b"HTTP/1.1 200 OK\r\nContent-Type: application/fhir+json\r\n"
                b"Content-Length: %d\r\n\r\n%b" % (len(body), body)
            )

    def _store(self, resource, request, **_):
        kind, identifier = resource["resourceType"], resource["identifier"][0]
        if kind == "Observation":
            self._observe(resource, identifier["value"])
        query = request.get("ifNoneExist") or request["url"].partition("?")[2]
        place, status = self._places.get((kind, dict(parse_qsl(query)).get("identifier"))), "200 OK"
        if not place:
            key = kind, f"{identifier['system']}|{identifier['value']}"
            self._evidence.stored.append(key)
            place, status = f"{kind}/{len(self._evidence.stored)}", "201 Created"
            self._places[key] = place
        if place not in self._resources or request["method"] == "PUT":
            self._resources[place] = resource | {"id": place.partition("/")[2]}
        return {
            "response": {"status": status, "location": place},
            "resource": self._resources[place],
        }

    def _observe(self, resource, event_id):
        event_id += ENDED if "end" in resource.get("effectivePeriod", ()) else ""
        values = {
            _METRICS[coding["code"]]: resource["valueQuantity"]["value"]
            for coding in resource["code"]["coding"]
            if coding["code"] in _METRICS and "valueQuantity" in resource
        }
        subject = resource.get("subject", {})
        patient = subject["identifier"]["value"] if subject.get("type") == "Patient" else None
        self._note(event_id, event_id, values, patient, json.dumps(resource | {"subject": None}))


class Mosquitto(Broker):
    """The broker, with a subscriber whose session outlasts it.

    It is stopped by SIGTERM, so that it saves what it has acknowledged. What a killed broker
    forgets is beyond any publisher's reach.
    """

    name = BY_BED

    def __init__(self, folder, evidence):
        super().__init__(folder)
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]
        self.table = {"name": self.name, "format": "mqtt", "url": f"mqtt://{HOST}:{self.port}"}
        self.table["include_patient"] = True
        self._settings = (
            f"persistence true\npersistence_location {folder}/\nmax_queued_messages 0\n"
        )
        self._evidence = evidence
        self._echo = None
        self._client = Client(CallbackAPIVersion.VERSION2, "subscriber", clean_session=False)
        self._client.on_message = self._heard
        self._client.reconnect_delay_set(0.05, 0.1)

    async def __aenter__(self):
        await asyncio.to_thread(self.start, self._settings)
        self._client.connect(HOST, self.port)
        self._client.subscribe("#", qos=1)
        self._client.loop_start()
        await self.catch_up()
        return self

    async def __aexit__(self, *_):
        self._client.disconnect()
        self.stop()
        self._client.loop_stop()
        self._holder.close()

    async def catch_up(self):
        """Until the subscriber has all that the broker had."""
        mark = str(time.time()).encode()
        await until(self._client.is_connected)
        self._client.publish("echo", mark, qos=1)
        await until(lambda: self._echo == mark)

    async def restart(self, seconds):
        since_s = time.time()
        self._process.terminate()
        await asyncio.to_thread(self._process.wait)
        await asyncio.sleep(seconds)
        await asyncio.to_thread(self.start, self._settings)
        await self._recover(since_s)

    async def stall(self, seconds):
        since_s = time.time()
        self._process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(seconds)
        self._process.send_signal(signal.SIGCONT)
        await self._recover(since_s)

    async def _recover(self, since_s):
        await self.catch_up()
        self._evidence.broker_outages.append((since_s, time.time()))

    def _heard(self, _, __, message):
        if message.topic == "echo":
            self._echo = message.payload
        elif (event := json.loads(message.payload))["kind"] in ("reading", "alarm"):
            values = {} if event.get("value") is None else {event["metric"]: event["value"]}
            patient = (event.pop("patient") or {}).get("id")
            quoted = (reading := event.pop("reading", None)) and json.dumps(reading)
            fields = event["group"], event["id"], values, patient, message.topic + json.dumps(event)
            self._evidence.arrivals.append(Arrival(self.name, *fields, time.time(), quoted))
