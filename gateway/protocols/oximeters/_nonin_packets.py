"""Nonin data format 2, from the 9560 technical specification.

75 frames a second, each `01, status, pleth, slot, sum`. 25 frames make a packet, whose slots
hold the numbers. Only the 4-beat values are published: the display values in other slots stay
for 10 s after the finger is gone.
"""

import math
from functools import reduce
from operator import or_

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Frame, Report, Samples, Trace, Value
from gateway.protocols._base import Decoder, Protocol, Scene

_FRAME_BYTES = 5
_PACKET_FRAMES = 25
_FRAMES_TO_LOCK = 3
_PLETH = Trace("pleth", rate_hz=75, low=0, high=255, normalized=True)

_SYNC = 0x01
_PERFUSION, _GREEN, _RED = 0x06, 0x02, 0x04
_STATUS_BITS = {0x08: "sensor_off", 0x10: "out_of_track", 0x20: "artifact"}
_DISCONNECTED = 0x40  # OEM III and Xpod; reserved on the 9560
_ALWAYS_SET = 0x80

_RATE_HIGH, _RATE_LOW, _SPO2, _FIRMWARE, _STATUS_2 = 0, 1, 2, 3, 7
_LOW_BATTERY = 0x01  # in the second status slot of the 9560; reserved on the OEM III
_NO_RATE, _NO_SPO2 = 511, 127

_ACK, _NAK, _STX, _ETX = 0x06, 0x15, 0x02, 0x03
_REPLY_CODES = (0xF2, 0xF3, 0xF4)
_MAX_REPLY_DATA = 11


def _is_frame(data: bytes, at: int) -> bool:
    start, status, pleth, slot, check = data[at : at + _FRAME_BYTES]
    return start == 1 and status >= _ALWAYS_SET and (1 + status + pleth + slot) & 0xFF == check


def _reply_size(data: bytes, at: int) -> int:
    """Of a command reply inside the stream: 0 if there is none, beyond the data if unfinished."""
    start, code, length = data[at : at + 3]
    if start in (_ACK, _NAK):
        return 1
    if start != _STX or code not in _REPLY_CODES or length > _MAX_REPLY_DATA:
        return 0
    size = length + 4
    return size if at + size > len(data) or data[at + size - 1] == _ETX else 0


