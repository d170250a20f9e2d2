"""Bluetooth LE devices on the virtual radio."""

import asyncio
import struct
from datetime import datetime
from functools import partial

from bumble.att import ATT_Error, AttributeValue, ErrorCode
from bumble.core import UUID, AdvertisingData
from bumble.gatt import Characteristic, Service
from bumble.pairing import PairingConfig, PairingDelegate

from gateway.config._bluetooth import short_uuid
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.support import wire
from tests.support.receivers import until

ADDRESS, OTHER_ADDRESS = "C0:00:00:00:00:01", "C0:00:00:00:00:02"

_INDICATED = ("2a35", "2b34", "2a5e", "2a52")
_ADVERTISING_MS = 20


def date_time(moment):
    return struct.pack("<H5B", *moment.timetuple()[:6])


def current_time(moment):
    return date_time(moment) + bytes((moment.isoweekday(), 0, 0))


class Peripheral:
    """`layout` gives each characteristic's properties, and `values` what reading it gives."""

    def __init__(self, radio, service, layout, values=(), address=ADDRESS, name=None):
        self.values = dict(values)  # bytes, or an async function that gives them
        self.protected = set()  # refused until paired
        self.forbidden = set()  # refused always
        self.pairings = 0
        self.requests = []  # ("subscribe" or "read", characteristic)
        self.written = []  # (characteristic, bytes)
        self.subscribed = set()
        self.on_subscribe = {}  # by characteristic: an async function
        self.on_write = None
        self.connection = None
        self.connections = 0
        self._radio, self._service, self._name = radio, UUID(service), name
        self._device, _ = radio.new_device(address)
        self._characteristics = {
            uuid: self._characteristic(uuid, properties)
            for uuid, properties in (dict.fromkeys(self.values, "READ") | layout).items()
        }
        self._device.add_service(Service(self._service, list(self._characteristics.values())))
        self._device.on("connection", self._connected)
        self._device.pairing_config_factory = lambda _: self._pairing()
        self._record_subscription = self._device.gatt_server.write_cccd
        self._device.gatt_server.write_cccd = self._subscribe
        self._stays = False

    @classmethod
    def of(cls, radio, profile, values=(), **keys):
        table = wire.PROFILES.get(profile).bluetooth
        layout = {uuid: "INDICATE" if uuid in _INDICATED else "NOTIFY" for uuid in table.notify}
        if table.write:
            shared = layout.get(table.write)
            layout[table.write] = f"{shared}|WRITE" if shared else "WRITE_WITHOUT_RESPONSE"
        return cls(radio, table.service, layout, values, **keys)

    async def appear(self, stay=False):
        """`stay`: it advertises again after each connection."""
        self._stays = stay
        if not self._device.powered_on:
            await self._device.power_on()
        service = self._service.to_bytes()
        services = (
            AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS
            if len(service) == 2
            else AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS
        )
        names = [(AdvertisingData.COMPLETE_LOCAL_NAME, self._name.encode())] if self._name else []
        await self._device.start_advertising(
            advertising_data=bytes(AdvertisingData([(services, service), *names])),
            advertising_interval_min=_ADVERTISING_MS,
            advertising_interval_max=_ADVERTISING_MS,
        )
        return self

    async def vanish(self):
        self._stays = False
        await self._device.stop_advertising()
        await self.hang_up()

    async def hang_up(self):
        if self.connection:
            await self.connection.disconnect()

    async def send(self, uuid, *values):
        """An indication returns once the gateway's side has confirmed it."""
        await until(lambda: uuid in self.subscribed)
        server = self._device.gatt_server
        send = server.indicate_subscriber if uuid in _INDICATED else server.notify_subscriber
        for value in values:
            await send(self.connection, self._characteristics[uuid], value)

    async def accept_pairing(self):
        self.pairings += 1
        return True

    def spawn(self, coroutine):
        self._radio.tasks.append(asyncio.create_task(coroutine))

    def _characteristic(self, uuid, properties):
        return Characteristic(
            uuid,
            Characteristic.Properties.from_string(properties),
            Characteristic.READABLE | Characteristic.WRITEABLE,
            AttributeValue(partial(self._read, uuid), partial(self._write, uuid)),
        )

    def _pairing(self):
        delegate = PairingDelegate()
        delegate.accept = self.accept_pairing
        return PairingConfig(mitm=False, delegate=delegate)

    def _connected(self, connection):
        self.connection = connection
        self.connections += 1
        connection.on("disconnection", self._disconnected)

    def _disconnected(self, _reason):
        self.connection = None
        self.subscribed.clear()
        if self._stays:
            self.spawn(self.appear(stay=True))

    def _check(self, uuid, connection):
        if uuid in self.forbidden:
            raise ATT_Error(ErrorCode.UNLIKELY_ERROR)
        if uuid in self.protected and not connection.is_encrypted:
            raise ATT_Error(ErrorCode.INSUFFICIENT_AUTHENTICATION)

    def _subscribe(self, connection, characteristic, value):
        uuid = next(k for k, each in self._characteristics.items() if each is characteristic)
        self._check(uuid, connection)
        self._record_subscription(connection, characteristic, value)
        self.requests.append(("subscribe", uuid))
        self.subscribed.add(uuid)
        if uuid in self.on_subscribe:
            self.spawn(self.on_subscribe[uuid]())

    async def _read(self, uuid, connection):
        self._check(uuid, connection)
        self.requests.append(("read", uuid))
        value = self.values[uuid]
        return await value() if callable(value) else value

    def _write(self, uuid, connection, data):
        self._check(uuid, connection)
        self.written.append((uuid, bytes(data)))
        if self.on_write:
            self.spawn(self.on_write(bytes(data)))


def simulated(radio, profile, periods, **keys):
    """The profile's simulator, which sends this many periods as soon as it is subscribed."""
    table = wire.PROFILES.get(profile)
    simulator = SimulatedDevice(table, steady, datetime.now())
    notify = table.bluetooth.notify

    def values(data):
        if not table.wire.text:
            return [(notify[0], data[at : at + 20]) for at in range(0, len(data), 20)]
        lines = [line.partition(":") for line in data.decode().splitlines()]
        return [(short_uuid(uuid), bytes.fromhex(digits)) for uuid, _, digits in lines]

    sent = [v for n in range(periods) for v in values(simulator.transmit(n * simulator.period_s))]
    device = Peripheral.of(radio, profile, [each for each in sent if each[0] not in notify], **keys)

    async def send(notifications):
        for uuid, value in notifications:
            if uuid in notify:
                await device.send(uuid, value)

    device.on_subscribe[notify[-1]] = lambda: send(sent)
    device.on_write = lambda data: send(values(simulator.answer(data, 0)))
    return device
