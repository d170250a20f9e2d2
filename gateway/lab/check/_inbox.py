"""What the senders on a port have sent, read one message at a time."""

import hashlib
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from gateway.feed._acks import UNREADABLE, acknowledgements
from gateway.feed._charsets import utf16_codec
from gateway.feed._framing import MAX_MESSAGE_BYTES, Frame
from gateway.feed._message import Cause, Unusable
from gateway.lab.check._evidence import Evidence
from gateway.lab.check._fhir_json import Json, decode, part, parts, with_readable_nan
from gateway.lab.check._fhir_xml import from_xml
from gateway.lab.check._messages import Messages, text_of
from gateway.lab.report._words import Phrase
from gateway.service import _clock
from gateway.tables._grid import MAX_BYTES

_FULL = Phrase(
    "Listening stopped at the limit of {size} MiB.", "已达到 {size} MiB 的上限，监听停止。"
)


class Closed(Exception):
    """No more is taken, and so none is acknowledged."""


class Inbox:
    def __init__(self, evidence: Evidence, count: int | None) -> None:
        self.digest = hashlib.sha256()
        self.size = 0
        self.is_open = True
        self._evidence = evidence
        self._messages = Messages(evidence)
        self._count = count
        self._offsets_s: list[float] = []
        self._lock = threading.Lock()

    @property
    def clock_offset_s(self) -> float:
        """From our monotonic clock to the sender's times."""
        return median(self._offsets_s) if self._offsets_s else 0.0

    def close(self) -> None:
        with self._lock:
            self.is_open = False
            self._messages.finish()

    def note(self, text: Phrase) -> None:
        with self._lock:
            if self.is_open:
                self._evidence.note(text)

    def take_frame(self, frame: Frame) -> bytes:
        """Returns the answer. A message with faults is accepted, so that the sender goes on."""
        message, problem = None, None
        with self._turn(frame.content):
            if frame.too_long:
                self._messages.refuse_too_large()
                problem = Unusable(Cause.INTERNAL, f"over {MAX_MESSAGE_BYTES} bytes", code="AR")
            else:
                message = self._messages.hl7.read(frame.content, utf16_codec(frame.content[:2]))
        if not message:
            problem = problem or Unusable(Cause.SEQUENCE, "no MSH segment", code="AR")
        return acknowledgements(message or UNREADABLE, problem, "vitalgate", _clock.now().wall_ms)

    def take_body(self, body: bytes | None) -> Json | None:
        """Returns the resource, with ids for the sender to refer to. None is a body too large."""
        with self._turn(body or b""):
            if body is None:
                self._messages.refuse_too_large()
                return None
            text = text_of(body).strip()
            try:
                found = from_xml(text) if text[:1] == "<" else decode(with_readable_nan(text))[0]
            except ValueError as error:
                self._messages.fhir.unreadable(str(error))
                return None
            resource = part(found)
            for each in (
                resource,
                *(part(entry, "resource") for entry in parts(resource, "entry")),
            ):
                each.setdefault("id", str(uuid.uuid4()))
            self._messages.fhir.read(resource)
            return resource if "resourceType" in resource else None

    @contextmanager
    def _turn(self, data: bytes) -> Iterator[None]:
        evidence = self._evidence
        with self._lock:
            if not self.is_open:
                raise Closed
            self.digest.update(data)
            self.size += len(data)
            evidence.latest_s = None
            yield
            if evidence.latest_s is not None:
                self._offsets_s.append(evidence.latest_s - _clock.now().monotonic_s)
            if self.size > MAX_BYTES:
                evidence.note(_FULL.format(size=MAX_BYTES // 2**20))
            self.is_open = self.size <= MAX_BYTES and evidence.messages != self._count
