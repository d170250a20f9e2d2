"""The links that devices' addresses name. Each runs until it is cancelled."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from typing import NoReturn

from gateway.config._addresses import (
    BluetoothAddress,
    Endpoint,
    FileAddress,
    RemotePort,
    SerialAddress,
)
from gateway.config._devices import Device
from gateway.links._file import serve_file
from gateway.links._link import Sink, keep_connected
from gateway.links._listener import Switchboard, serve_listener
from gateway.links._serial import serve_serial
from gateway.links._tcp import serve_client
from gateway.model._facts import system_id_text

Link = Callable[[], Awaitable[NoReturn]]


def links_for(devices: Iterable[tuple[Device, Sink]]) -> list[Link]:
    links: list[Link] = []
    listening: defaultdict[Endpoint, list[tuple[Device, Sink]]] = defaultdict(list)
    for device, sink in devices:
        if isinstance(device.link, Endpoint) and device.link.scheme == "listen":
            listening[device.link].append((device, sink))
        else:
            links.append(partial(run_link, device, sink))
    for endpoint, sharers in listening.items():
        introduction = sharers[0][0].profile.wire.introduction
        if introduction and len(sharers) > 1:
            sinks = {system_id_text(d.spec.expected_serial or ""): sink for d, sink in sharers}
            board = Switchboard(endpoint, introduction, sinks)
            links.append(partial(keep_connected, board.serve, board.disconnected))
        else:
            links.append(partial(run_link, *sharers[0]))
    return links


async def run_link(device: Device, sink: Sink) -> NoReturn:
    address = device.link
    attempt: Callable[[], Awaitable[str]]
    if isinstance(address, BluetoothAddress):
        from gateway.links._bluetooth import run_bluetooth

        await run_bluetooth(address, device, sink)  # it has its own way of waiting for a device
    elif isinstance(address, SerialAddress):
        attempt = partial(serve_serial, address, sink)
    elif isinstance(address, RemotePort):
        from gateway.links._rfc2217 import serve_remote_port

        attempt = partial(serve_remote_port, address, sink)
    elif isinstance(address, FileAddress):
        attempt = partial(serve_file, address, device, sink)
    else:
        serve = serve_listener if address.scheme == "listen" else serve_client
        attempt = partial(serve, address, sink)
    await keep_connected(attempt, sink.disconnected)
