"""Which Bluetooth LE devices are in sight, and what they may be."""

import asyncio
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.config._bluetooth import short_uuid
from gateway.config._profiles import Profiles
from gateway.links._bluetooth_stack import scanning

if TYPE_CHECKING:
    from bleak.backends.device import BLEDevice
    from bleak.backends.scanner import AdvertisementData


@dataclass(frozen=True, slots=True)
class Sighting:
    address: str
    name: str | None
    services: tuple[str, ...]
    rssi: int | None


async def scan(seconds: float, adapter: str | None = None) -> list[Sighting]:
    """The strongest signal first. Raises OSError, with advice, when there is no Bluetooth."""
    found: dict[str, Sighting] = {}

    def heard(device: "BLEDevice", advertisement: "AdvertisementData") -> None:
        # The name and the services may come in different packets.
        address = device.address.upper()
        before = found.get(address, Sighting(address, None, (), None))
        name = "".join(filter(str.isprintable, advertisement.local_name or "")).strip()
        services = dict.fromkeys((*before.services, *map(short_uuid, advertisement.service_uuids)))
        found[address] = Sighting(address, name or before.name, tuple(services), advertisement.rssi)

    async with scanning(adapter, heard):
        await asyncio.sleep(seconds)
    return sorted(found.values(), key=lambda each: math.inf if each.rssi is None else -each.rssi)


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).upper()


def likely_profiles(sighting: Sighting, profiles: Profiles) -> list[str]:
    """Best first: the longest matching name, then the service, any model's before one model's."""
    advertised, ranked = _plain(sighting.name or ""), []
    for name in profiles.names:
        if table := profiles.get(name).bluetooth:
            starts = [start for start in map(_plain, table.names) if advertised.startswith(start)]
            matched = max(map(len, starts), default=0)
            has_service = table.service in sighting.services
            if matched or has_service:
                ranked.append((-matched, not has_service, bool(table.names), name))
    return [name for *_, name in sorted(ranked)]
