"""As much of a FHIR server as a sender needs in order to go on. It keeps and serves nothing."""

import re
import socket
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import BaseServer
from typing import cast

import orjson

from gateway.feed._framing import MAX_MESSAGE_BYTES
from gateway.lab.check._fhir_json import Json, part, parts, text
from gateway.lab.check._inbox import Inbox

_MAX_LINE_BYTES = 1024
_STAND_IN = {"resourceType": "Patient", "id": "stand-in"}
_CAPABILITIES = {
    "resourceType": "CapabilityStatement",
    "status": "active",
    "kind": "instance",
    "fhirVersion": "4.0.1",
    "format": ["json", "xml"],
    "rest": [{"mode": "server", "interaction": [{"code": "transaction"}, {"code": "batch"}]}],
}


class FhirEndpoint(BaseHTTPRequestHandler):
    """Making one serves the connection to its end."""

    protocol_version = "HTTP/1.1"

    def __init__(self, caller: socket.socket, inbox: Inbox) -> None:
        self._inbox = inbox
        super().__init__(caller, ("", 0), cast(BaseServer, None))

    def log_message(self, *_: object, **__: object) -> None:
        """A request's address may name a patient."""

    def do_GET(self) -> None:
        kind = self.path.partition("?")[0].rpartition("/")[2]
        found = [{"resource": _STAND_IN, "search": {"mode": "match"}}] * (kind == "Patient")
        result = {"resourceType": "Bundle", "type": "searchset", "total": len(found)}
        result |= {"entry": found} if found else {}
        self._answer(HTTPStatus.OK, _CAPABILITIES if kind == "metadata" else result)

    def do_POST(self) -> None:
        # A web page can make a browser post to any port, even on loopback.
        if "Origin" in self.headers:
            self._refuse(HTTPStatus.FORBIDDEN, "a web page may not send here")
            return
        if self.headers.get("Content-Encoding", "identity") != "identity":
            self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send the body uncompressed")
            return
        try:
            body = self._body()
        except ValueError:
            self._refuse(HTTPStatus.BAD_REQUEST, "the body's length is missing or wrong")
            return
        if resource := self._inbox.take_body(body):
            self._accept(resource)
        elif body is None:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"over {MAX_MESSAGE_BYTES} bytes")
        else:
            self._refuse(HTTPStatus.BAD_REQUEST, "the body is not a FHIR resource")

    def do_PUT(self) -> None:
        self.do_POST()

    def _body(self) -> bytes | None:
        """None if it is too large. Raises ValueError."""
        if self.headers.get("Transfer-Encoding", "").lower() != "chunked":
            size = int(self.headers.get("Content-Length", ""))
            return self._exactly(size) if size <= MAX_MESSAGE_BYTES else None
        body = bytearray()
        while size := int(self.rfile.readline(_MAX_LINE_BYTES).partition(b";")[0], 16):
            if len(body) + size > MAX_MESSAGE_BYTES:
                return None
            body += self._exactly(size)
            self.rfile.readline(_MAX_LINE_BYTES)
        self.rfile.readline(_MAX_LINE_BYTES)
        return bytes(body)

    def _exactly(self, size: int) -> bytes:
        if size < 0 or len(data := self.rfile.read(size)) < size:
            raise ValueError(size)
        return data

    def _accept(self, resource: Json) -> None:
        kind = text(resource, "type")
        if resource["resourceType"] == "Bundle" and kind in ("transaction", "batch"):
            locations = [_location(part(each, "resource")) for each in parts(resource, "entry")]
            entries = [{"response": {"status": "201", "location": each}} for each in locations]
            answer = {"resourceType": "Bundle", "type": f"{kind}-response", "entry": entries}
            self._answer(HTTPStatus.OK, answer)
        else:
            kind, name = (location := _location(resource)).split("/")
            self._answer(HTTPStatus.CREATED, {"resourceType": kind, "id": name}, location)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        issue = {"severity": "error", "code": "invalid", "diagnostics": reason}
        self.close_connection = True
        self._answer(status, {"resourceType": "OperationOutcome", "issue": [issue]})

    def _answer(self, status: HTTPStatus, resource: Json, location: str = "") -> None:
        body = orjson.dumps(resource)
        self.send_response(status)
        self.send_header("Content-Type", "application/fhir+json")
        self.send_header("Content-Length", str(len(body)))
        if location:
            self.send_header("Location", location)
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)


def _location(resource: Json) -> str:
    names = (text(resource, key)[:64] for key in ("resourceType", "id"))
    return "/".join(re.sub(r"[^A-Za-z0-9.-]", "-", each) for each in names)
