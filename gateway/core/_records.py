"""Knowing a record from a device's memory when it is sent again."""

import hashlib
from collections.abc import Iterable

from gateway.model._reports import Age, Frame, Value
from gateway.model._resume import MAX_FINGERPRINTS


def _number(value: Value) -> float | None:
    return value.number if value.number is None else float(value.number)


def fingerprint(frame: Frame) -> int | None:
    """None for a frame that cannot be told from a new one with the same numbers.

    It leaves out the age and the status, which differ between a result sent at once and the same
    one read from memory later.
    """
    if frame.age in (Age.LIVE, Age.EXPORTED) or not (frame.device_time or frame.record):
        return None
    values = sorted(f"{each.metric}/{each.channel}={_number(each)}" for each in frame.values)
    digest = hashlib.blake2b(f"{frame.device_time}|{frame.record}|{values}".encode(), digest_size=8)
    return int.from_bytes(digest.digest(), signed=True)


class Records:
    def __init__(self, known: Iterable[int]) -> None:
        self._known = dict.fromkeys(known)
        self._repeats = 0

    def take_repeats(self) -> int:
        repeats, self._repeats = self._repeats, 0
        return repeats

    def is_new(self, mark: int) -> bool:
        if mark in self._known:
            self._repeats += 1
            return False
        self._known[mark] = None
        if len(self._known) > MAX_FINGERPRINTS * 1.1:
            self._known = dict.fromkeys(list(self._known)[-MAX_FINGERPRINTS:])
        return True
