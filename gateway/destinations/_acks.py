"""Finding HL7 acknowledgements in a stream of bytes.

Leniently: receivers answer in any version, with a header that is not valid, or with no MLLP frame.
"""

import re
from dataclasses import dataclass

MAX_ACK_BYTES = 1024 * 1024

_BREAK = re.compile(rb"([\r\n\x0b\x1c])")
_USUAL = re.compile(rb"\x0bMSH[^\r\n\x0b\x1c]{0,1000}\rMSA\|([AC]A)\|([\w-]{1,200})\|*\r?\x1c\r")
_MAX_DETAIL = 500


class TooLong(Exception):
    pass


@dataclass(slots=True)
class Ack:
    code: str
    message_id: str
    detail: str

    @property
    def accepts(self) -> bool:
        return self.code in ("AA", "CA")

    @property
    def refuses(self) -> bool:
        return self.code in ("AE", "AR", "CE", "CR")


def _text(segment: bytes | bytearray) -> str:
    try:
        return segment.decode()
    except UnicodeDecodeError:
        return segment.decode("latin-1")


def _parse(segment: bytes | bytearray) -> Ack | None:
    if not segment.startswith(b"MSA") or len(segment) < 5:
        return None
    text = _text(segment)
    code, message_id, detail, *_ = (each.strip() for each in (*text[4:].split(text[3]), "", ""))
    return Ack(code, message_id, detail)


class AckReader:
    def __init__(self) -> None:
        self.is_in_frame = False
        self._segment = bytearray()
        self._size = 0  # of the answer so far
        self._refusal: Ack | None = None  # whose ERR segments may follow

    @property
    def awaits_pause(self) -> bool:
        return bool(self._segment or self._refusal) and not self.is_in_frame

    def feed(self, data: bytes) -> list[Ack]:
        """Raises TooLong."""
        if not (self._segment or self._refusal) and (usual := _USUAL.fullmatch(data)):
            self.is_in_frame, self._size = False, 0
            return [Ack(usual[1].decode(), usual[2].decode(), "")]
        acks: list[Ack] = []
        *pieces, rest = _BREAK.split(data)
        for piece, ending in zip(pieces[::2], pieces[1::2], strict=True):
            self._add(piece + ending)
            acks += self._end_segment(bytes(self._segment[:-1]))
            if ending in b"\x0b\x1c":
                self.is_in_frame = ending == b"\x0b"
                acks += self._end_answer()
        self._add(rest)
        return acks

    def pause(self, awaited_id: str | None) -> list[Ack]:
        """For when nothing more comes: an answer with no frame has no other end."""
        acks: list[Ack] = []
        last = None if self.is_in_frame else _parse(self._segment)
        has_error = self._refusal and self._segment.startswith(b"ERR")
        if has_error or (last and last.message_id == awaited_id):
            acks += self._end_segment(bytes(self._segment))
        return acks + self._end_answer() if self._refusal else acks

    def _add(self, data: bytes) -> None:
        self._size += len(data)
        if self._size > MAX_ACK_BYTES:
            raise TooLong
        self._segment += data

    def _end_segment(self, segment: bytes) -> list[Ack]:
        self._segment.clear()
        if self._refusal and segment.startswith(b"ERR"):
            self._refusal.detail = f"{self._refusal.detail} {_text(segment)}".strip()[:_MAX_DETAIL]
        acks = self._end_answer() if segment.startswith((b"MSH", b"MSA")) else []
        if (ack := _parse(segment)) and ack.refuses:
            self._refusal = ack
        elif ack:
            acks.append(ack)
        return acks

    def _end_answer(self) -> list[Ack]:
        refusal, self._refusal, self._size = self._refusal, None, 0
        return [refusal] if refusal else []
