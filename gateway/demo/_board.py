"""The ward as tables in the terminal."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime

from rich import box
from rich.console import Group as Stack
from rich.table import Table
from rich.text import Text

from gateway.config._site import Site
from gateway.journal._outbox import Counts
from gateway.model._conditions import CONDITIONS
from gateway.model._events import Alarm, Group, Quality, Reading

_SHORT_NAMES = {
    "spo2": "SpO2",
    "pulse_rate": "PR",
    "perfusion_index": "PI",
    "nibp_systolic": "sys",
    "nibp_mean": "mean",
    "nibp_diastolic": "dia",
    "rso2": "rSO2",
}
_STYLES = {Quality.GOOD: "bold green", Quality.QUESTIONABLE: "yellow", Quality.INVALID: "red"}
_RECENT_ALARMS = 5
_VALUES_WIDTH = 30  # fixed, so that the columns stay put as flags come and go


def _table(*headings: str) -> Table:
    return Table(
        *headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )


class Board:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._latest: dict[str, dict[tuple[str, str | None], Reading]] = {
            device.id: {} for device in site.devices
        }
        self._alarms: deque[Text] = deque(maxlen=_RECENT_ALARMS)
        self.alarm_count = 0
        self.console_url: str | None = None

    def observe(self, groups: list[Group]) -> None:
        for group in (each for each in groups if not each.derivation):
            for event in group.events:
                if isinstance(event, Reading) and event.metric in _SHORT_NAMES:
                    self._latest[group.source.device][event.metric, event.channel] = event
                elif isinstance(event, Alarm):
                    self._alarms.append(_alarm_line(group, event))
                    self.alarm_count += 1

    def render(self, counts: Mapping[str, Counts]) -> Stack:
        devices = _table("Device", "Profile", "Values", "Flags")
        devices.columns[2].width = _VALUES_WIDTH
        for device in self._site.devices:
            readings = self._latest[device.id].values()
            flags = sorted({flag for reading in readings for flag in reading.flags} - {"demo"})
            values = Text(" ").join(map(_value, readings))
            devices.add_row(
                device.id, device.spec.source.profile, values, Text(" ".join(flags), "red")
            )
        destinations = _table("Destination", "Receiver", "Delivered", "Waiting", "Held", "Refused")
        for table in self._site.destinations:
            count = counts.get(table.name, Counts())
            numbers = (count.delivered, count.waiting, count.held, count.refused)
            destinations.add_row(table.name, table.url, *map(str, numbers))
        title = Text("Vitalgate demo: simulated data. Ctrl-C stops it.", "bold")
        return Stack(
            title,
            Text(f"Console: {self.console_url}"),
            "",
            devices,
            "",
            destinations,
            "",
            *self._alarms,
        )


def _value(reading: Reading) -> Text:
    name = _SHORT_NAMES[reading.metric] + (f"/{reading.channel}" if reading.channel else "")
    return Text.assemble(f"{name} ", (reading.text or "--", _STYLES[reading.quality]))


def _alarm_line(group: Group, alarm: Alarm) -> Text:
    return Text(
        f"{datetime.fromtimestamp(group.time_ms / 1000):%H:%M:%S} {group.source.device} "
        f"alarm {'start' if alarm.active else 'end'}: {CONDITIONS[alarm.condition].label} "
        f"({alarm.condition}, {alarm.priority})",
        "bold red" if alarm.active else "dim",
    )
