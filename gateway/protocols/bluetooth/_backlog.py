"""Telling the results that a device sends from its memory from new ones."""

from collections import deque

from gateway.model._reports import Age, Frame

_MAX_REMEMBERED = 200


class Backlog:
    """Open from `begin` until `end`, or until no result has come for `quiet_s`."""

    def __init__(self, quiet_s: float) -> None:
        self._quiet_s = quiet_s
        self._since_s: float | None = None
        self.is_open = False

    def begin(self) -> None:
        self.is_open, self._since_s = True, None

    def end(self) -> None:
        self.is_open = False

    def tick(self, now_s: float) -> None:
        if self._since_s is None:
            self._since_s = now_s
        if now_s - self._since_s >= self._quiet_s:
            self.end()


class Resent:
    """A time stamp that gives no date still shows that a result is one that came before."""

    def __init__(self) -> None:
        self._seen: deque[object] = deque(maxlen=_MAX_REMEMBERED)

    def check(self, frame: Frame) -> None:
        """A repeat is no longer live, so the core knows it by its `record` and drops it."""
        if not frame.record:
            return
        if (key := (frame.record, [value.number for value in frame.values])) not in self._seen:
            self._seen.append(key)
        elif frame.age is Age.LIVE:
            frame.age = Age.UNKNOWN
