"""A device's standing conditions, and the set changes and alarms that they call for."""

from collections.abc import Sequence

from gateway.core._alarms import Alarms
from gateway.core._fact_book import FactBook
from gateway.core._grouping import Grouper, Moment
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS
from gateway.model._events import Group, Reading
from gateway.model._facts import Origin
from gateway.model._metrics import Module
from gateway.model._reports import Status


class Announcer:
    def __init__(self, grouper: Grouper, facts: FactBook, alarms: Alarms) -> None:
        self._grouper = grouper
        self._facts = facts
        self._alarms = alarms
        self.sets_wait_until_s: float | None = None
        self._calm_at: int | None = None  # the facts' version, when nothing was active or due
        # Only the device can end its own alarms, so they outlast a lost link and a restart.
        self.resumed = {key: g for key, g in alarms.open.items() if grouper.same_subject(g)}
        self.status: dict[Module, frozenset[Status]] = {
            module: frozenset(
                key
                for key, start in self.resumed.items()
                if start.module is module and key[0] not in GATEWAY_CONDITIONS
            )
            for module in grouper.source.modules
        }

    def update(
        self, findings: Sequence[Status], moment: Moment, readings: Sequence[Reading]
    ) -> list[Group]:
        """The set changes, then the alarm starts and ends. `findings` are the gateway's own."""
        if self._calm_at == self._facts.version and not (findings or any(self.status.values())):
            return []
        active = {k for keys in self.status.values() for k in keys if CONDITIONS[k[0]].priority}
        active.update(findings)
        technical = {name for name, _ in active if not CONDITIONS[name].metric}
        origin = Origin.DERIVED if technical & GATEWAY_CONDITIONS else Origin.DEVICE
        self._facts.learn({("technical_alarms", None): tuple(sorted(technical))}, origin)

        groups = []
        if self.sets_wait_until_s is None and (changes := self._facts.take_changes()):
            groups.append(self._grouper.group(moment, changes))
        if active or self._alarms.open:
            inactivation = self._facts.text("alarm_inactivation")
            groups += self._alarms.update(active, moment, readings, inactivation)
        is_calm = not active and self.sets_wait_until_s is None
        self._calm_at = self._facts.version if is_calm else None
        return groups
