"""What the manager asks of a device, one thing at a time.

It reads, and switches scanners on. It has no way to set a clock or to erase a segment.
"""

from collections import deque
from dataclasses import dataclass

from gateway.model._reports import Report, Send
from gateway.protocols.ieee11073 import _apdus as apdus
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._mder import listed, tagged, words
from gateway.protocols.ieee11073._pm_store import ALL_SEGMENTS

_REPLACE, _ENABLED = 0, 1


@dataclass(frozen=True, slots=True)
class Request:
    purpose: str  # completes "the request to ..."
    choice: int
    handle: int
    arguments: bytes

    def is_answered_by(self, message: apdus.Message) -> bool:
        """By its kind and object, since real devices are careless with invoke ids."""
        # An action's answer also repeats its type.
        echo = words(self.handle) + self.arguments[: 2 * (self.choice == apdus.CONFIRMED_ACTION)]
        return message.choice == self.choice + 0x0100 and message.body.startswith(echo)


GET_MDS = Request("describe itself", apdus.GET, mdc.MDS_HANDLE, listed(()))


def enable_scanner(handle: int) -> Request:
    change = words(_REPLACE) + tagged(mdc.OPERATIONAL_STATE, words(_ENABLED))
    return Request("start a scanner", apdus.CONFIRMED_SET, handle, listed([change]))


def list_segments(store: int) -> Request:
    arguments = tagged(mdc.GET_SEGMENT_INFO, ALL_SEGMENTS)
    return Request("list its stored segments", apdus.CONFIRMED_ACTION, store, arguments)


def transfer_segment(store: int, number: int) -> Request:
    arguments = tagged(mdc.TRANSFER_SEGMENT, words(number))
    return Request("send a stored segment", apdus.CONFIRMED_ACTION, store, arguments)


class Requests:
    def __init__(self) -> None:
        self.waiting: deque[Request] = deque()
        self.current: Request | None = None
        self.invoke_id = 0

    def advance(self, once_journalled: bool) -> list[Report]:
        """The current request is over."""
        self.current = current = self.waiting.popleft() if self.waiting else None
        if not current:
            return []
        self.invoke_id = (self.invoke_id + 1) & 0xFFFF
        body = words(current.handle) + current.arguments
        data = apdus.Message(self.invoke_id, current.choice, body).encode()
        return [Send(data, once_journalled=once_journalled)]
