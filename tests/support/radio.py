"""The real bleak client and scanner, over Bumble's virtual link in place of BlueZ."""

import asyncio
from contextlib import asynccontextmanager, contextmanager
from unittest.mock import patch

from bleak.backends.adapter import BaseBleakAdapter
from bleak.backends.characteristic import BleakGATTCharacteristic, GattCharacteristicsFlags
from bleak.backends.client import BaseBleakClient
from bleak.backends.descriptor import BleakGATTDescriptor
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakDBusError, BleakError, BleakGATTProtocolError
from bleak.uuids import normalize_uuid_str
from bumble.att import ATT_Error
from bumble.controller import Controller
from bumble.core import AdvertisingData, ProtocolError
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from gateway.links import _bluetooth_stack

_SERVICE_LISTS = (
    AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS,
    AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS,
)


def long_uuid(uuid):
    return normalize_uuid_str(uuid.to_hex_str("-"))


class Radio:
    """The air, and the gateway's adapter in it."""

    def __init__(self):
        self.link = LocalLink()
        self.central, self.controller = self.new_device("F0:00:00:00:00:00")
        self.mtu = 517  # what BlueZ asks for
        self.fault = None  # raised by whatever bleak is asked, while it is set
        self.scanners = []  # those that run
        self.most_scanners = 0
        self.attempts = []  # an address for each
        self.connecting = 0
        self.most_connecting = 0
        self.unanswered = set()  # addresses that advertise, and then ignore a connection
        self.clients = set()  # that connected, and have not been released
        self.left_connected = {}  # by address: connections that no client holds
        self.tasks = []  # of the peripherals

    def new_device(self, address):
        controller = Controller(address, link=self.link)
        host = Host(controller, AsyncPipeSink(controller))
        return Device(address=Address(address), host=host), controller

    def check(self):
        if self.fault:
            raise self.fault

    async def fail(self, fault):
        """As when bluetoothd is killed: scans and connections end, and nobody is told."""
        self.fault = fault
        self.scanners.clear()
        for client in list(self.clients):
            await client.die()

    async def connect(self, address):
        try:
            return await self.central.connect(Address(address), timeout=None)
        finally:
            self.controller.pending_le_connection = None  # it ignores the command to cancel

    def advertised(self, advertisement):
        data = advertisement.data
        name = data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        services = [long_uuid(uuid) for kind in _SERVICE_LISTS for uuid in data.get(kind) or ()]
        self.report(advertisement.address.to_string(False), name, services, advertisement.rssi)

    def report(self, address, name=None, services=(), rssi=-50):
        heard = AdvertisementData(name, {}, {}, list(services), None, rssi, ())
        for scanner in self.scanners:
            device = scanner.create_or_update_device(address, address, name, None, heard)
            scanner.call_detection_callbacks(device, heard)


class _Scanner(BaseBleakScanner):
    radio: Radio

    def __init__(self, detection_callback, service_uuids, scanning_mode, *, bluez, **_):
        super().__init__(detection_callback, service_uuids)
        self.adapter = bluez.get("adapter")

    async def start(self):
        self.radio.check()
        self.radio.scanners.append(self)
        self.radio.most_scanners = max(self.radio.most_scanners, len(self.radio.scanners))

    async def stop(self):
        if self not in self.radio.scanners:
            raise BleakDBusError("org.bluez.Error.Failed", ["No discovery started"])
        self.radio.scanners.remove(self)


class _Adapter(BaseBleakAdapter):
    radio: Radio

    @classmethod
    async def get(cls, **_):
        return cls()

    async def get_connected_devices(self, service_uuids):
        return [BLEDevice(address, None, None) for address in self.radio.left_connected]


class _Client(BaseBleakClient):
    radio: Radio
    _connection = None
    _dead = False

    @property
    def is_connected(self):
        return self._connection is not None

    @property
    def mtu_size(self):
        return 23  # as on BlueZ, whatever was agreed

    async def connect(self, pair, **_):
        radio = self.radio
        radio.check()
        radio.attempts.append(self.address)
        radio.connecting += 1
        radio.most_connecting = max(radio.most_connecting, radio.connecting)
        try:
            if self.address in radio.unanswered:
                await asyncio.Event().wait()
            kept = radio.left_connected.pop(self.address, None)
            self._connection = kept or await radio.connect(self.address)
            radio.clients.add(self)
            self._connection.on("disconnection", self._disconnected)
            await self._discover(Peer(self._connection))
        finally:
            radio.connecting -= 1

    async def _discover(self, peer):
        mtu = await peer.request_mtu(self.radio.mtu)
        services = BleakGATTServiceCollection()
        for proxy in await peer.discover_services():
            service = BleakGATTService(proxy, proxy.handle, long_uuid(proxy.uuid))
            services.add_service(service)
            for each in await proxy.discover_characteristics():
                flags = [flag for flag in GattCharacteristicsFlags if each.properties & flag.value]
                names = [flag.name.replace("_", "-") for flag in flags]
                found = BleakGATTCharacteristic(
                    each, each.handle, long_uuid(each.uuid), names, lambda: mtu - 3, service
                )
                services.add_characteristic(found)
                for part in await each.discover_descriptors():
                    uuid = long_uuid(part.type)
                    services.add_descriptor(BleakGATTDescriptor(part, part.handle, uuid, found))
        self.services = services

    def _disconnected(self, _reason):
        if not self._dead:
            self._connection = self.services = None
            self._disconnected_callback()

    async def die(self):
        self._dead = True
        await self._connection.disconnect()

    async def disconnect(self):
        self.radio.clients.discard(self)
        if self._connection:
            with self._asking():
                await self._connection.disconnect()

    @contextmanager
    def _asking(self):
        if self._dead:
            raise BleakDBusError("org.freedesktop.DBus.Error.UnknownObject", ["no such object"])
        if not self._connection:
            raise BleakError("Not connected")
        try:
            yield
        except ATT_Error as error:
            raise BleakGATTProtocolError(error.error_code) from None

    async def pair(self):
        try:
            with self._asking():
                await self._connection.pair()
        except ProtocolError:
            failed = "org.bluez.Error.AuthenticationFailed"
            raise BleakDBusError(failed, ["Authentication Failed"]) from None

    async def read_gatt_char(self, characteristic, **_):
        with self._asking():
            return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(self, characteristic, data, response):
        with self._asking():
            await characteristic.obj.write_value(bytes(data), with_response=response)

    async def start_notify(self, characteristic, callback, **_):
        proxy = characteristic.obj
        with self._asking():
            try:
                await proxy.subscribe(lambda value: callback(bytearray(value)))
            except ATT_Error:  # Bumble would keep the refused subscriber beside the next one
                proxy.client.notification_subscribers.pop(proxy.handle, None)
                proxy.client.indication_subscribers.pop(proxy.handle, None)
                raise

    async def _unused(self, *_):
        raise NotImplementedError

    read_gatt_descriptor = read_gatt_char
    unpair = stop_notify = write_gatt_descriptor = _unused


@asynccontextmanager
async def virtual_radio():
    radio = Radio()
    await radio.central.power_on()
    radio.central.on("advertisement", radio.advertised)
    await radio.central.start_scanning()
    backends = _bluetooth_stack.Backends(
        *(type(kind.__name__, (kind,), {"radio": radio}) for kind in (_Scanner, _Client, _Adapter))
    )
    with patch.object(_bluetooth_stack, "BACKENDS", backends):
        try:
            yield radio
        finally:
            for task in radio.tasks:
                task.cancel()
