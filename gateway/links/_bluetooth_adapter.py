"""What the devices on one adapter share: a scanner, and taking turns to connect."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, NoReturn

from gateway.links._bluetooth_stack import already_connected, guarded, scanning
from gateway.model._backoff import retry_delay_s

if TYPE_CHECKING:
    from bleak.backends.device import BLEDevice

# bleak does not say when a scan dies with its adapter or with bluetoothd. Starting it again does.
_RENEW_S = 10.0
_CONNECT_S = 20.0  # with the first discovery of a slow device's services
_CONNECT_HURRIED_S = 5.0  # when another device, which may soon vanish, is waiting


class Adapter:
    """Scans only while a device is looked for, which leaves the air to those that are connected."""

    def __init__(self, name: str | None) -> None:
        self.trouble: str | None = None  # why it cannot scan
        self._name = name
        self._sought: dict[asyncio.Future[BLEDevice | None], tuple[str, str]] = {}
        self._wanted = asyncio.Event()
        self._turn = asyncio.Lock()
        self._queued = 0
        self._connecting: tuple[asyncio.Timeout, float] | None = None  # and its hurried deadline
        self.scanner = asyncio.create_task(self._scan())

    async def sighting(self, address: str, service: str, within_s: float) -> "BLEDevice | None":
        """The device's next advertisement. Gives up early when there is new `trouble`."""
        seen: asyncio.Future[BLEDevice | None] = asyncio.get_running_loop().create_future()
        self._sought[seen] = (address, service)
        self._wanted.set()
        try:
            await asyncio.wait([seen], timeout=within_s)
        finally:
            del self._sought[seen]
        return seen.result() if seen.done() else None

    @asynccontextmanager
    async def turn_to_connect(self) -> AsyncIterator[None]:
        """Guards what is done in it. BlueZ fails attempts that overlap."""
        self._queued += 1
        try:
            self._hurry()
            await self._turn.acquire()
        finally:
            self._queued -= 1
        try:
            async with guarded(_CONNECT_S) as deadline:
                hurried_s = asyncio.get_running_loop().time() + _CONNECT_HURRIED_S
                self._connecting = (deadline, hurried_s)
                self._hurry()
                yield
        finally:
            self._connecting = None
            self._turn.release()

    def _hurry(self) -> None:
        if self._queued and self._connecting:
            deadline, hurried_s = self._connecting
            if not deadline.expired():
                deadline.reschedule(hurried_s)

    def _heard(self, device: "BLEDevice", _advertisement: object = None) -> None:
        heard = device.address.upper()
        for seen, (address, _) in self._sought.items():
            if address == heard and not seen.done():
                seen.set_result(device)

    async def _scan(self) -> NoReturn:
        failures = 0
        while True:
            if not self._sought:
                self._wanted.clear()
                await self._wanted.wait()
            try:
                await self._scan_once()
                failures = 0
            except OSError as error:
                self._fail(str(error))
                failures += 1
                await asyncio.sleep(retry_delay_s(failures))

    async def _scan_once(self) -> None:
        async with scanning(self._name, self._heard):
            self.trouble = None
            if services := {service for _, service in self._sought.values()}:
                for device in await already_connected(self._name, services):
                    self._heard(device)
            await asyncio.sleep(_RENEW_S)
            async with self._turn:  # BlueZ may forget a device in mid-attempt if the scan stops
                pass

    def _fail(self, trouble: str) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            for seen in self._sought:
                with suppress(asyncio.InvalidStateError):
                    seen.set_result(None)


class Adapters:
    def __init__(self) -> None:
        self.users = 0
        self._by_name: dict[str | None, Adapter] = {}

    def get(self, name: str | None) -> Adapter:
        """Unnamed, it is one that another link names, if any: the default may be that very one."""
        name = name or next(filter(None, self._by_name), None)
        if name not in self._by_name:
            self._by_name[name] = Adapter(name)
        return self._by_name[name]

    async def close(self) -> None:
        scanners = [adapter.scanner for adapter in self._by_name.values()]
        for scanner in scanners:
            scanner.cancel()
        await asyncio.gather(*scanners, return_exceptions=True)


_shared: dict[asyncio.AbstractEventLoop, Adapters] = {}


@asynccontextmanager
async def shared_adapters() -> AsyncIterator[Adapters]:
    """The same for every link, until the last one ends."""
    loop = asyncio.get_running_loop()
    adapters = _shared.setdefault(loop, Adapters())
    adapters.users += 1
    try:
        yield adapters
    finally:
        adapters.users -= 1
        if not adapters.users:
            del _shared[loop]
            await adapters.close()
