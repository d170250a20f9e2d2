"""The Bluetooth SIG's Blood Pressure Service, 0x1810."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from gateway.model._metrics import BLOOD_PRESSURES, MMHG_PER_KPA, Module
from gateway.model._reports import Age, Damage, Discarded, Frame, Report, Value
from gateway.protocols._base import Protocol, Scene, conditions_in
from gateway.protocols._floats import Number, sfloat, to_sfloat
from gateway.protocols._status_words import BLOOD_PRESSURE_STATUS
from gateway.protocols.bluetooth._backlog import Backlog, Resent
from gateway.protocols.bluetooth._fields import (
    DATE_TIME,
    ByteOrder,
    Fields,
    date_time,
    to_date_time,
)
from gateway.protocols.bluetooth._gatt import GattDecoder, GattEncoder, Notification
from gateway.protocols.bluetooth._standard import STANDARD_FACTS

_MEASUREMENT, _CUFF_PRESSURE, _FEATURE, _ENHANCED = "2a35", "2a36", "2a49", "2b34"

_KPA, _HAS_TIME_STAMP, _HAS_PULSE, _HAS_USER, _HAS_STATUS = 0x01, 0x02, 0x04, 0x08, 0x10
_HAS_USER_FACING_TIME, _EPOCH_2000 = 0x20, 0x40  # of an enhanced measurement; else reserved
_UNKNOWN_USER = 0xFF
_FIRST_SET_YEAR = 2000  # an earlier clock has been counting from its epoch

_STATUS_BITS, _PULSE_RANGE = 0x3F, 0x18
_STATUS_BY_FEATURE = {0x01: 0x01, 0x02: 0x02, 0x04: 0x04, 0x08: _PULSE_RANGE, 0x10: 0x20}

# Longer than the gap between stored results, and shorter than a measurement.
_BACKLOG_QUIET_S = 10.0

_LEFT_OUT = "the pulse rate and status are left out, as "
_BEURER_ADVICE = _LEFT_OUT + "they seem to be in Beurer's layout; use the profile beurer-bm85"
_PLAIN_ADVICE = _LEFT_OUT + "they seem to be little-endian; use the profile ble-blood-pressure"
_SURPLUS_ADVICE = (
    _LEFT_OUT + "the value is longer than its flags say; "
    "if the monitor only pads its values, set options.padded = true"
)


@dataclass(frozen=True, slots=True)
class Layout:
    """How a model departs from the standard. The fields are the profile's options."""

    big_endian_pulse_and_status: bool = False
    unflagged_user_id: bool = False
    padded: bool = False

    @property
    def order(self) -> ByteOrder:
        return "big" if self.big_endian_pulse_and_status else "little"

    def doubt(self, flags: int, pulse: int | None, surplus: int) -> str:
        """Why the fields after the time stamp cannot be trusted, if they cannot."""
        # Such a word is no pulse rate as it stands, and is one with its bytes exchanged.
        if pulse and not pulse & 0xFF and 0x10 <= pulse >> 8 < 0xF0:
            return _PLAIN_ADVICE if self.big_endian_pulse_and_status else _BEURER_ADVICE
        if not surplus or self.padded:
            return ""
        like_beurer = surplus == 1 and not flags & _HAS_USER and pulse and not pulse & 0xFF
        return _BEURER_ADVICE if like_beurer else _SURPLUS_ADVICE


