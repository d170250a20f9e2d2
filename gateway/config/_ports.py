"""Listeners of one gateway that would want the same port."""

from collections.abc import Iterator

from gateway.config._addresses import LOOPBACK, Endpoint
from gateway.config._devices import Device
from gateway.config._schema import SiteFile


def _overlap(one: Endpoint, other: Endpoint) -> bool:
    hosts = {LOOPBACK if each.host == "localhost" else each.host for each in (one, other)}
    is_ipv6 = {":" in host for host in hosts}
    is_covered = len(is_ipv6) == 1 and not hosts.isdisjoint({"0.0.0.0", "::"})
    return one.port == other.port and (len(hosts) == 1 or is_covered)


def port_conflicts(file: SiteFile, devices: list[Device]) -> Iterator[str]:
    """Devices may share a port with each other, by rules of their own."""
    taken = {
        f"device[{number}].link": device.link
        for number, device in enumerate(devices, 1)
        if isinstance(device.link, Endpoint) and device.link.scheme == "listen"
    }
    for key, table in (("adt.listen", file.adt), ("web.listen", file.web)):
        if table:
            wanted = table.endpoint
            if rival := next((name for name in taken if _overlap(taken[name], wanted)), None):
                yield f"{key}: port {wanted.port} is also that of {rival}; each needs its own"
            taken[key] = wanted
