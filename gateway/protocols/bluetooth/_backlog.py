"""The stretch of a connection in which a device may be emptying its memory."""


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
