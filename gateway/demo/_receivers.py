"""Stand-ins for an EHR, a FHIR server and a broker. They acknowledge, and keep nothing."""

import asyncio
import socket
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from fhir.resources.R4B.bundle import Bundle
from hl7apy.parser import parse_segment

from gateway.demo._loopback import HOST
from gateway.destinations._mllp import END, START

_CONNECT, _PUBLISH, _PINGREQ, _DISCONNECT = 1, 3, 12, 14
_MQTT_5 = 5


class _QuietServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the demo decides when to stop


async def mllp(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while True:
        frame = (await reader.readuntil(END)).removeprefix(START).decode()
        header = parse_segment(frame.partition("\r")[0], version="2.6")
        message_id = header.msh_10.value
        ack = f"MSH|^~\\&|DEMO||||{header.msh_7.value}||ACK|{message_id}|D|2.6\r"
        ack += f"MSA|CA|{message_id}\r"
        writer.write(START + ack.encode() + END)


async def mqtt(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """As much of MQTT as one publisher at QoS 1 needs."""
    while True:
        kind, body = await _mqtt_packet(reader)
        if kind == _CONNECT:
            writer.write(b"\x20\x03\0\0\0" if body[6] == _MQTT_5 else b"\x20\x02\0\0")
        elif kind == _PUBLISH:
            after_topic = 2 + int.from_bytes(body[:2])
            writer.write(b"\x40\x02" + body[after_topic : after_topic + 2])
        elif kind == _PINGREQ:
            writer.write(b"\xd0\0")
        elif kind == _DISCONNECT:
            return


@asynccontextmanager
async def fhir() -> AsyncIterator[int]:
    """Yields the port."""
    app = FastAPI(openapi_url=None)
    app.post("/fhir")(_transaction)
    server = _QuietServer(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off"))
    with socket.create_server((HOST, 0)) as listener:
        task = asyncio.create_task(server.serve([listener]))
        try:
            yield listener.getsockname()[1]
        finally:
            server.should_exit = True
            await task


async def _transaction(request: Request) -> JSONResponse:
    try:
        bundle = Bundle.model_validate_json(await request.body())
    except ValueError as error:
        issue = {"severity": "error", "code": "invalid", "diagnostics": str(error)}
        return JSONResponse({"resourceType": "OperationOutcome", "issue": [issue]}, 400)
    types = [type(entry.resource).__name__ for entry in bundle.entry or ()]
    answers = [{"response": {"status": "201", "location": f"{t}/{uuid.uuid4()}"}} for t in types]
    return JSONResponse(
        {"resourceType": "Bundle", "type": "transaction-response", "entry": answers}
    )


async def _mqtt_packet(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    (header,) = await reader.readexactly(1)
    length = 0
    for shift in range(0, 28, 7):
        (digit,) = await reader.readexactly(1)
        length |= (digit & 0x7F) << shift
        if digit < 0x80:
            break
    return header >> 4, await reader.readexactly(length)
