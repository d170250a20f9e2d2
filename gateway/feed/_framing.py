"""MLLP frames out of a stream of bytes that is cut anywhere."""

import re
from dataclasses import dataclass

from gateway.feed._charsets import utf16_codec
from gateway.mappers._er7 import MLLP_END, MLLP_START

MAX_MESSAGE_BYTES = 4 * 1024 * 1024  # room for an ADT message that carries a photograph

_HEADER_BYTES = 4096
_PADDING = b"\0\t\n\r \x1a\x1c\xef\xbb\xbf"
# Text pasted into a field can hold either framing byte, so neither counts by itself.
_END = re.compile(rb"\x1c(?:(?<=[\r\n]\x1c)|(?=[\r\n\x0b]))")
_RESTART = re.compile(rb"\x0b(?:\xef\xbb\xbf)?MSH")


@dataclass(frozen=True, slots=True)
class Frame:
    content: bytes
    too_long: bool = False  # then the content is only the start, enough to answer it


class Framer:
    def __init__(self) -> None:
        self._content = bytearray()
        self._searched = 0
        self._skipping = False
        self.inside = False
        self.started = 0  # frames
        self.strays = 0  # runs of bytes that were neither padding nor part of a whole frame

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        self._content += data
        while self.inside or self._find_start():
            end = self._find_end()
            size = len(self._content) if end is None else end
            if size > MAX_MESSAGE_BYTES and not self._skipping:
                frames.append(Frame(bytes(self._content[:_HEADER_BYTES]), too_long=True))
                self._skipping = True
            if end is None:
                if self._skipping:
                    del self._content[:-1]
                self._searched = max(len(self._content) - 1, 0)
                break
            if not self._skipping:
                frames.append(Frame(self._last_attempt(bytes(self._content[:end]))))
            del self._content[:end]
            self.inside = self._skipping = False
        return frames

    def _last_attempt(self, content: bytes) -> bytes:
        """A sender may give up on a message and begin again."""
        start = max((found.start() + 1 for found in _RESTART.finditer(content)), default=0)
        self.strays += start > 1
        return content[start:]

    def _find_start(self) -> bool:
        start = self._content.find(MLLP_START)
        between = len(self._content) if start < 0 else start
        self.strays += bool(self._content[:between].strip(_PADDING))
        del self._content[: between + 1]
        self.inside, self._searched = start >= 0, 0
        self.started += self.inside
        return self.inside

    def _find_end(self) -> int | None:
        if self._skipping or not utf16_codec(bytes(self._content[:2])):
            found = _END.search(self._content, self._searched)
            return found.start() if found else None
        # Either framing byte may be half of a UTF-16 character.
        end = self._content.find(MLLP_END, self._searched)
        while end > 0 and end % 2:
            end = self._content.find(MLLP_END, end + 1)
        return end if end >= 0 else None
