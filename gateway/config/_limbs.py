"""Which cuffs share a limb with which oximeters."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from gateway.config._checking import choices
from gateway.config._devices import Device
from gateway.config._schema import DeviceTable
from gateway.model._device import Cuff
from gateway.model._metrics import Module

_Limb = tuple[str, str, str]  # whose, which side, and which limb

_LIMBS = {
    **dict.fromkeys(("upper arm", "arm", "forearm", "wrist", "hand", "finger", "thumb"), "arm"),
    **dict.fromkeys(("thigh", "leg", "calf", "ankle", "foot", "toe"), "leg"),
}


def _limb(table: DeviceTable) -> _Limb | None:
    """None unless the entry says all three."""
    limb = _LIMBS.get((table.site or "").lower().replace("_", " "))
    owner = table.bed or table.patient
    return (owner, table.side, limb) if owner and table.side and limb else None


class Cuffs:
    """The devices that send their cuff's pressure, by id and by limb."""

    def __init__(self, entries: Iterable[tuple[DeviceTable, Device]]) -> None:
        self._by_id: dict[str, Cuff] = {}
        self._by_limb: defaultdict[_Limb, list[Cuff]] = defaultdict(list)
        for table, device in entries:
            if device.spec.streams_cuff_pressure:
                self._by_id[device.id] = device.spec.cuff
                if limb := _limb(table):
                    self._by_limb[limb].append(device.spec.cuff)

    def beside(self, table: DeviceTable, device: Device) -> Device:
        """The device, told of the cuffs on its limb. Raises ValueError."""
        name, is_oximeter = table.same_limb_as, Module.OXIMETER in device.spec.source.modules
        if name and not is_oximeter:
            raise ValueError("same_limb_as: belongs in the oximeter's entry, and names the cuff")
        if name and name not in self._by_id:
            raise ValueError(
                f'same_limb_as: "{name}" is no device that sends its cuff pressure; '
                + choices(name, self._by_id)
            )
        if name:
            cuffs = [self._by_id[name]]
        elif is_oximeter and (limb := _limb(table)):
            # One entry has one site, which cannot place both a cuff and a sensor.
            cuffs = [each for each in self._by_limb[limb] if each is not device.spec.cuff]
        else:
            return device
        return replace(device, spec=replace(device.spec, cuffs_on_limb=tuple(cuffs)))
