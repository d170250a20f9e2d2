"""Framing for the binary protocols: a buffer, and a count of the bytes that fitted no frame."""

from abc import abstractmethod

from gateway.model._reports import Damage, Discarded, Report
from gateway.protocols._base import Decoder


class BinaryDecoder(Decoder):
    def __init__(self) -> None:
        self._buffer = b""
        self._skipped = 0
        self._skipped_for = Damage.NO_SYNC

    @abstractmethod
    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        """Adds what `data` holds to `reports`. Returns where the bytes still needed begin.

        `ended` means that no more will come, so an unfinished frame is not worth waiting for.
        """

    def feed(self, data: bytes) -> list[Report]:
        reports: list[Report] = []
        data = self._buffer + data
        self._buffer = data[self.scan(data, reports, False) :]
        return reports

    def flush(self) -> list[Report]:
        reports: list[Report] = []
        data, self._buffer = self._buffer, b""
        unused = len(data) - self.scan(data, reports, True)
        self._skipped += unused
        return reports + self.report_skipped()

    def report_skipped(self) -> list[Report]:
        """Call before each good frame, so that a run of damage is one report however it came."""
        if not self._skipped:
            return []
        damage = Discarded(self._skipped_for, self._skipped)
        self._skipped, self._skipped_for = 0, Damage.NO_SYNC
        return [damage]


class PacketDecoder(BinaryDecoder):
    """For packets with a start mark, a length and a checksum.

    The mark can also occur in data, so after any failure the search goes on from the next byte.
    """

    mark: bytes
    header_bytes: int  # enough to tell the size

    @abstractmethod
    def size(self, data: bytes, at: int) -> int:
        """Of the whole packet that starts at `at`, or 0 if no packet has such a header."""

    @abstractmethod
    def is_intact(self, packet: bytes) -> bool: ...

    @abstractmethod
    def parse(self, packet: bytes) -> list[Report]: ...

    def pause(self) -> list[Report]:
        """A false start that claims a long packet must not hide the real ones behind it."""
        data = self._buffer
        at = 0
        while (at := data.find(self.mark, at + 1)) > 0 and at + self.header_bytes <= len(data):
            size = self.size(data, at)
            if size and at + size <= len(data) and self.is_intact(data[at : at + size]):
                self._skipped += at
                self._buffer = b""
                return self.feed(data[at:]) + self.pause()
        return []

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        at, end = 0, len(data)
        while (start := data.find(self.mark, at)) >= 0:
            self._skipped += start - at
            size = self.size(data, start) if start + self.header_bytes <= end else end + 1
            if start + size > end:
                if not ended:
                    return start
            elif size and self.is_intact(packet := data[start : start + size]):
                if self._skipped:
                    reports += self.report_skipped()
                reports += self.parse(packet)
                at = start + size
                continue
            elif size:
                self._skipped_for = Damage.BAD_CHECKSUM
            self._skipped += 1
            at = start + 1
        kept = max(at, end - len(self.mark) + 1)
        self._skipped += kept - at
        return kept
