"""Framing for the protocols that send lines of text."""

import re
from abc import abstractmethod

from gateway.model._reports import Damage, Discarded, Report
from gateway.protocols._base import Decoder

MAX_LINE_BYTES = 512


class LineDecoder(Decoder):
    """Splits on any run of CR and LF. Keeps the end of an overlong line, where a record may be."""

    #: Matches where a record starts. Whatever precedes a line's last match is noise.
    record_start: re.Pattern[str]

    def __init__(self) -> None:
        self._line = b""
        self._overflow = 0

    @abstractmethod
    def parse(self, line: str) -> list[Report]:
        """Raises ValueError when the line is not a record."""

    @abstractmethod
    def is_whole(self, line: str) -> bool:
        """Whether a line that lacks its terminator can be shown to be uncut."""

    def feed(self, data: bytes) -> list[Report]:
        reports: list[Report] = []
        *ended, rest = data.replace(b"\r", b"\n").split(b"\n")
        for piece in ended:
            self._extend(piece)
            if self._line:
                reports += self._take_line(terminated=True)
        self._extend(rest)
        return reports

    def flush(self) -> list[Report]:
        return self._take_line(terminated=False)

    def _extend(self, piece: bytes) -> None:
        if not piece:
            return
        line = self._line + piece
        self._overflow += max(0, len(line) - MAX_LINE_BYTES)
        self._line = line[-MAX_LINE_BYTES:]

    def _take_line(self, terminated: bool) -> list[Report]:
        line, noise = self._line.decode("latin-1"), self._overflow
        self._line, self._overflow = b"", 0
        start = max((match.start() for match in self.record_start.finditer(line)), default=0)
        if line[:start].strip("\0 \t"):
            noise += start
        line = line[start:]
        reports: list[Report] = [Discarded(Damage.NO_SYNC, noise)] if noise else []
        if not line.strip("\0 \t"):
            return reports
        if not terminated and not self.is_whole(line):
            return [*reports, Discarded(Damage.INCOMPLETE, len(line), "the last line has no end")]
        try:
            return reports + self.parse(line)
        except ValueError:
            return [*reports, Discarded(Damage.MALFORMED, len(line))]
