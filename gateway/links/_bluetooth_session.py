"""One connection to a Bluetooth LE device, in the order that loses nothing.

A monitor may send its results the moment it is subscribed, erase them and hang up. So subscribing
comes first. But a result needs the device's identity and clock, so it waits here while those are
read, and is handed on however the connection ends.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from gateway.config._bluetooth import Bluetooth
from gateway.links._bluetooth_adapter import Adapter
from gateway.links._bluetooth_errors import Refused
from gateway.links._bluetooth_gatt import Gatt
from gateway.links._link import CANNOT_CONNECT, Sink
from gateway.model._reports import HangUp, Send
from gateway.protocols.bluetooth._standard import STANDARD_NOTIFICATIONS, STANDARD_READS

if TYPE_CHECKING:
    from bleak.backends.device import BLEDevice

_FIRST_READS = ("2a25", "2a23", "2a2b")  # serial number, system id, clock
_READS_S = 3.0  # after this, values flow and the reads go on beside them
_QUIET_S = 20.0
_MAX_EARLY_VALUES = 4096
_MAX_UNSENT = 256
_NOTIFIES = ("notify", "indicate")


class Session:
    def __init__(self, table: Bluetooth, sink: Sink, warn: Callable[[str], None]) -> None:
        self._table = table
        self._sink = sink
        self._warn = warn
        self._loop = asyncio.get_running_loop()
        self._gatt = Gatt(lambda: self._end("the device disconnected"))
        self._subscribed: list[str] = []
        self._early_reads: list[tuple[str, bytes]] = []
        self._early_values: list[tuple[str, bytes]] = []
        self._outgoing: asyncio.Queue[Send | HangUp] = asyncio.Queue()
        self._heard_s = self._loop.time()
        self.is_open = False  # the sink has been told
        self._is_closed = False
        self._ended = asyncio.Event()
        self._reason = ""

    def send(self, data: bytes, characteristic: str | None = None) -> None:
        if self._outgoing.qsize() >= _MAX_UNSENT:
            self._end("the device takes nothing that it is sent")
        else:
            self._outgoing.put_nowait(Send(data, characteristic))

    def hang_up(self, reason: str) -> None:
        self._outgoing.put_nowait(HangUp(reason))

    async def serve(self, adapter: Adapter, device: "BLEDevice") -> str:
        """Returns why the connection ended, or never began."""
        try:
            async with adapter.turn_to_connect():
                await self._gatt.connect(device, self._table.service)
        except OSError as error:
            return f"{CANNOT_CONNECT} {error}"
        else:
            async with asyncio.TaskGroup() as tasks:
                working = [tasks.create_task(self._prepare()), tasks.create_task(self._talk())]
                await self._ended.wait()
                for task in working:
                    task.cancel()
            return self._reason
        finally:
            await self._close()

    async def _close(self) -> None:
        try:
            self._open()
            await self._gatt.close()
        finally:
            self._open()  # for a first value that crossed our goodbye
            self._is_closed = True

    def _end(self, reason: str) -> None:
        self._reason = self._reason or reason
        self._ended.set()

    async def _prepare(self) -> None:
        try:
            await self._subscribe()
        except OSError as error:
            self._end(str(error))
            return
        patience = self._loop.call_later(_READS_S, self._open)
        try:
            await self._ask_about_device()
        finally:
            patience.cancel()
        self._open()

    async def _subscribe(self) -> None:
        gatt, table = self._gatt, self._table
        present = [uuid for uuid in table.notify if gatt.can(uuid, *_NOTIFIES)]
        if not present:
            raise OSError(
                f"the device has none of its profile's characteristics ({', '.join(table.notify)})"
                "; check the address and the profile with `vitalgate probe --scan`"
            )
        if table.pair:
            await gatt.pair()
        for uuid in present:
            try:
                await gatt.subscribe(uuid, self._notified)
                self._subscribed.append(uuid)
            except Refused as error:
                if uuid == present[0]:
                    raise OSError(f"cannot subscribe to {uuid}: {error}") from error
                self._warn(f"nothing will come from {uuid}: {error}")
        if gatt.pairing_failure:
            self._warn(f"pairing failed ({gatt.pairing_failure}), so it may send nothing")
        if (mtu := gatt.mtu(present[0])) < table.mtu:
            self._warn(
                f"the link's MTU is {mtu} and the device needs {table.mtu}, so its longest values "
                "may be lost; check ExchangeMTU in /etc/bluetooth/main.conf"
            )

    async def _ask_about_device(self) -> None:
        for uuid in STANDARD_NOTIFICATIONS:
            if uuid not in self._subscribed and self._gatt.can(uuid, *_NOTIFIES):
                with suppress(OSError):
                    await self._gatt.subscribe(uuid, self._notified)
        for uuid in dict.fromkeys((*_FIRST_READS, *self._table.read, *STANDARD_READS)):
            if not self._gatt.can(uuid, "read"):
                continue
            try:
                value = await self._gatt.read(uuid)
            except OSError as error:
                if not self._ended.is_set():
                    self._warn(f"cannot read {uuid}: {error}")
            else:
                self._pass_on(uuid, value, self._early_reads)

    def _notified(self, uuid: str, value: bytes) -> None:
        self._heard_s = self._loop.time()
        self._pass_on(uuid, value, self._early_values)
        if len(self._early_values) == 1:
            # It will be timed as it is handed on, and the next subscription may need pairing.
            self._loop.call_later(_READS_S, self._open)
        elif len(self._early_values) >= _MAX_EARLY_VALUES:
            self._open()

    def _pass_on(self, uuid: str, value: bytes, early: list[tuple[str, bytes]]) -> None:
        if self._is_closed:
            return
        if self.is_open:
            self._sink.received(value, uuid)
        else:
            early.append((uuid, value))

    def _open(self) -> None:
        if self.is_open or not (self._subscribed or self._early_values):
            return
        self.is_open = True
        self._sink.connected(self)
        waiting = self._early_reads + self._early_values
        self._early_reads.clear()
        self._early_values.clear()
        for uuid, value in waiting:
            self._sink.received(value, uuid)

    async def _talk(self) -> None:
        try:
            while not isinstance(request := await self._next_request(), HangUp):
                await self._write(request.characteristic or self._table.write, request.data)
            self._end(request.reason)
        except OSError as error:
            self._end(f"the connection has failed: {error}")

    async def _next_request(self) -> Send | HangUp:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(self._heard_s + _QUIET_S):
                    return await self._outgoing.get()
            if self._loop.time() >= self._heard_s + _QUIET_S:
                if self.is_open and self._subscribed:
                    await self._gatt.check_alive(self._subscribed[0])
                self._heard_s = self._loop.time()

    async def _write(self, uuid: str | None, data: bytes) -> None:
        if uuid and self._gatt.can(uuid, "write", "write-without-response"):
            try:
                await self._gatt.write(uuid, data)
            except Refused as error:
                self._warn(f"cannot write to {uuid}: {error}")
