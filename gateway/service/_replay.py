"""A recording through the same intake as a live link, with the recorded times for a clock."""

import hashlib
import math
from collections.abc import Iterable, Iterator

from gateway.config._devices import Device
from gateway.config._recordings import Entry, Kind
from gateway.diagnosis._harvest import Harvest
from gateway.links._link import DeadEnd
from gateway.model._events import Group
from gateway.model._reports import Report
from gateway.model._resume import Resume, stream_token
from gateway.model._time import Instant
from gateway.service._intake import TICK_S, Intake

_SETTLED_S = 120.0  # every time-out has run out by then, so the rest of a gap can be skipped


class Replay(Intake):
    def __init__(self, device: Device, start_ms: int, identity: bytes) -> None:
        """Event ids follow from `identity`."""
        self.harvest = Harvest()
        self._start = self._now = Instant(start_ms, 0.0)
        self._groups: list[Group] = []
        resume = Resume(stream_token(hashlib.sha256(identity).digest()))
        super().__init__(device, resume, lambda: self._now, self._groups.extend, lambda _: None)

    def groups(self, entries: Iterable[Entry]) -> Iterator[Group]:
        for entry in entries:
            self._pass_time(entry.elapsed_s)
            if entry.kind is Kind.UP:
                self.connected(DeadEnd())
            elif entry.kind is Kind.DOWN:
                self.disconnected(entry.reason)
            elif entry.kind is Kind.RECEIVED:
                self.received(entry.data, entry.characteristic)
            yield from self._groups
            self._groups.clear()
        self.flush()
        yield from self._groups

    def _pass_time(self, until_s: float) -> None:
        from_s = self._now.monotonic_s
        last_s = min(until_s, from_s + _SETTLED_S)
        for tick in range(math.floor(from_s / TICK_S) + 1, math.floor(last_s / TICK_S) + 1):
            self._now = self._start.plus(tick * TICK_S)
            self.tick(self._now)
        self._now = self._start.plus(until_s)

    def _heard(self, data: bytes, characteristic: str | None, paused: bool, now: Instant) -> None:
        self.harvest.heard(data, characteristic, paused)

    def _judged(self, report: Report, groups: list[Group]) -> None:
        self.harvest.decoded(report)
