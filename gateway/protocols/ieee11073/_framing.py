"""Cuts a byte stream into APDUs, and finds the next one after damage."""

import re
from collections.abc import Iterator

from gateway.model._reports import Damage, Discarded
from gateway.protocols.ieee11073._apdus import AARQ, PRST, apdu_size, tag_of

_TAG = re.compile(rb"[\xe2-\xe7](?:\x00|\Z)")
_NO_HEADER = "not an APDU, or one whose lengths disagree"


class Framer:
    """`lossless` is for a link such as TCP, on which an APDU need not be searched for a cut."""

    def __init__(self, lossless: bool) -> None:
        self._lossless = lossless
        self._buffer = b""
        self._skipped = 0
        self._hunting = False

    def feed(self, data: bytes, may_wait: bool = True) -> Iterator[bytes | Discarded | None]:
        """Whole APDUs and runs of damage. None marks the place where the framing is lost.

        Unless `may_wait`, an APDU whose last bytes could begin another one is taken as it is.
        """
        data, at = self._buffer + data, 0
        while at < len(data) and (size := apdu_size(data, at)) is not None:
            if not size:
                if not self._hunting:
                    self._hunting = True
                    yield None
                following = _TAG.search(data, at + 1)
                size = (following.start() if following else len(data)) - at
                self._skipped += size
                at += size
                continue
            end = at + size if self._lossless else _true_end(data, at, at + size, may_wait)
            if end is None or end > len(data):
                break
            yield from self._report_skipped()
            self._hunting = False
            yield data[at:end] if end == at + size else Discarded(Damage.INCOMPLETE, end - at)
            at = end
        self._buffer = data[at:]

    def flush(self) -> Iterator[Discarded]:
        """Gives up an unfinished APDU. If the rest of it comes after all, that is skipped."""
        yield from self._report_skipped()
        if self._buffer:
            yield Discarded(Damage.INCOMPLETE, len(self._buffer))
            self._buffer, self._hunting = b"", True

    def _report_skipped(self) -> Iterator[Discarded]:
        if self._skipped:
            yield Discarded(Damage.MALFORMED, self._skipped, _NO_HEADER)
            self._skipped = 0


def _true_end(data: bytes, start: int, end: int, may_wait: bool) -> int | None:
    """Where the APDU at `start` was cut short by the next, or else `end`. None: too soon to say.

    Otherwise the header of the next would be read as the last numbers of this one.
    """
    for tag in _TAG.finditer(data, start + 1, end + 1):
        if (at := tag.start()) >= end:
            break
        size = apdu_size(data, at)
        if size is None and may_wait:
            return None
        # Six bytes that look like a release also occur among values.
        if size and (at + size >= end or tag_of(data[at : at + 2]) in (AARQ, PRST)):
            return at
    return end
