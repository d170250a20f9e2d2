"""The Moxy muscle oxygen sensor, from public decoders.

Its marks for "no value" are not known, so anything outside a field's range is taken for one.
"""

import struct
from collections.abc import Iterator

from gateway.model._metrics import Module
from gateway.model._reports import Frame, Report, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols.bluetooth._fields import Fields
from gateway.protocols.bluetooth._gatt import GattDecoder, GattEncoder, Notification
from gateway.protocols.bluetooth._standard import STANDARD_FACTS

_SENSOR_DATA = "6404d804-4cb9-11e8-b566-0800200c9a66"
# Counter, saturation in 0.1 %, the one before it, haemoglobin in 0.01. A ninth byte asks for the
# time, which the gateway never sets.
_FIELDS = struct.Struct("<4H")
_MAX_SATURATION, _MAX_HEMOGLOBIN = 1000, 4000


class MoxyDecoder(GattDecoder):
    def __init__(self) -> None:
        super().__init__({_SENSOR_DATA: self._sensor_data})
        self._last = b""

    def start(self) -> list[Report]:
        self._last = b""
        return []

    def _sensor_data(self, value: bytes) -> list[Report]:
        fields = Fields(value).take(_FIELDS.size)
        if fields == self._last:  # the counter too, so it is no new measurement
            return []
        self._last = fields
        _, saturation, _, hemoglobin = _FIELDS.unpack(fields)
        values = (
            Value("rso2", saturation / 10 if saturation <= _MAX_SATURATION else None, 1),
            Value(
                "hemoglobin_index", hemoglobin / 100 if hemoglobin <= _MAX_HEMOGLOBIN else None, 2
            ),
        )
        return [Frame(Module.NIRS, values)]


class MoxyEncoder(GattEncoder):
    model = "Muscle oxygen sensor"

    def __init__(self) -> None:
        super().__init__()
        self._counter = self._previous = 0

    def notifications(self, scene: Scene) -> Iterator[Notification]:
        saturation = scene.whole("rso2", 0xFFFF, 10)
        hemoglobin = scene.whole(
            "hemoglobin_index", 1220 if "rso2" in scene.values else 0xFFFF, 100
        )
        yield (
            _SENSOR_DATA,
            _FIELDS.pack(self._counter, saturation, self._previous, hemoglobin) + b"\0",
        )
        self._counter, self._previous = (self._counter + 1) % 0x10000, saturation


PROTOCOL = Protocol(
    (Module.NIRS,),
    MoxyDecoder,
    MoxyEncoder,
    gives=("rso2", "hemoglobin_index", *STANDARD_FACTS),
    text=True,
)
