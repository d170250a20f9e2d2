"""Alarms that the journal could not take, kept in memory until a receiver accepts them."""

from collections import deque

from gateway.journal._routing import Route
from gateway.model._events import Alarm, Group

MAX_BYPASSING = 1000

_RETRY_S = 5.0


class Bypass:
    def __init__(self) -> None:
        self.groups: deque[Group] = deque(maxlen=MAX_BYPASSING)
        self._due_s = 0.0

    def offer(self, group: Group, route: Route) -> bool:
        """Whether it was taken: only an alarm that the destination wants is."""
        if is_taken := isinstance(group.events[0], Alarm) and route.wants(group):
            self.groups.append(group)
        return is_taken

    def next(self, now_s: float) -> Group | None:
        return self.groups[0] if self.groups and self._due_s <= now_s else None

    def step_aside(self, now_s: float) -> None:
        """So that one which the receiver will not take does not stop the journal's."""
        self._due_s = now_s + _RETRY_S

    def delivered(self, groups: list[Group]) -> None:
        """From here, or from the journal if that took them after all."""
        if self.groups:
            ids = {group.id for group in groups}
            self.groups = deque((g for g in self.groups if g.id not in ids), MAX_BYPASSING)
