"""Which cuffs share a limb with which oximeters."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.config._checking import choices
from gateway.config._devices import Device
from gateway.config._schema import DeviceTable
from gateway.model._metrics import Module

_LIMBS = {
    **dict.fromkeys(("upper arm", "arm", "forearm", "wrist", "hand", "finger", "thumb"), "arm"),
    **dict.fromkeys(("thigh", "leg", "calf", "ankle", "foot", "toe"), "leg"),
}


def _limb(table: DeviceTable) -> tuple[str, str, str] | None:
    """Whose, which side, and which limb; None unless the entry says all three."""
    limb = _LIMBS.get((table.site or "").lower().replace("_", " "))
    owner = table.bed or table.patient
    return (owner, table.side, limb) if owner and table.side and limb else None


def streams_cuff_pressure(device: Device) -> bool:
    return bool(device.spec.gives & {"cuff", "cuff_pressure"})


def with_cuffs(number: int, tables: Sequence[DeviceTable], devices: Sequence[Device]) -> Device:
    """The device at that index, told of the cuffs on its limb. Raises ValueError."""
    table, device = tables[number], devices[number]
    if (
        not (table.same_limb_as or _limb(table))
        or Module.OXIMETER not in device.spec.source.modules
    ):
        if table.same_limb_as:
            raise ValueError("same_limb_as: belongs in the oximeter's entry, and names the cuff")
        return device
    cuffs = {
        each.id: (t, each)
        for t, each in zip(tables, devices, strict=True)
        if streams_cuff_pressure(each)
    }
    if name := table.same_limb_as:
        if name not in cuffs:
            raise ValueError(
                f'same_limb_as: "{name}" is no device that sends its cuff pressure; '
                + choices(name, cuffs)
            )
        beside = [cuffs[name][1]]
    else:
        # One entry has one site, which cannot place both a cuff and a sensor.
        beside = [each for t, each in cuffs.values() if t is not table and _limb(t) == _limb(table)]
    spec = replace(device.spec, cuffs_on_limb=tuple(each.spec.cuff for each in beside))
    return replace(device, spec=spec)
