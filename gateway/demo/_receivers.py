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
from gateway.mappers._er7 import MLLP_END, MLLP_START

_CONNECT, _PUBLISH, _PINGREQ, _DISCONNECT = 1, 3, 12, 14
_MQTT_5 = 5
_LOCKED_S = 8.0


class _QuietServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the demo decides when to stop


class Ehr:
    """Refuses one blood pressure for a few seconds, to leave a dead letter to send again."""

    def __init__(self) -> None:
        self._pressures = 0
        self._locked: tuple[str, float] | None = None  # the message's id, and until when

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            frame = (await reader.readuntil(MLLP_END)).removeprefix(MLLP_START).decode()
            header = parse_segment(frame.partition("\r")[0], version="2.6")
            message_id = header.msh_10.value
            ack = f"MSH|^~\\&|DEMO||||{header.msh_7.value}||ACK|{message_id}|D|2.6\r"
            if self._refuses(frame, message_id):
                ack += f"MSA|CE|{message_id}|The chart is locked (simulated); send it again\r"
            else:
                ack += f"MSA|CA|{message_id}\r"
            writer.write(MLLP_START + ack.encode() + MLLP_END)

    def _refuses(self, frame: str, message_id: str) -> bool:
        now_s = asyncio.get_running_loop().time()
        self._pressures += "MDC_PRESS_BLD_NONINV_SYS" in frame
        if self._pressures == 2 and not self._locked:
            self._locked = (message_id, now_s + _LOCKED_S)
        return bool(self._locked and self._locked[0] == message_id and now_s < self._locked[1])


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
