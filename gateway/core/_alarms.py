"""A device's open alarms, and the events that start and end them."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.core._grouping import Grouper, Moment
from gateway.model._conditions import CONDITIONS
from gateway.model._events import Alarm, Group, Reading
from gateway.model._reports import Status


def _order(status: Status) -> tuple[str, str]:
    return status[0], status[1] or ""


def _reading_for(key: Status, readings: Sequence[Reading]) -> Reading | None:
    series = (CONDITIONS[key[0]].metric, key[1])
    return next((each for each in readings if (each.metric, each.channel) == series), None)


class Alarms:
    def __init__(self, grouper: Grouper, starts: Sequence[Group]) -> None:
        self._grouper = grouper
        self.open: dict[Status, Group] = {
            (alarm.condition, alarm.channel): group
            for group in starts
            if isinstance(alarm := group.events[0], Alarm)
        }

    def update(
        self,
        active: set[Status],
        moment: Moment,
        readings: Sequence[Reading],
        inactivation: str | None,
    ) -> list[Group]:
        """Ends what is over or was another patient's, then starts what is new."""
        groups = [
            self._end(key, moment, readings, inactivation)
            for key in sorted(self.open, key=_order)
            if key not in active or not self._grouper.same_subject(self.open[key])
        ]
        for key in sorted(active - self.open.keys(), key=_order):
            name, channel = key
            priority = CONDITIONS[name].priority
            assert priority
            alarm_id, reading = self._grouper.next_id, _reading_for(key, readings)
            started_ms = moment.now.wall_ms
            alarm = Alarm(
                name, True, alarm_id, started_ms, priority, channel, inactivation, reading
            )
            self.open[key] = self._grouper.group(moment, [alarm])
            groups.append(self.open[key])
        return groups

    def _end(
        self, key: Status, moment: Moment, readings: Sequence[Reading], inactivation: str | None
    ) -> Group:
        start = self.open.pop(key)
        alarm = start.events[0]
        assert isinstance(alarm, Alarm)
        # An alarm ends for the patient and bed it started for, without the next one's numbers.
        reading = _reading_for(key, readings) if self._grouper.same_subject(start) else None
        end = replace(
            alarm, active=False, inactivation=inactivation, reading=reading, onset=alarm.reading
        )
        group = self._grouper.group(moment, [end])
        return replace(group, source=start.source, patient=start.patient, module=start.module)
