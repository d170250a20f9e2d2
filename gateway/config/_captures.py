"""Captured device bytes: raw, saved again by a text editor, a .hex file or a recording."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase, IncrementalNewlineDecoder
from pathlib import Path

from gateway.config._bluetooth import short_uuid
from gateway.config._recordings import SIGNATURE, Kind, Recording, content
from gateway.config._text import detect_encoding, read_text
from gateway.model._errors import UserError

MAX_HEX_BYTES = 64 * 1024 * 1024

_READ_BYTES = 65536
_MAX_HEAD_BYTES = 4096
_MAX_LINE_CHARACTERS = 4 * 1024 * 1024
_LINE_END = re.compile(r"[\r\n]")
_CHARACTERISTIC = re.compile(r"\s*((?:0x)?[0-9a-f]{4}(?:[0-9a-f]{4}-[0-9a-f-]{27})?)\s*:", re.I)
_HEX_DECORATION = re.compile(r"\b0x|[\s,;:\-\u200b]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Read:
    data: bytes
    characteristic: str | None = None  # as `Decoder.take` has it


class Capture:
    """Reads its file once, from front to back, so a pipe will do."""

    def __init__(self, file: BufferedIOBase, path: Path) -> None:
        self._file = file
        self._path = path
        self._head = file.read(16)
        self._encoding, self._mark_length = detect_encoding(self._head)
        self.recording = Recording(self._lines(), str(path)) if self._is_recording() else None

    @property
    def looks_like_text(self) -> bool:
        """For when the protocol is not known: binary bytes may begin like a byte-order mark."""
        text = self._head[self._mark_length :].decode(self._encoding, "ignore")
        return text.isascii() and "".join(text.split()).isprintable()

    def reads(self, text_protocol: bool) -> Iterator[Read]:
        """What the device sent, without its timing."""
        if self.recording:
            received = (entry for entry in self.recording if entry.kind is Kind.RECEIVED)
            return (Read(entry.data, entry.characteristic) for entry in received)
        if self._path.suffix.lower() == ".hex":
            return iter(_hex_reads(self._path))
        if text_protocol and self._encoding != "utf-8":
            return (Read(text.encode()) for text in self._texts())
        return map(Read, self._chunks(self._mark_length if text_protocol else 0))

    def _is_recording(self) -> bool:
        """Reads no further than it takes to tell, since standard input may be live."""
        while True:
            text = self._head[self._mark_length :].decode(self._encoding, "ignore")
            first = next(filter(None, map(content, _LINE_END.split(text))), "").lower()
            if first.startswith(SIGNATURE):
                return True
            if not SIGNATURE.startswith(first) or len(self._head) > _MAX_HEAD_BYTES:
                return False
            if not (more := self._file.read1(_MAX_HEAD_BYTES)):
                return False
            self._head += more

    def _chunks(self, start: int) -> Iterator[bytes]:
        chunk = self._head[start:]
        while chunk:
            yield chunk
            chunk = self._file.read1(_READ_BYTES)

    def _texts(self) -> Iterator[str]:
        return codecs.iterdecode(self._chunks(self._mark_length), self._encoding, "replace")

    def _lines(self) -> Iterator[str]:
        newlines = IncrementalNewlineDecoder(None, translate=True)
        rest = ""
        for text in self._texts():
            *lines, rest = (rest + newlines.decode(text)).split("\n")
            yield from lines
            if len(rest) > _MAX_LINE_CHARACTERS:
                raise UserError(f"{self._path}: a line is far too long for a recording")
        yield rest


@contextmanager
def open_capture(path: Path) -> Iterator[Capture]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    with file:
        yield Capture(file, path)


def _hex_reads(path: Path) -> list[Read]:
    """All at once, so that a bad line stops the command before any output."""
    reads = []
    for number, line in enumerate(read_text(path, MAX_HEX_BYTES).split("\n"), 1):
        text = line.partition("#")[0]
        named = _CHARACTERISTIC.match(text)
        try:
            data = bytes.fromhex(_HEX_DECORATION.sub(" ", text[named.end() if named else 0 :]))
            if data or named:
                reads.append(Read(data, short_uuid(named[1]) if named else ""))
        except ValueError:
            raise UserError(f"{path}: line {number} is not pairs of hexadecimal digits") from None
    return reads
