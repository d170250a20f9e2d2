"""The running devices and their links. A reload disturbs only those whose settings have changed."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from gateway.config._devices import Device
from gateway.config._site import Site
from gateway.core._own_alarms import OWN_DEVICE, end_alarms
from gateway.core.census._census import Census
from gateway.diagnosis._watch import Surveyor
from gateway.journal._journal import Journal
from gateway.links._factory import Links
from gateway.model._device import Cuff
from gateway.model._events import Group
from gateway.model._time import Instant
from gateway.service._station import Station
from gateway.service._tasks import Spawn

# Links that open together would end their blocks and windows in one instant, every time.
_DEVICES_IN_STEP = 25
_FIRST_BLOCKS_S = (1, 2 / 3, 1 / 3)


def _settings(site: Site) -> dict[str, object]:
    """Without the patient, whom the census changes under a running device."""
    owners = {device.spec.cuff: device.id for device in site.devices}
    return {
        device.id: (
            device.table.model_dump(exclude={"patient", "patient_name"}),
            device.profile,
            [owners[cuff] for cuff in device.spec.cuffs_on_limb],
            (site.gateway.eui64, site.gateway.demo),
        )
        for device in site.devices
    }


class Ward:
    def __init__(
        self,
        site: Site,
        journal: Journal,
        census: Census,
        clock: Callable[[], Instant],
        record: Callable[[list[Group]], None],
    ) -> None:
        self._journal = journal
        self._census = census
        self._clock = clock
        self._record = record
        self._links = Links()
        self._cuffs: dict[str, Cuff] = {}
        self._settings: dict[str, object] = {}
        self.stations: dict[str, Station] = {}
        self._equip(site)

    def start(self, spawn: Spawn) -> None:
        self._links.start(((each.device, each) for each in self.stations.values()), spawn)

    def changes(self, site: Site) -> list[str]:
        """The ids of those that a reload would add, change or remove."""
        settings = _settings(site)
        return [n for n in self._settings | settings if self._settings.get(n) != settings.get(n)]

    async def reload(self, site: Site, spawn: Spawn) -> list[str]:
        ids, staying = self.changes(site), {device.id for device in site.devices}
        if leaving := [self.stations.pop(name) for name in ids if name in self.stations]:
            await self._links.stop({each.device.id for each in leaving})
            for station in leaving:
                station.retire(is_removed=station.device.id not in staying)
            # Their successors resume from the journal.
            await self._journal.commit(lambda: self._clock().wall_ms)
        self._equip(site)
        self.start(spawn)
        return ids

    def tick(self, now: Instant) -> None:
        for station in self.stations.values():
            if now.monotonic_s >= station.next_tick_s:
                station.tick(now)

    async def stop(self) -> None:
        await self._links.stop(self.stations.keys())
        for station in self.stations.values():
            station.flush()

    def note_released(self, device: str, fingerprints: Iterable[int]) -> None:
        if station := self.stations.get(device):
            station.note_released(fingerprints)

    def _equip(self, site: Site) -> None:
        surveyor, outbox = Surveyor(site.profiles), self._journal.outbox
        # An oximeter that goes on must still see the cuff of a monitor that is restarted.
        cuffs = {d.spec.cuff: self._cuffs.setdefault(d.id, d.spec.cuff) for d in site.devices}

        def station(number: int, device: Device) -> Station:
            on_limb = tuple(cuffs[each] for each in device.spec.cuffs_on_limb)
            step = number // _DEVICES_IN_STEP
            spec = replace(
                device.spec,
                cuff=cuffs[device.spec.cuff],
                cuffs_on_limb=on_limb,
                recompute=replace(device.spec.recompute, stagger_s=step),
                first_block_s=_FIRST_BLOCKS_S[step % len(_FIRST_BLOCKS_S)],
            )
            return Station(
                replace(device, spec=spec),
                outbox.resume(device.id),
                self._clock,
                self._record,
                self._journal.once_committed,
                binder=self._census.post(device.id, spec.source.bed).at,
                surveyor=surveyor,
            )

        self.stations = {
            device.id: self.stations.get(device.id) or station(number, device)
            for number, device in enumerate(site.devices)
        }
        self._settings = _settings(site)
        for each in self.stations.values():
            each.keeps_bytes = site.storage.raw_bytes
        for device in outbox.devices_in_alarm() - {OWN_DEVICE, *self.stations}:
            self._record(end_alarms(outbox.resume(device), self._clock()))
