"""The Bluetooth SIG's Pulse Oximeter Service, 0x1822."""

import struct
from collections import Counter
from collections.abc import Iterator

from gateway.model._metrics import Module
from gateway.model._reports import Age, Damage, Discarded, Frame, Report, Send, Value
from gateway.protocols._base import Protocol, Scene, conditions_in
from gateway.protocols._floats import to_sfloat
from gateway.protocols._status_words import MEASUREMENT_STATUS, SENSOR_STATUS
from gateway.protocols.bluetooth._backlog import Backlog, Resent
from gateway.protocols.bluetooth._fields import DATE_TIME, Fields, date_time
from gateway.protocols.bluetooth._gatt import GattDecoder, GattEncoder, Notification
from gateway.protocols.bluetooth._standard import STANDARD_FACTS

_CONTINUOUS, _SPOT_CHECK, _FEATURES, _RECORD_ACCESS = "2a5f", "2a5e", "2a60", "2a52"

_OTHER_AVERAGES = {0x01: "fast", 0x02: "slow"}  # flags of a continuous value
_HAS_TIME_STAMP, _CLOCK_NOT_SET = 0x01, 0x10  # flags of a spot check
# Both end in the same three fields. Their flags are these, shifted left by 2 and by 1.
_HAS_MEASUREMENT_STATUS, _HAS_SENSOR_STATUS, _HAS_INDEX = 0x01, 0x02, 0x04

_FROM_STORAGE = 0x0200
_MEASUREMENT_BITS, _SENSOR_BITS = 0xFFE0, 0xFFFF  # the rest are reserved
_HAS_STORAGE = 0x04  # of the features

_REPORT_ALL = b"\x01\x01"
_REPORT_ENDED = b"\x06\x00\x01"  # then the result
_GOOD_RESULTS = (1, 6)  # success; no records
_FETCH_QUIET_S = 30.0
_MAX_TWINS = 1000

_SURPLUS_ADVICE = (
    "a value is longer than its flags say, so its status may be misread; "
    "if the device only pads its values, set options.padded = true"
)


