"""What one device last said. It is on the data path, so it only keeps references."""

from collections import deque
from collections.abc import Sequence
from typing import cast

from gateway.model._events import Alarm, Group, LinkChange, Reading, Waveform

_PLETH_BLOCKS = 5
_PLETHS = ("pleth", "pleth_ir")  # the better first
_HISTORY = frozenset({"stored", "unknown_age", "delayed"})

Series = tuple[str, str, str | None, str]  # module, metric, channel, origin
Seen = tuple[Group, int, float]  # with the event's index, and the monotonic time


def reading_of(seen: Seen) -> Reading:
    return cast(Reading, seen[0].events[seen[1]])


class Latest:
    def __init__(self, open_alarms: Sequence[Group] = ()) -> None:
        self.values: dict[Series, Seen] = {}
        self.alarms = {a.alarm_id: a for g in open_alarms if isinstance(a := g.events[0], Alarm)}
        self.link: Group | None = None
        self.pleth: deque[Seen] = deque(maxlen=_PLETH_BLOCKS)
        self.last_numbers: dict[Series, Seen] = {}  # of the series that have since had none
        self.version = 0
        self.turns = 0  # changes of the alarms and the link
        self._pleth_rank = len(_PLETHS)
        self._events: object = None  # the last readings
        self._places: list[tuple[Series, int]] = []  # of those in `values`

    def observe(self, groups: list[Group], now_s: float) -> None:
        self.version += 1
        for group in groups:
            if group.events is self._events:  # a repeated frame
                for key, index in self._places:
                    self.values[key] = (group, index, now_s)
                continue
            if isinstance(group.events[0], Reading):
                self._events, self._places = group.events, []
            for index, event in enumerate(group.events):
                if isinstance(event, Reading):
                    if _HISTORY.isdisjoint(event.flags):
                        key = (group.module, event.metric, event.channel, event.origin)
                        if event.value is None:
                            self._keep_last_number(key)
                        self.values[key] = (group, index, now_s)
                        self._places.append((key, index))
                elif isinstance(event, Waveform):
                    if event.trace.metric in _PLETHS[: self._pleth_rank + 1]:
                        self._pleth_rank = _PLETHS.index(event.trace.metric)
                        self.pleth.append((group, index, now_s))
                elif isinstance(event, Alarm):
                    self.turns += 1
                    if event.active:
                        self.alarms[event.alarm_id] = event
                    else:
                        self.alarms.pop(event.alarm_id, None)
                elif isinstance(event, LinkChange):
                    self.turns += 1
                    self.link = group

    def _keep_last_number(self, key: Series) -> None:
        if (old := self.values.get(key)) and reading_of(old).value is not None:
            self.last_numbers[key] = old
