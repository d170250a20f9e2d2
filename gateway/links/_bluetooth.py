"""A Bluetooth LE device: connected whenever it advertises."""

import asyncio
import logging
from functools import cache, partial
from typing import NoReturn

from gateway.config._addresses import BluetoothAddress
from gateway.config._devices import Device
from gateway.links._bluetooth_adapter import Adapter, shared_adapters
from gateway.links._bluetooth_session import Session
from gateway.links._link import NOT_IN_SIGHT, Sink

_IN_SIGHT_S = 5.0
_AWAY_S = 2.0  # a device that stops advertising for this long has something new when it is back
_STABLE_S = 60.0  # longer than an attempt takes to fail
_FIRST_REST_S = 0.25
_LONGEST_REST_S = 10.0
_NOT_IN_SIGHT = f"{NOT_IN_SIGHT}; it is off, out of range, or connected to something else"

log = logging.getLogger(__name__)


async def run_bluetooth(address: BluetoothAddress, device: Device, sink: Sink) -> NoReturn:
    table = device.profile.bluetooth
    assert table, "the configuration allows ble:// only with a [bluetooth] table"
    loop = asyncio.get_running_loop()
    warn_once = cache(partial(log.warning, "%s: %s", device.id))
    rest_s, told = _FIRST_REST_S, None
    async with shared_adapters() as adapters:
        while True:
            adapter = adapters.get(address.adapter)
            if not (found := await adapter.sighting(address.address, table.service, _IN_SIGHT_S)):
                if (reason := adapter.trouble or _NOT_IN_SIGHT) != told:
                    if adapter.trouble and device.spec.intermittent:
                        log.warning("%s: %s", device.id, reason)  # its absence raises no alarm
                    sink.disconnected(reason)
                rest_s, told = _FIRST_REST_S, reason
                continue
            started_s, told = loop.time(), None
            session = Session(table, sink, warn_once)
            reason = await session.serve(adapter, found)
            if not session.is_open and device.spec.intermittent:
                warn_once(reason)
            sink.disconnected(reason)
            if loop.time() - started_s > _STABLE_S:
                rest_s = _FIRST_REST_S
            stayed = await _stays_in_sight(adapter, address.address, table.service, rest_s)
            rest_s = min(rest_s * 2, _LONGEST_REST_S) if stayed else _FIRST_REST_S


async def _stays_in_sight(adapter: Adapter, address: str, service: str, rest_s: float) -> bool:
    """Leaves a device alone for a while, but no longer than it keeps advertising."""
    try:
        async with asyncio.timeout(rest_s):
            while await adapter.sighting(address, service, _AWAY_S):
                pass
    except TimeoutError:
        return True
    return False
