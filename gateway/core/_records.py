"""Knowing a record from a device's memory when it is sent again."""

import hashlib
from collections.abc import Iterable

from gateway.core._judging import is_result
from gateway.model._metrics import BLOOD_PRESSURES
from gateway.model._reports import Age, Frame, Value
from gateway.model._resume import MAX_FINGERPRINTS


def _fingerprint(frame: Frame, values: list[Value]) -> int:
    """Without the age and status, which differ when the same result is read from memory later."""
    texts = sorted(
        f"{each.metric}/{each.channel}={each.number if each.number is None else float(each.number)}"
        for each in values
    )
    digest = hashlib.blake2b(f"{frame.device_time}|{frame.record}|{texts}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), signed=True)


def _fingerprints(frame: Frame) -> list[int]:
    """Empty for a frame that could not be told from a new one with the same numbers."""
    if frame.age is Age.LIVE:
        known_later = bool(frame.record) and (frame.spot or is_result(frame))
    else:
        known_later = bool(frame.record or (frame.device_time and frame.age is not Age.EXPORTED))
    if not known_later:
        return []
    # A monitor may send the pressures and the pulse together once, and apart another time.
    pressures = [each for each in frame.values if each.metric in BLOOD_PRESSURES]
    others = [each for each in frame.values if each.metric not in BLOOD_PRESSURES]
    return [_fingerprint(frame, part) for part in (pressures, others) if part]


class Records:
    def __init__(self, known: Iterable[int]) -> None:
        self._known = dict.fromkeys(known)
        self._repeats = 0

    def take_repeats(self) -> int:
        repeats, self._repeats = self._repeats, 0
        return repeats

    def published(self, fingerprints: Iterable[int]) -> None:
        """Records that were held have been released by hand."""
        self._known.update(dict.fromkeys(fingerprints))

    def admit(self, frame: Frame, held: bool) -> tuple[int, ...] | None:
        """The fingerprints to keep with the frame, or None if it was taken before.

        One that was only held is taken again once it can be published.
        """
        if not ((frame.record or frame.device_time) and (published := _fingerprints(frame))):
            return ()
        marks = tuple(~mark if held else mark for mark in published)
        pairs = zip(published, marks, strict=True)
        if frame.age is not Age.LIVE and all(not self._known.keys().isdisjoint(p) for p in pairs):
            self._repeats += 1
            return None
        self._known.update(dict.fromkeys(marks))
        if len(self._known) > MAX_FINGERPRINTS * 1.1:
            self._known = dict.fromkeys(list(self._known)[-MAX_FINGERPRINTS:])
        return marks