class BloodPressureDecoder(GattDecoder):
    def __init__(self, **options: bool) -> None:
        super().__init__(
            {
                "": self._unnamed,
                _MEASUREMENT: self._measurement,
                _ENHANCED: self._enhanced,
                _CUFF_PRESSURE: self._cuff_pressure,
                _FEATURE: self._feature,
            }
        )
        self._layout = Layout(**options)
        self._backlog = Backlog(_BACKLOG_QUIET_S)
        self._resent = Resent()
        self._connected = False
        self._support = _STATUS_BITS

    def start(self) -> list[Report]:
        self._connected, self._support = True, _STATUS_BITS
        self._backlog.begin()
        return []

    def tick(self, now_s: float) -> list[Report]:
        self._backlog.tick(now_s)
        return []

    def _feature(self, value: bytes) -> list[Report]:
        features = Fields(value).unsigned(2)
        self._support = sum(bits for bit, bits in _STATUS_BY_FEATURE.items() if features & bit)
        return []

    def _unnamed(self, value: bytes) -> list[Report]:
        _, pressures, _, _ = _split(value, DATE_TIME.size)
        is_cuff = [number is None for number, _ in pressures] == [False, True, True]
        return self._cuff_pressure(value) if is_cuff else self._measurement(value)

    def _cuff_pressure(self, value: bytes) -> list[Report]:
        flags, pressures, _, tail = _split(value, DATE_TIME.size)
        frame = Frame(Module.NIBP, ())
        reports = self._read_tail(frame, flags, tail)
        frame.values = (_in_mmhg("cuff_pressure", pressures[0], flags),)
        if frame.values[0].number:
            self._backlog.end()  # the next result is of the measurement that is under way
        return reports

    def _measurement(self, value: bytes) -> list[Report]:
        flags, pressures, stamp, tail = _split(value, DATE_TIME.size)
        frame = Frame(Module.NIBP, (), device_time=date_time(stamp))
        return self._result(frame, flags, pressures, stamp, tail)

    def _enhanced(self, value: bytes) -> list[Report]:
        flags, pressures, stamp, tail = _split(value, 4)
        epoch = datetime(2000 if flags & _EPOCH_2000 else 1900, 1, 1)
        frame = Frame(Module.NIBP, ())
        if utc_s := int.from_bytes(stamp, "little"):
            utc = epoch.replace(tzinfo=UTC) + timedelta(seconds=utc_s)
            frame.extras = (f"utc={utc:%Y-%m-%dT%H:%M:%SZ}",)
            if utc.year >= _FIRST_SET_YEAR:  # a device's clock is taken for local time
                frame.device_time = datetime.fromtimestamp(utc.timestamp())
        if flags & _HAS_USER_FACING_TIME:
            tail, local_s = tail[:-4], Fields(tail[-4:]).unsigned(4)
            if local_s:
                frame.device_time = epoch + timedelta(seconds=local_s)
        return self._result(frame, flags, pressures, stamp, tail)

    def _result(
        self, frame: Frame, flags: int, pressures: list[Number], stamp: bytes, tail: bytes
    ) -> list[Report]:
        systolic, diastolic, mean = (
            _in_mmhg(metric, number, flags)
            for metric, number in zip(BLOOD_PRESSURES, pressures, strict=True)
        )
        mean.number = mean.number or None
        frame.values = (systolic, mean, diastolic)
        reports = self._read_tail(frame, flags, tail)
        if systolic.number is None or diastolic.number is None:  # the only sign of a failure
            frame.status |= {("measurement_failed", None)}
        if frame.device_time:
            frame.age = Age.DATED
        else:
            frame.age = Age.UNKNOWN if self._backlog.is_open else Age.LIVE
            # With no time at all, the same numbers again may be a new measurement.
            frame.record = f"{frame.record} {stamp.hex()}".strip() if any(stamp) else ""
            self._resent.check(frame)
        if self._connected:
            self._backlog.begin()
        return reports

    def _read_tail(self, frame: Frame, flags: int, tail: bytes) -> list[Report]:
        """Adds the pulse rate, user id and status to the frame."""
        layout, fields = self._layout, Fields(tail)
        pulse = fields.unsigned(2, layout.order) if flags & _HAS_PULSE else None
        status_bytes = 2 if flags & _HAS_STATUS else 0
        has_user = flags & _HAS_USER or (layout.unflagged_user_id and fields.left > status_bytes)
        user = fields.unsigned(1) if has_user else _UNKNOWN_USER
        status = fields.unsigned(status_bytes, layout.order)
        advice = layout.doubt(flags, pulse, fields.left)
        if pulse is not None:
            rate, decimals = sfloat(pulse)
            frame.values += (Value("pulse_rate", None if advice else rate or None, decimals),)
        if advice:
            frame.unmapped = (f"tail={tail.hex()}",)
            return [Discarded(Damage.UNSUPPORTED, len(tail), advice), frame]
        if user != _UNKNOWN_USER:
            frame.record = f"user={user}"
            frame.extras += (frame.record,)
        if unknown := _STATUS_BITS & ~(status | (self._support if status_bytes else 0)):
            frame.extras += (f"status_unknown=0x{unknown:04X}",)
        if status & _PULSE_RANGE == _PULSE_RANGE:  # above and below at once is reserved
            frame.unmapped = (f"status=0x{status:04X}",)
            status &= ~_PULSE_RANGE
        frame.status = frozenset(conditions_in(status, BLOOD_PRESSURE_STATUS))
        return [frame]


def _split(value: bytes, stamp_bytes: int) -> tuple[int, list[Number], bytes, bytes]:
    """The flags, the three pressures, the time stamp and the rest."""
    fields = Fields(value)
    flags, pressures = fields.unsigned(1), [fields.sfloat() for _ in BLOOD_PRESSURES]
    stamp = fields.take(stamp_bytes if flags & _HAS_TIME_STAMP else 0)
    return flags, pressures, stamp, fields.take(fields.left)


def _in_mmhg(metric: str, pressure: Number, flags: int) -> Value:
    number, decimals = pressure
    if number is not None and flags & _KPA:
        return Value(metric, round(number * MMHG_PER_KPA, 1), 1)
    return Value(metric, number, decimals)


class BloodPressureEncoder(GattEncoder):
    model = "Blood pressure monitor"
    features = ((_FEATURE, b"\x1f\x00"),)

    def __init__(self, **options: bool) -> None:
        super().__init__()
        self._layout = Layout(**options)

    def notifications(self, scene: Scene) -> Iterator[Notification]:
        layout = self._layout
        flags = _HAS_TIME_STAMP | _HAS_PULSE | _HAS_STATUS
        flags |= 0 if layout.unflagged_user_id else _HAS_USER
        values = {} if scene.has("measurement_failed") else scene.values
        *pressures, pulse = (to_sfloat(values.get(m), 0) for m in (*BLOOD_PRESSURES, "pulse_rate"))
        status = scene.mask(BLOOD_PRESSURE_STATUS) | (0x02 if scene.has("sensor_off") else 0)
        tail = pulse.to_bytes(2, layout.order) + b"\x01" + status.to_bytes(2, layout.order)
        yield (
            _MEASUREMENT,
            struct.pack("<B3H", flags, *pressures) + to_date_time(scene.clock) + tail,
        )


PROTOCOL = Protocol(
    (Module.NIBP,),
    BloodPressureDecoder,
    BloodPressureEncoder,
    gives=(
        *(*BLOOD_PRESSURES, "pulse_rate", "cuff_pressure", "signal_inadequate", "technical_alarms"),
        *STANDARD_FACTS,
    ),
    text=True,
    options=("big_endian_pulse_and_status", "unflagged_user_id", "padded"),
)
