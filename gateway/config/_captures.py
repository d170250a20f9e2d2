"""Captured device bytes: raw, saved again by a text editor, or written out as a .hex file."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from gateway.config._bluetooth import short_uuid
from gateway.config._text import detect_encoding, read_text
from gateway.model._errors import UserError

MAX_HEX_BYTES = 64 * 1024 * 1024

_READ_BYTES = 65536
_CHARACTERISTIC = re.compile(r"\s*((?:0x)?[0-9a-f]{4}(?:[0-9a-f]{4}-[0-9a-f-]{27})?)\s*:", re.I)
_HEX_DECORATION = re.compile(r"\b0x|[\s,;:\-\u200b]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Read:
    data: bytes
    characteristic: str | None = None  # as `Decoder.take` has it


def read_capture(path: Path, text_protocol: bool) -> Iterator[Read]:
    if path.suffix.lower() == ".hex":
        yield from _hex_reads(path)
        return
    try:
        with path.open("rb") as file:
            yield from read_stream(file, text_protocol)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def read_stream(file: BufferedIOBase, text_protocol: bool) -> Iterator[Read]:
    head = file.read(16)
    encoding, mark_length = detect_encoding(head) if text_protocol else ("utf-8", 0)
    recode = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
    chunk = head[mark_length:]
    while chunk:
        yield Read(recode.decode(chunk).encode() if recode else chunk)
        chunk = file.read1(_READ_BYTES)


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
