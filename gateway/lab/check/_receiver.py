"""One port that takes HL7 v2 over MLLP and FHIR over HTTP, told apart by the first byte."""

import socket
import threading
from contextlib import suppress
from typing import Self

from gateway.config._addresses import Endpoint
from gateway.feed._framing import Framer
from gateway.lab.check._evidence import Evidence
from gateway.lab.check._fhir_endpoint import FhirEndpoint
from gateway.lab.check._inbox import Closed, Inbox
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError, describe

MAX_CONNECTIONS = 32
IDLE_S = 600.0

_ACCEPT_S = 0.05
_CLOSING_S = 2.0
_READ_BYTES = 65536
_METHODS = (b"GET", b"POS", b"PUT", b"HEA", b"OPT", b"DEL", b"PAT")

_UNFRAMED = Phrase(
    "Some bytes were in no whole MLLP frame (0B ... 1C 0D), or in TLS, and were not judged.",
    "部分字节不在完整的 MLLP 帧（0B … 1C 0D）内或经 TLS 加密，未参与判定。",
)
_CROWDED = Phrase(
    "A connection was refused, since {count} were open.", "已有 {count} 个连接，新的连接被拒绝。"
)


class Receiver:
    """Use it in a `with`. The evidence belongs to its threads until that ends."""

    def __init__(self, evidence: Evidence, endpoint: Endpoint, count: int | None) -> None:
        host, is_v6 = endpoint.host, ":" in endpoint.host
        try:
            family = socket.AF_INET6 if is_v6 else socket.AF_INET
            self._server = socket.create_server((host, endpoint.port), family=family)
        except OSError as error:
            raise UserError(f"--listen {host}:{endpoint.port}: {describe(error)}") from None
        self._server.settimeout(_ACCEPT_S)
        self.place = f"{f'[{host}]' if is_v6 else host}:{self._server.getsockname()[1]}"
        self.inbox = Inbox(evidence, count)
        self._callers: dict[socket.socket, threading.Thread] = {}
        self._acceptor = threading.Thread(target=self._accept, name="accept", daemon=True)

    @property
    def is_running(self) -> bool:
        return self.inbox.is_open

    def __enter__(self) -> Self:
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.inbox.close()
        self._acceptor.join()
        self._server.close()
        for caller, thread in self._callers.copy().items():
            with suppress(OSError):
                caller.shutdown(socket.SHUT_RD)  # the last answer may still be on its way
            thread.join(_CLOSING_S)

    def _accept(self) -> None:
        while self.is_running:
            with suppress(OSError):
                caller, _ = self._server.accept()
                if len(self._callers) >= MAX_CONNECTIONS:
                    self.inbox.note(_CROWDED.format(count=MAX_CONNECTIONS))
                    caller.close()
                    continue
                thread = threading.Thread(target=self._serve, args=[caller], daemon=True)
                self._callers[caller] = thread
                thread.start()

    def _serve(self, caller: socket.socket) -> None:
        try:
            with caller, suppress(OSError, Closed):
                caller.settimeout(IDLE_S)
                caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                head = caller.recv(3, socket.MSG_PEEK)
                if head and any(each.startswith(head) for each in _METHODS):
                    FhirEndpoint(caller, self.inbox)
                else:
                    self._serve_mllp(caller)
        finally:
            del self._callers[caller]

    def _serve_mllp(self, caller: socket.socket) -> None:
        framer = Framer()
        while data := caller.recv(_READ_BYTES):
            frames = framer.feed(data)
            if framer.strays:
                self.inbox.note(_UNFRAMED)
            answers = []
            try:
                for frame in frames:
                    answers.append(self.inbox.take_frame(frame))
            finally:
                with suppress(ConnectionError):  # what a sender sent before it left is still read
                    caller.sendall(b"".join(answers))
        if framer.inside:
            self.inbox.note(_UNFRAMED)
