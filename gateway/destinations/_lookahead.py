"""One lane of a destination, read ahead and sorted into a line for each device.

A line gives out nothing while its last parcels are unsettled, which keeps a device's order however
many connections there are. Far ahead only ids are kept, so a parcel is read at most twice.
"""

import logging
from collections import defaultdict, deque
from dataclasses import dataclass, field
from heapq import heappop, heappush
from operator import attrgetter

from gateway.destinations._store import Store
from gateway.journal._outbox import Parcel, Unreadable
from gateway.journal._routing import Lane

MAX_AHEAD = 100_000  # ids

_STRIDE = 100  # parcels read in one step, unless more are asked for
_MAX_KEPT = 2000  # whole parcels
_MAX_BEHIND_ASIDE = 16  # ids; the rest are read again when the line moves

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class _Line:
    ids: deque[int] = field(default_factory=deque)
    newest: int = 0  # up to here all is in `ids`, out, or settled though perhaps not committed
    is_cut: bool = False  # some after `newest` were passed over
    is_held: bool = False  # by parcels that are out or aside
    is_aside: bool = False


class Lookahead:
    def __init__(self, destination: str, lane: Lane, store: Store) -> None:
        self.is_dry = False  # the store had no more; its owner says when to look again
        self._destination = destination
        self._lane = lane
        self._store = store
        self._read_to = 0
        self._lines: defaultdict[str, _Line] = defaultdict(_Line)
        self._free: list[tuple[int, _Line]] = []  # a heap, by first id, of the lines that may go
        self._kept: dict[int, Parcel] = {}
        self._ahead = 0  # ids in all the lines

    @property
    def may_have_more(self) -> bool:
        return bool(self._free) or not self.is_dry

    def has_waiting(self) -> bool:
        if not self._free:
            self._read()
        return bool(self._free)

    def take(self, limit: int) -> list[Parcel] | None:
        """The oldest that may go. Their lines are held until `release` or `put_back`.

        None when there are none. Empty after a step of reading or tidying.
        """
        free = self._free
        if not free and (self.is_dry or not self._read(max(limit, _STRIDE))):
            return None
        parcels: list[Parcel] = []
        try:
            while free and limit:
                limit -= self._take_first_line(limit, parcels)
        except BaseException:
            self.put_back(parcels)
            raise
        if len(parcels) > 1:
            parcels.sort(key=attrgetter("id"))
        return parcels

    def afresh(self, parcel_id: int) -> Parcel | None:
        """None if it has left the lane."""
        try:
            parcels = self._store.outbox.fetch(self._destination, self._lane, parcel_id - 1, 1)
        except Unreadable as damage:
            if damage.parcel_id == parcel_id:
                self._refuse_damaged(parcel_id)
            return None
        return parcels[0] if parcels and parcels[0].id == parcel_id else None

    def release(self, device: str) -> None:
        line = self._lines[device]
        if line.is_held:
            line.is_held = line.is_aside = False
            self._offer(line)

    def put_back(self, parcels: list[Parcel]) -> None:
        for parcel in reversed(parcels):
            self._lines[parcel.device].ids.appendleft(parcel.id)
        self._ahead += len(parcels)
        for parcel in parcels:
            self.release(parcel.device)

    def set_aside(self, device: str) -> None:
        """It may be held for long, so it must leave room for the others."""
        line = self._lines[device]
        line.is_aside = True
        if self._kept:
            for parcel_id in line.ids:
                self._kept.pop(parcel_id, None)
        while self._ahead > MAX_AHEAD // 2 and line.ids:
            line.newest, line.is_cut = line.ids.pop() - 1, True
            self._ahead -= 1

    def forget_contents(self) -> None:
        self._kept.clear()

    def _take_first_line(self, limit: int, parcels: list[Parcel]) -> int:
        """Returns how many ids it used up."""
        line = self._free[0][1]
        ids, before = line.ids, len(parcels)
        count = min(limit, len(ids))
        # The store may raise, so nothing moves until all are read.
        parcels += [
            parcel
            for place in range(count)
            if (parcel := self._kept.pop(ids[place], None) or self.afresh(ids[place]))
        ]
        heappop(self._free)
        for _ in range(count):
            ids.popleft()
        self._ahead -= count
        if len(parcels) > before:
            line.is_held = True
        else:
            self._offer(line)
        return count

    def _offer(self, line: _Line) -> None:
        if line.ids:
            heappush(self._free, (line.ids[0], line))
        elif line.is_cut:
            line.is_cut = self.is_dry = False
            self._read_to = min(self._read_to, line.newest)

    def _read(self, most: int = _STRIDE) -> bool:
        """Whether it got any further."""
        if self._ahead >= MAX_AHEAD:
            return False
        try:
            found = self._store.outbox.fetch(self._destination, self._lane, self._read_to, most)
        except Unreadable as damage:
            self._refuse_damaged(damage.parcel_id)
            self._read_to = damage.parcel_id
            return True
        for parcel in found:
            line = self._lines[parcel.device]
            if parcel.id <= line.newest or line.is_cut:
                continue
            if line.is_aside and len(line.ids) >= _MAX_BEHIND_ASIDE:
                line.is_cut = True
                continue
            if not (line.ids or line.is_held):
                heappush(self._free, (parcel.id, line))
            if not line.is_aside and len(line.ids) < most and len(self._kept) < _MAX_KEPT:
                self._kept[parcel.id] = parcel
            line.ids.append(parcel.id)
            line.newest = parcel.id
            self._ahead += 1
        if found:
            self._read_to = found[-1].id
        self.is_dry = not found
        return bool(found)

    def _refuse_damaged(self, parcel_id: int) -> None:
        log.error("%s: a message is damaged in the journal", self._destination)
        self._store.refused(parcel_id, "damaged in the journal")
