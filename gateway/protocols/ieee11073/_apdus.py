"""The six APDUs, and the messages that the data APDU carries."""

from dataclasses import dataclass

from gateway.protocols.ieee11073._mder import Malformed, Reader, octets, tagged, words
from gateway.protocols.ieee11073._times import NO_RELATIVE_TIME

AARQ, AARE, RLRQ, RLRE, ABRT, PRST = 0xE200, 0xE300, 0xE400, 0xE500, 0xE600, 0xE700

EVENT, CONFIRMED_EVENT, EVENT_ANSWER = 0x0100, 0x0101, 0x0201
GET, GET_ANSWER = 0x0103, 0x0203
CONFIRMED_SET = 0x0105
CONFIRMED_ACTION, ACTION_ANSWER = 0x0107, 0x0207
ERROR, REJECT = 0x0300, 0x0400

# Reasons for an abort, codes of an error, and problems in a rejection.
UNDEFINED, RESPONSE_TIMEOUT, CONFIGURATION_TIMEOUT = 0, 2, 3
NO_SUCH_OBJECT, NO_SUCH_ACTION = 1, 9
UNRECOGNIZED_OPERATION = 101

RELEASE_REQUEST = words(RLRQ, 2, 0)
RELEASE_RESPONSE = words(RLRE, 2, 0)

# For each APDU: where its second length stands, and the bytes up to the end of that field.
_INNER_LENGTH_ENDS = {AARQ: 12, AARE: 10, PRST: 12}


def apdu_size(data: bytes, at: int = 0) -> int | None:
    """Of the APDU that starts at `at`: None until its header is there, and 0 if it is none.

    With no sync mark to go by, a header is a known tag whose outermost lengths agree.
    """
    header = data[at : at + 12]
    if header[:1] and not AARQ <= header[0] << 8 <= PRST:
        return 0
    if len(header) < 4:
        return None
    tag, size = header[0] << 8 | header[1], (header[2] << 8 | header[3]) + 4
    if tag in (RLRQ, RLRE, ABRT):
        return size if size == 6 else 0
    end = _INNER_LENGTH_ENDS.get(tag)
    if end is None or size < end:
        return 0
    if len(header) < end:
        return None
    if tag == PRST and int.from_bytes(header[4:6]) != size - 6:
        return 0
    return size if int.from_bytes(header[end - 2 : end]) == size - end else 0


def tag_of(apdu: bytes) -> int:
    return int.from_bytes(apdu[:2])


@dataclass(slots=True)
class Message:
    invoke_id: int
    choice: int
    body: bytes

    @classmethod
    def parse(cls, apdu: bytes) -> "Message":
        """From a data APDU that `apdu_size` has measured."""
        return cls(int.from_bytes(apdu[6:8]), int.from_bytes(apdu[8:10]), apdu[12:])

    def encode(self) -> bytes:
        return tagged(PRST, octets(words(self.invoke_id) + tagged(self.choice, self.body)))

    def answer(self, choice: int, body: bytes) -> bytes:
        return Message(self.invoke_id, choice, body).encode()

    def error(self, code: int) -> bytes:
        return self.answer(ERROR, tagged(code, b""))


@dataclass(slots=True)
class Event:
    """An event report, or the answer to one."""

    handle: int
    type: int
    info: bytes

    @classmethod
    def parse(cls, body: bytes) -> "Event":
        reader = Reader(body)
        handle = int.from_bytes(reader.take(6)[:2])  # the time of sending is of no use
        event = cls(handle, *reader.tagged())
        if reader.remaining:
            raise Malformed("an event report is longer than its content")
        return event

    def encode(self) -> bytes:
        return words(self.handle) + NO_RELATIVE_TIME + tagged(self.type, self.info)

    def reply(self, info: bytes = b"") -> bytes:
        return Event(self.handle, self.type, info).encode()


def abort(reason: int) -> bytes:
    return words(ABRT, 2, reason)
