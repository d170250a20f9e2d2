"""One connection's characteristics, by their short UUIDs. Calls fail only with OSError."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from gateway.config._bluetooth import short_uuid
from gateway.links._bluetooth_errors import Refused, Unpaired
from gateway.links._bluetooth_stack import CALL_S, GOODBYE_S, guarded, new_client

if TYPE_CHECKING:
    from bleak import BleakClient
    from bleak.backends.characteristic import BleakGATTCharacteristic
    from bleak.backends.device import BLEDevice

_PAIR_S = 30.0  # the Security Manager's own time-out
_ATT_HEADER_BYTES = 3
_SUBSCRIPTION_DESCRIPTOR = "2902"

_Result = TypeVar("_Result")


class Gatt:
    _client: "BleakClient"

    def __init__(self, lost: Callable[[], None]) -> None:
        self._lost = lost
        self._characteristics: dict[str, BleakGATTCharacteristic] = {}
        self._pairing_tried = False
        self.pairing_failure: str | None = None

    async def connect(self, device: "BLEDevice", service: str) -> None:
        """The caller guards this. Where two services have a characteristic, `service` wins."""
        self._client = new_client(device, self._disconnected)
        await self._client.connect()
        every = self._client.services.characteristics.values()
        ranked = sorted(every, key=lambda c: (short_uuid(c.service_uuid) == service, -c.handle))
        self._characteristics = {short_uuid(each.uuid): each for each in ranked}

    async def close(self) -> None:
        """Also after the device has hung up: only this frees bleak's connection to D-Bus."""
        if not hasattr(self, "_client"):  # its turn to connect never came
            return
        with suppress(OSError):
            async with guarded(GOODBYE_S):
                await self._client.disconnect()

    def can(self, uuid: str, *properties: str) -> bool:
        found = self._characteristics.get(uuid)
        return found is not None and any(each in found.properties for each in properties)

    def mtu(self, uuid: str) -> int:
        """The system negotiates it. On BlueZ, the client's own `mtu_size` is always 23."""
        return self._characteristics[uuid].max_write_without_response_size + _ATT_HEADER_BYTES

    async def pair(self) -> None:
        """Once at most. A failure is only noted, since the device may serve us all the same."""
        if not self._pairing_tried:
            self._pairing_tried = True
            try:
                async with guarded(_PAIR_S):
                    await self._client.pair()
            except OSError as error:
                self.pairing_failure = str(error)

    async def subscribe(self, uuid: str, heard: Callable[[str, bytes], None]) -> None:
        def notified(_: object, value: bytearray) -> None:
            heard(uuid, bytes(value))

        await self._call(lambda: self._client.start_notify(self._characteristics[uuid], notified))

    async def read(self, uuid: str) -> bytes:
        found = self._characteristics[uuid]
        return bytes(await self._call(lambda: self._client.read_gatt_char(found)))

    async def write(self, uuid: str, data: bytes) -> None:
        found = self._characteristics[uuid]
        response = self.can(uuid, "write")

        async def write() -> None:
            # Only a write with response can be longer than a packet.
            size = max(len(data), 1) if response else found.max_write_without_response_size
            for at in range(0, len(data), size):
                await self._client.write_gatt_char(found, data[at : at + size], response)

        await self._call(write)

    async def check_alive(self, subscribed: str) -> None:
        """If bluetoothd dies, bleak goes on believing that it is connected."""
        with suppress(Refused):
            async with guarded(CALL_S):
                found = self._characteristics[subscribed]
                if descriptor := found.get_descriptor(_SUBSCRIPTION_DESCRIPTOR):
                    await self._client.read_gatt_descriptor(descriptor)

    def _disconnected(self) -> None:
        if self._characteristics:  # bleak also reports the attempts that it repeats by itself
            self._lost()

    async def _call(self, request: Callable[[], Awaitable[_Result]]) -> _Result:
        with suppress(Unpaired):
            async with guarded(CALL_S):
                return await request()
        await self.pair()
        try:
            async with guarded(CALL_S):
                return await request()
        except Unpaired as error:
            raise Unpaired(
                f"the device wants pairing ({self.pairing_failure or error}); put it in pairing "
                "mode, and if it has a passkey or an old pairing, pair with bluetoothctl"
            ) from error
