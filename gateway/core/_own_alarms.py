"""Technical alarms of the gateway itself, published as those of a device named `_gateway`."""

from gateway.core._alarms import Alarms
from gateway.core._grouping import Grouper, Moment
from gateway.model._device import DeviceSpec, Source
from gateway.model._events import Alarm, Group
from gateway.model._metrics import Module
from gateway.model._resume import Resume
from gateway.model._time import Instant

OWN_DEVICE = "_gateway"


def end_alarms(resume: Resume, now: Instant) -> list[Group]:
    """For a device that is no longer configured, and so could never end them itself."""
    if not resume.open_alarms:
        return []
    source = resume.open_alarms[0].source
    alarms = Alarms(Grouper(DeviceSpec(source, None), resume), resume.open_alarms)
    return alarms.update(set(), Moment(now, source.modules[0]), (), None)


class OwnAlarms:
    """Those that were open when the gateway last stopped stay so until they are updated."""

    def __init__(self, gateway: str, eui64: str | None, demo: bool, resume: Resume) -> None:
        source = Source(
            gateway, OWN_DEVICE, "vitalgate", (Module.GATEWAY,), gateway_eui64=eui64, demo=demo
        )
        self._alarms = Alarms(Grouper(DeviceSpec(source, None), resume), resume.open_alarms)

    @property
    def active(self) -> set[str]:
        return {condition for condition, _ in self._alarms.open}

    @property
    def open(self) -> list[Alarm]:
        return [a for g in self._alarms.open.values() if isinstance(a := g.events[0], Alarm)]

    def update(self, condition: str, active: bool, now: Instant) -> list[Group]:
        wanted = self.active | {condition} if active else self.active - {condition}
        moment = Moment(now, Module.GATEWAY)
        return self._alarms.update({(name, None) for name in wanted}, moment, (), None)
