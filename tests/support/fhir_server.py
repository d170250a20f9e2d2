"""A small FHIR server that a test can make misbehave, and a transport to send to it by hand."""

import asyncio
import json
import ssl
from collections import deque
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from urllib.parse import parse_qs

from gateway.config._checking import checked
from gateway.config._destinations import DestinationTable
from gateway.config._site import fhir_options
from gateway.destinations._fhir_rest import FhirTransport
from gateway.mappers._fhir import FhirMapper
from tests.support import wire
from tests.support.bedside import CODES, Bedside
from tests.support.receivers import HOST
from tests.support.running import destination

SYSTEMS = {"patient_systems": {"HOSP": "urn:test:mrn"}, "patient_system": "urn:test:other"}


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes

    @property
    def form(self):
        return {key: value for key, (value,) in parse_qs(self.body.decode()).items()}


def outcome(code, text=""):
    issue = {"severity": "error", "code": code, "diagnostics": text}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def patient(value="MRN1", **fields):
    identifier = [{"system": "urn:test:mrn", "value": value}]
    return {"resourceType": "Patient", "identifier": identifier, **fields}


class Server:
    """Numbers its resources from 1, and checks no reference.

    An answer is (status, body[, headers]), or a coroutine function that is given the socket.
    """

    def __init__(self):
        self.requests, self.resources, self.connections = [], {}, []
        self.script = deque()  # the next answers
        self.guard = lambda request: None  # may answer in the server's place

    def add(self, resource):
        number = str(len(self.all(resource["resourceType"])) + 1)
        reference = f"{resource['resourceType']}/{number}"
        self.resources[reference] = resource | {"id": number}
        return reference

    def all(self, kind):
        return [each for each in self.resources.values() if each["resourceType"] == kind]

    async def hang_up(self):
        for writer in self.connections:
            writer.close()
            with suppress(OSError):
                await writer.wait_closed()

    def usual(self, request):
        path = request.path.removeprefix("/fhir").lstrip("/")
        if request.method == "GET":
            if "?" not in path:
                found = self.resources.get(path)
                return (200, found) if found else (404, outcome("not-found"))
            entries = [{"resource": self.resources[r]} for r in self._search(*path.split("?"))]
            return 200, {"resourceType": "Bundle", "total": len(entries), "entry": entries}
        answers, ids = [], {}
        for entry in json.loads(request.body)["entry"]:
            resource, how = entry["resource"], entry["request"]
            query = how.get("ifNoneExist") or how["url"].partition("?")[2]
            found = self._search(resource["resourceType"], query)
            for key in {"parent", "source"} & resource.keys():
                url = resource[key]["reference"]
                resource[key] = {"reference": ids.get(url, url)}
            reference = ids[entry["fullUrl"]] = found[0] if found else self.add(resource)
            response = {"status": "200" if found else "201", "location": f"{reference}/_history/1"}
            answers.append({"response": response})
            if request.headers.get("prefer") == "return=representation":
                answers[-1]["resource"] = self.resources[reference]
        return 200, {"resourceType": "Bundle", "entry": answers}

    def _search(self, kind, query):
        system, value = parse_qs(query)["identifier"][0].split("|", 1)
        return [
            f"{kind}/{each['id']}"
            for each in self.all(kind)
            if any((i["system"], i["value"]) == (system, value) for i in each["identifier"])
        ]

    async def serve(self, reader, writer):
        self.connections.append(writer)
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                headers = {k.lower(): v for k, v in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                self.requests.append(request := Request(*first.split()[:2], headers, body))
                answer = self.script.popleft() if self.script else self.guard(request)
                if callable(answer):
                    await answer(writer)
                    break
                writer.write(_http(*(answer or self.usual(request))))
        writer.close()


def _http(status, body, headers=None):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    fields = {"Content-Length": len(body)} | (headers or {})
    head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return f"HTTP/1.1 {status} X\r\n{head}\r\n".encode() + body


@asynccontextmanager
async def fhir_server(context: ssl.SSLContext | None = None):
    server = Server()
    listener = await asyncio.start_server(server.serve, HOST, 0, ssl=context)
    server.origin = f"http{'s' if context else ''}://{HOST}:{listener.sockets[0].getsockname()[1]}"
    server.url, server.stop_listening = f"{server.origin}/fhir", listener.close
    try:
        yield server
    finally:
        listener.close()


class Sender:
    now_s = 0.0

    def __init__(self, url, keys):
        table = checked(DestinationTable, destination(url, **keys), "test")
        mapper = FhirMapper(CODES, fhir_options(table))
        self.transport = FhirTransport(table, mapper, lambda: self.now_s)
        self._beds = {}

    async def send(self, group=None, bed="a", patient="MRN1^^^HOSP^MR"):
        """A new reading, unless a group is given."""
        if bed not in self._beds:
            self._beds[bed] = Bedside(id=bed, stream=bed, patient=patient)
        return await self.transport.send([group or self._beds[bed].send(wire.masimo())[-1]])

    async def failure(self, *arguments, **keys):
        try:
            answer = await self.send(*arguments, **keys)
        except Exception as error:
            self.transport.reset()
            return error
        raise AssertionError(f"delivered: {answer}")


@asynccontextmanager
async def sending(url, **keys):
    sender = Sender(url, {"device_model": "none"} | keys)
    try:
        yield sender
    finally:
        await sender.transport.close()


@asynccontextmanager
async def connected(**keys):
    async with fhir_server() as server, sending(server.url, **keys) as sender:
        yield server, sender