class NoninFormat2Decoder(Decoder):
    def __init__(self, oem_module: bool = False) -> None:
        self._oem_module = oem_module
        self._bits = _STATUS_BITS | ({_DISCONNECTED: "sensor_disconnected"} if oem_module else {})
        self._buffer = b""
        self._locked = False
        self._skipped = 0
        self._frames = bytearray()  # the good frames since the last SYNC or gap
        self._low_perfusion = False

    def feed(self, data: bytes) -> list[Report]:
        reports: list[Report] = []
        data, at = self._buffer + data, 0
        while len(data) - at >= _FRAME_BYTES * (1 if self._locked else _FRAMES_TO_LOCK):
            if not self._locked:
                if all(_is_frame(data, at + n * _FRAME_BYTES) for n in range(_FRAMES_TO_LOCK)):
                    self._locked = True
                    reports += self._report_skipped()
                else:
                    self._skipped += 1
                    at += 1
            elif _is_frame(data, at):
                synced = bool(data[at + 1] & _SYNC)
                if synced or len(self._frames) == _PACKET_FRAMES * _FRAME_BYTES:
                    # A 26th frame shows that bytes were lost and the slots have shifted.
                    reports += self._close_packet(trusted=synced)
                self._frames += data[at : at + _FRAME_BYTES]
                at += _FRAME_BYTES
            elif size := _reply_size(data, at):
                if at + size > len(data):
                    break
                at += size
            else:
                self._locked = False
                reports += self._close_packet()
        self._buffer = data[at:]
        return reports

    def pause(self) -> list[Report]:
        whole = len(self._frames) == _PACKET_FRAMES * _FRAME_BYTES
        return self._close_packet() if whole else []

    def flush(self) -> list[Report]:
        self._skipped += len(self._buffer)
        reports = self._close_packet() + self._report_skipped()
        self._buffer, self._locked, self._low_perfusion = b"", False, False
        return reports

    def _report_skipped(self) -> list[Report]:
        skipped, self._skipped = self._skipped, 0
        return [Discarded(Damage.NO_SYNC, skipped)] if skipped else []

    def _close_packet(self, trusted: bool = True) -> list[Report]:
        frames, self._frames = self._frames, bytearray()
        if not frames:
            return []
        statuses, pleth, slots = frames[1::5], frames[2::5], frames[3::5]
        conditions = self._conditions(set(statuses))
        reports: list[Report] = [Samples(_PLETH, tuple(pleth), frozenset(conditions))]
        if trusted and statuses[0] & _SYNC and len(slots) == _PACKET_FRAMES:
            reports.append(self._frame(slots, conditions))
        return reports

    def _conditions(self, statuses: set[int]) -> set[str]:
        seen = reduce(or_, statuses)
        conditions = {name for bit, name in self._bits.items() if seen & bit}
        # The perfusion colour shows only during a pulse, so it holds until the next one.
        if colours := {status & _PERFUSION for status in statuses} - {0}:
            self._low_perfusion = _RED in colours
        if conditions & {"sensor_off", "sensor_disconnected"}:
            self._low_perfusion = False
        return conditions | {"low_perfusion"} if self._low_perfusion else conditions

    def _frame(self, slots: bytearray, conditions: set[str]) -> Frame:
        rate = (slots[_RATE_HIGH] & 0x03) << 7 | slots[_RATE_LOW] & 0x7F
        spo2 = slots[_SPO2] & 0x7F
        if not self._oem_module and slots[_STATUS_2] & _LOW_BATTERY:
            conditions = conditions | {"battery_low"}
        return Frame(
            Module.OXIMETER,
            (
                Value("spo2", None if spo2 in (0, _NO_SPO2) else spo2),
                Value("pulse_rate", None if rate in (0, _NO_RATE) else rate),
            ),
            frozenset((name, None) for name in conditions),
            {("firmware_version", None): str(slots[_FIRMWARE])},
        )


class NoninFormat2Encoder:
    """One packet a call."""

    def __init__(self) -> None:
        self._phase = 0.0  # within the heartbeat, 0 to 1

    def __call__(self, scene: Scene) -> bytes:
        rate = round(scene.values.get("pulse_rate", _NO_RATE))
        slots = bytearray(_PACKET_FRAMES)
        slots[_RATE_HIGH], slots[_RATE_LOW] = divmod(rate, 128)
        slots[_SPO2] = round(scene.values.get("spo2", _NO_SPO2))
        slots[_FIRMWARE] = 148
        slots[_STATUS_2] = _LOW_BATTERY if scene.has("battery_low") else 0
        packet = bytearray()
        for index, slot in enumerate(slots):
            status = _ALWAYS_SET | scene.mask(_STATUS_BITS) | (0 if index else _SYNC)
            pleth = 128
            if rate != _NO_RATE:
                self._phase = (self._phase + rate / 60 / 75) % 1
                angle = math.tau * self._phase
                pleth += round(70 * math.sin(angle) + 30 * math.sin(2 * angle))
                if self._phase < 0.2:
                    status |= _RED if scene.has("low_perfusion") else _GREEN
            packet += bytes((1, status, pleth, slot, (1 + status + pleth + slot) & 0xFF))
        return bytes(packet)


FORMAT_2 = Protocol(
    (Module.OXIMETER,),
    NoninFormat2Decoder,
    lambda **_: NoninFormat2Encoder(),
    gives=(
        *("spo2", "pulse_rate", "pleth", "signal_inadequate"),
        *("firmware_version", "technical_alarms"),
    ),
    checksummed=True,
    options=("oem_module",),
)