class PulseOximeterDecoder(GattDecoder):
    def __init__(self, padded: bool = False) -> None:
        super().__init__(
            {
                "": self._unnamed,
                _CONTINUOUS: self._continuous,
                _SPOT_CHECK: self._spot_check,
                _FEATURES: self._features,
                _RECORD_ACCESS: self._record_access,
            }
        )
        self._padded = padded
        self._fetch = Backlog(_FETCH_QUIET_S)
        self._resent = Resent()
        self._twins: Counter[tuple[float | None, ...]] = Counter()
        self._measurement_support, self._sensor_support = _MEASUREMENT_BITS, _SENSOR_BITS

    def start(self) -> list[Report]:
        self._fetch.end()
        self._twins.clear()
        self._measurement_support, self._sensor_support = _MEASUREMENT_BITS, _SENSOR_BITS
        return []

    def tick(self, now_s: float) -> list[Report]:
        self._fetch.tick(now_s)
        return []

    def _features(self, value: bytes) -> list[Report]:
        fields = Fields(value)
        features = fields.unsigned(2)
        self._measurement_support, self._sensor_support = (
            fields.unsigned(2) if features & _HAS_MEASUREMENT_STATUS else 0,
            fields.unsigned(3) if features & _HAS_SENSOR_STATUS else 0,
        )
        if not features & _HAS_STORAGE:
            return []
        self._fetch.begin()
        return [Send(_REPORT_ALL, _RECORD_ACCESS)]

    def _record_access(self, value: bytes) -> list[Report]:
        if value[:-1] != _REPORT_ENDED:
            return [Discarded(Damage.UNSUPPORTED, len(value), "an answer to no request of ours")]
        self._fetch.end()
        if value[-1] in _GOOD_RESULTS:
            return []
        advice = (
            f"the device did not hand over its stored results (response code {value[-1]}); "
            "it is asked again on the next connection"
        )
        return [Discarded(Damage.INCOMPLETE, len(value), advice)]

    def _unnamed(self, value: bytes) -> list[Report]:
        """No averages look like a date. Read as continuous, a stored result would pass for live."""
        stamp = date_time(value[5 : 5 + DATE_TIME.size])
        is_spot_check = stamp and value[0] & _HAS_TIME_STAMP
        return self._spot_check(value) if is_spot_check else self._continuous(value)

    def _continuous(self, value: bytes) -> list[Report]:
        fields = Fields(value)
        flags = fields.unsigned(1)
        frame = _begin_frame(fields)
        for flag, speed in _OTHER_AVERAGES.items():
            if flags & flag:
                frame.extras += (f"{speed}={fields.take(4).hex()}",)
        return self._finish(frame, fields, flags >> 2)

    def _spot_check(self, value: bytes) -> list[Report]:
        fields = Fields(value)
        flags = fields.unsigned(1)
        frame = _begin_frame(fields)
        stamp = fields.take(DATE_TIME.size) if flags & _HAS_TIME_STAMP else b""
        reports = self._finish(frame, fields, flags >> 1)
        frame.spot = True
        frame.device_time = None if flags & _CLOCK_NOT_SET else date_time(stamp)
        if frame.age is Age.LIVE and frame.device_time:
            frame.age = Age.DATED
        elif frame.age is Age.LIVE and self._fetch.is_open:
            frame.age = Age.UNKNOWN  # a new result can arrive among the old
        if not frame.device_time:
            frame.record = stamp.hex() if any(stamp) else self._count_twins(frame)
            self._resent.check(frame)
        if self._fetch.is_open:
            self._fetch.begin()
        return reports

    def _count_twins(self, frame: Frame) -> str:
        """Names a record that has only its numbers: it is the nth with these in the memory."""
        if frame.age is Age.LIVE or len(self._twins) >= _MAX_TWINS:
            return ""
        numbers = tuple(value.number for value in frame.values)
        self._twins[numbers] += 1
        return f"twin={self._twins[numbers]}"

    def _finish(self, frame: Frame, fields: Fields, flags: int) -> list[Report]:
        has_measurement, has_sensor = flags & _HAS_MEASUREMENT_STATUS, flags & _HAS_SENSOR_STATUS
        measurement = fields.unsigned(2) if has_measurement else 0
        sensor = fields.unsigned(3) if has_sensor else 0
        index = fields.sfloat() if flags & _HAS_INDEX else None
        shifted = fields.left and not self._padded
        if index:
            frame.values += (Value("perfusion_index", *((None, 0) if shifted else index)),)
        # A bit that is set counts even where the features deny it: a warning is never dropped.
        frame.status = frozenset(
            conditions_in(measurement, MEASUREMENT_STATUS) | conditions_in(sensor, SENSOR_STATUS)
        )
        if measurement & _FROM_STORAGE:
            frame.age = Age.STORED
        known = measurement | (self._measurement_support if has_measurement else 0)
        if unknown := _MEASUREMENT_BITS & ~known:
            frame.extras += (f"measurement_status_unknown=0x{unknown:04X}",)
        known = sensor | (self._sensor_support if has_sensor else 0)
        if unknown := _SENSOR_BITS & ~known:
            frame.extras += (f"sensor_status_unknown=0x{unknown:04X}",)
        if not shifted:
            return [frame]
        frame.unmapped = (f"surplus={fields.take(surplus := fields.left).hex()}",)
        return [Discarded(Damage.UNSUPPORTED, surplus, _SURPLUS_ADVICE), frame]


def _begin_frame(fields: Fields) -> Frame:
    values = Value("spo2", *fields.sfloat()), Value("pulse_rate", *fields.sfloat())
    return Frame(Module.OXIMETER, values)


class PulseOximeterEncoder(GattEncoder):
    """Streams continuous values, with both status words and the pulse amplitude index."""

    model = "Pulse oximeter"
    features = ((_FEATURES, bytes.fromhex("4300 e0ff ffff00")),)

    def notifications(self, scene: Scene) -> Iterator[Notification]:
        sensor = scene.mask(SENSOR_STATUS) | (0x0040 if scene.has("motion") else 0)  # erratic
        spo2, rate, index = (
            to_sfloat(scene.values.get(metric), decimals)
            for metric, decimals in (("spo2", 0), ("pulse_rate", 0), ("perfusion_index", 2))
        )
        status = scene.mask(MEASUREMENT_STATUS)
        yield _CONTINUOUS, struct.pack("<B4HxH", 0x1C, spo2, rate, status, sensor, index)


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    PulseOximeterDecoder,
    lambda **_: PulseOximeterEncoder(),
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "signal_inadequate", "technical_alarms"),
        *STANDARD_FACTS,
    ),
    text=True,
    options=("padded",),
)
