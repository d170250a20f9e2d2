"""Nonin's own Bluetooth LE service, on the 3230 and the 3150, from public decoders.

Values are big-endian, and each begins with its own length.
"""

import struct
from collections.abc import Iterator

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Frame, Report, Samples, Trace, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._pulse import Pulse
from gateway.protocols.bluetooth._gatt import GattDecoder, GattEncoder, Notification
from gateway.protocols.bluetooth._standard import STANDARD_FACTS

_OXIMETRY = "0aad7ea0-0d60-11e2-8e3c-0002a5d5c51b"
_WAVE = "ec0a883a-4d24-11e7-b114-b2f933d5fe66"
_DEVICE_STATUS = "ec0a9302-4d24-11e7-b114-b2f933d5fe66"

_WAVE_SAMPLES, _PLETH_HZ = 25, 75
_OXIMETRY_FIELDS = struct.Struct(">BBBHHBH")  # length, status, volts, index, counter, SpO2, rate
_WAVE_FIELDS = struct.Struct(f">B{_WAVE_SAMPLES}HH")  # length, samples, counter
_STATUS_FIELDS = struct.Struct(">5BH")  # length, sensor type, error, volts, percent, counter
_INTERVALS_SIZES = range(4, 29, 4)  # of a characteristic that is not read

_PLETH = Trace("pleth", _PLETH_HZ, low=0, high=0xFFFF, normalized=True)
_NO_SPO2, _NO_RATE = 127, 511

_STATUS_BITS = {0x02: "low_perfusion", 0x08: "pulse_search", 0x20: "battery_low"}
_SMART_POINT, _SENSOR_IN_PLACE, _UNKNOWN_BITS = 0x04, 0x10, 0x81
_ERRORS = {1: "sensor_disconnected", 5: "sensor_fault", 6: "equipment_inoperative"}

_MTU_ADVICE = "the waveform is cut short; the link needs an ATT MTU of 56 or more"


def _unpack(layout: struct.Struct, value: bytes) -> tuple[int, ...]:
    if not value or not layout.size <= value[0] <= len(value):
        raise ValueError("the value is cut short, or its length byte is wrong")
    return layout.unpack_from(value)[1:]


class NoninDecoder(GattDecoder):
    def __init__(self, model_3150: bool = False) -> None:
        super().__init__(
            {
                "": self._unnamed,
                _OXIMETRY: self._oximetry,
                _WAVE: self._wave,
                _DEVICE_STATUS: self._device_status,
            }
        )
        self._model_3150 = model_3150
        # The same bit is "sensor attached" on the 3150 and CorrectCheck on the 3230.
        self._out_of_place = "sensor_not_detected" if model_3150 else "sensor_displaced"
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        self._error = 0
        self._conditions: frozenset[str] = frozenset()
        self._wave_counter: int | None = None
        self._wave_step = 0x10000

    def start(self) -> list[Report]:
        self._begin_afresh()
        return []

    def _unnamed(self, value: bytes) -> list[Report]:
        """Only the length tells them apart. Pleth samples or intervals must not be read as SpO2."""
        size = value[0] if value else 0
        if size == _WAVE_FIELDS.size:
            return self._wave(value)
        if size == _STATUS_FIELDS.size:
            return self._device_status(value)
        if self._model_3150 and size in _INTERVALS_SIZES:
            raise ValueError("it may hold pulse intervals; name its characteristic")
        return self._oximetry(value)

    def _oximetry(self, value: bytes) -> list[Report]:
        status, volts, index, _, spo2, rate = _unpack(_OXIMETRY_FIELDS, value)
        conditions = {name for bit, name in _STATUS_BITS.items() if status & bit}
        if not status & _SENSOR_IN_PLACE:
            conditions.add(self._out_of_place)
        unmapped = [f"status=0x{status:02X}"] if status & _UNKNOWN_BITS else []
        if self._error in _ERRORS:
            conditions.add(_ERRORS[self._error])
        elif self._error:
            unmapped.append(f"error={self._error}")
        self._conditions = frozenset(conditions)
        frame = Frame(
            Module.OXIMETER,
            (
                Value("spo2", None if spo2 in (0, _NO_SPO2) else spo2),
                Value("pulse_rate", None if rate in (0, _NO_RATE) else rate),
                Value("perfusion_index", index / 100 or None, 2),
            ),
            frozenset((name, None) for name in conditions),
            unmapped=tuple(unmapped),
            extras=(f"smartpoint={bool(status & _SMART_POINT):d}", f"battery_v={volts / 10}"),
        )
        return [frame]

    def _device_status(self, value: bytes) -> list[Report]:
        _, self._error, _, percent, _ = _unpack(_STATUS_FIELDS, value)
        return [Facts({("battery_level", None): percent if percent <= 100 else None})]

    def _wave(self, value: bytes) -> list[Report]:
        if value and len(value) < value[0] == _WAVE_FIELDS.size:
            return [Discarded(Damage.INCOMPLETE, len(value), _MTU_ADVICE)]
        *counts, counter = _unpack(_WAVE_FIELDS, value)
        samples = Samples(_PLETH, tuple(counts), self._conditions)
        step = 0 if self._wave_counter is None else (counter - self._wave_counter) % 0x10000
        self._wave_counter = counter
        # What the counter counts is not documented, so its smallest step stands for no gap.
        if step > self._wave_step:
            lost = (step // self._wave_step - 1) * _WAVE_FIELDS.size
            return [Discarded(Damage.INCOMPLETE, lost, "waveform values were lost"), samples]
        self._wave_step = step or self._wave_step
        return [samples]


class NoninEncoder(GattEncoder):
    """One second a call."""

    def __init__(self, model_3150: bool = False) -> None:
        super().__init__()
        self.model = "3150" if model_3150 else "3230"
        self._model_3150 = model_3150
        self._pulse = Pulse(_PLETH_HZ)
        self._seconds = 0

    def notifications(self, scene: Scene) -> Iterator[Notification]:
        self._seconds += 1
        counter = self._seconds % 0x10000
        if self._model_3150:
            yield _DEVICE_STATUS, _STATUS_FIELDS.pack(_STATUS_FIELDS.size, 1, 0, 29, 90, counter)
        status = scene.mask(_STATUS_BITS) | (0 if scene.has("sensor_off") else _SENSOR_IN_PLACE)
        status |= 0 if scene.status else _SMART_POINT
        index = scene.whole("perfusion_index", 0, 100)
        numbers = index, counter, scene.whole("spo2", _NO_SPO2), scene.whole("pulse_rate", _NO_RATE)
        yield _OXIMETRY, _OXIMETRY_FIELDS.pack(_OXIMETRY_FIELDS.size, status, 29, *numbers)
        waves, rate = _PLETH_HZ // _WAVE_SAMPLES, scene.values.get("pulse_rate")
        for number in range(waves if self._model_3150 else 0):
            counts = [
                0x8000 + round(20000 * self._pulse.sample(rate)) for _ in range(_WAVE_SAMPLES)
            ]
            wave_counter = (self._seconds * waves + number) % 0x10000
            yield _WAVE, _WAVE_FIELDS.pack(_WAVE_FIELDS.size, *counts, wave_counter)


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    NoninDecoder,
    NoninEncoder,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "pleth", "signal_inadequate"),
        *("technical_alarms", *STANDARD_FACTS),
    ),
    text=True,
    options=("model_3150",),
)
