"""The way in to bleak, which is optional and imported late.

Every call goes through `guarded`, so that it ends in time and fails only with an OSError that
says what to do.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.links._bluetooth_errors import explained

if TYPE_CHECKING:
    from bleak import BleakClient
    from bleak.args.bluez import BlueZScannerArgs
    from bleak.backends.adapter import BaseBleakAdapter
    from bleak.backends.client import BaseBleakClient
    from bleak.backends.device import BLEDevice
    from bleak.backends.scanner import AdvertisementData, BaseBleakScanner

CALL_S = 10.0
GOODBYE_S = 2.0

_NO_SIGNAL = -127  # BlueZ also reports changes to devices that it only remembers
_SERVICE_SILENT = "the Bluetooth service does not answer; try `sudo systemctl restart bluetooth`"


@dataclass(frozen=True, slots=True)
class Backends:
    """What bleak drives. None is the operating system's Bluetooth."""

    scanner: "type[BaseBleakScanner] | None" = None
    client: "type[BaseBleakClient] | None" = None
    adapter: "type[BaseBleakAdapter] | None" = None


BACKENDS = Backends()


@asynccontextmanager
async def guarded(
    seconds: float, late: str = "no answer in time"
) -> AsyncIterator[asyncio.Timeout]:
    """bleak lets through whatever D-Bus raises, from EOFError to another task's cancellation."""
    task = asyncio.current_task()
    assert task
    cancellations = task.cancelling()
    try:
        async with asyncio.timeout(seconds) as deadline:
            yield deadline
    except (Exception, asyncio.CancelledError) as error:
        raise OSError(late) if isinstance(error, TimeoutError) else explained(error) from error
    finally:
        # Our own cancellation must get out, even if it was swallowed, as wait_for can in 3.11.
        if task.cancelling() > cancellations:
            raise asyncio.CancelledError


@asynccontextmanager
async def scanning(
    adapter: str | None, heard: "Callable[[BLEDevice, AdvertisementData], None]"
) -> AsyncIterator[None]:
    def detected(device: "BLEDevice", advertisement: "AdvertisementData") -> None:
        if advertisement.rssi != _NO_SIGNAL:
            heard(device, advertisement)

    settings: BlueZScannerArgs = {"filters": {"DuplicateData": True}}
    if adapter:
        settings["adapter"] = adapter
    async with guarded(CALL_S, _SERVICE_SILENT):
        from bleak import BleakScanner

        scanner = BleakScanner(detected, bluez=settings, backend=BACKENDS.scanner)
        await scanner.start()
    try:
        yield
    finally:
        with suppress(OSError):  # an adapter that has gone is not scanning
            async with guarded(GOODBYE_S):
                await scanner.stop()


async def already_connected(adapter: str | None, services: Iterable[str]) -> "list[BLEDevice]":
    """BlueZ keeps the connections of a program that was killed, and they stop the advertising."""
    with suppress(OSError):
        async with guarded(GOODBYE_S):
            from bleak import BleakAdapter

            system = await BleakAdapter.get(
                bluez={"adapter": adapter} if adapter else {}, backend=BACKENDS.adapter
            )
            return await system.get_connected_devices(list(services))
    return []


def new_client(device: "BLEDevice", disconnected: Callable[[], None]) -> "BleakClient":
    """`device` comes from a scan, and so names its adapter."""
    from bleak import BleakClient

    return BleakClient(device, lambda _: disconnected(), backend=BACKENDS.client)
