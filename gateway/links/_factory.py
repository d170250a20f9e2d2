"""The links that devices' addresses name. Each runs until it is cancelled."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterable, Set
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from gateway.config._addresses import (
    BluetoothAddress,
    Endpoint,
    FileAddress,
    LinkAddress,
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

_CONNECT_SPACING_S = 0.002  # a thousand links opened at once would hold up the first commits

Link = Callable[[], Awaitable[NoReturn]]
Spawn = Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]]


def _is_listener(link: LinkAddress) -> bool:
    return isinstance(link, Endpoint) and link.scheme == "listen"


def _system_id(device: Device) -> str:
    return system_id_text(device.spec.expected_serial or "")


async def _open(link: Link, after_s: float, before: asyncio.Task[None] | None) -> None:
    if before:
        before.cancel()
        await asyncio.wait([before])
    await asyncio.sleep(after_s)
    await link()


@dataclass(slots=True)
class _Running:
    devices: dict[str, Device]
    task: asyncio.Task[None]
    board: Switchboard | None


class Links:
    """A device can join or leave a shared port without disturbing the others on it."""

    def __init__(self) -> None:
        self._running: dict[Hashable, _Running] = {}

    def start(self, devices: Iterable[tuple[Device, Sink]], spawn: Spawn) -> None:
        """Those that are not running."""
        wanted: defaultdict[Hashable, list[tuple[Device, Sink]]] = defaultdict(list)
        for device, sink in devices:
            wanted[device.link if _is_listener(device.link) else device.id].append((device, sink))
        delay_s = 0.0
        for key, sharers in wanted.items():
            running = self._running.get(key)
            joining = [each for each in sharers if not running or each[0].id not in running.devices]
            if running and running.board:
                for device, sink in joining:
                    running.devices[device.id] = device
                    running.board.seat(_system_id(device), sink)
            elif joining:
                link, board = _link_for(sharers)
                task = spawn(_open(link, delay_s, running.task if running else None))
                self._running[key] = _Running({d.id: d for d, _ in sharers}, task, board)
                delay_s += _CONNECT_SPACING_S

    async def stop(self, devices: Set[str]) -> None:
        tasks = []
        for key, running in list(self._running.items()):
            if running.devices.keys() <= devices:
                tasks.append(self._running.pop(key).task)
                running.task.cancel()
            elif running.board:
                for name in running.devices.keys() & devices:
                    running.board.unseat(_system_id(running.devices.pop(name)))
        await asyncio.gather(*tasks, return_exceptions=True)


def _link_for(sharers: list[tuple[Device, Sink]]) -> tuple[Link, Switchboard | None]:
    device = sharers[0][0]
    if len(sharers) == 1:
        return partial(run_link, *sharers[0]), None
    assert isinstance(device.link, Endpoint)
    assert device.profile.wire.introduction
    sinks = {_system_id(each): sink for each, sink in sharers}
    board = Switchboard(device.link, device.profile.wire.introduction, sinks)
    return partial(keep_connected, board.serve, board.disconnected), board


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
