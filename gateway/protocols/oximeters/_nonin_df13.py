"""Nonin data format 13, from the 9560 technical specification: one packet for each spot check.

`00 02 00 0D`, a 16-bit length, the data, their sum, `03`.
"""

from datetime import datetime

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Age, Clock, Frame, Report
from gateway.protocols._base import Protocol, Scene, conditions_in, device_clock
from gateway.protocols._binary import PacketDecoder
from gateway.protocols.oximeters._nonin_common import ACK, NO_RATE, NO_SPO2, values_of

_MARK, _ETX = b"\x00\x02\x00\x0d", 0x03
_HEADER_BYTES, _TRAILER_BYTES = 6, 2
_DATA_BYTES = range(14, 129)  # 14 or 23 today; the specification lets it grow
_SERIAL_NUMBER = slice(14, 23)

_SMARTPOINT, _NO_MEASUREMENT, _FROM_MEMORY, _LOW_BATTERY = 0x0200, 0x0100, 0x0010, 0x0001
_STATUS_BITS = {_NO_MEASUREMENT: "measurement_failed", _LOW_BATTERY: "battery_low"}


def _time(bcd: bytes) -> datetime | None:
    digits = bcd.hex()
    if not digits.isdigit():
        return None
    return device_clock(int(digits[:4]), *(int(digits[at : at + 2]) for at in range(4, 14, 2)))


class NoninFormat13Decoder(PacketDecoder):
    mark = _MARK
    header_bytes = _HEADER_BYTES

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        rest = data if self._skipped else data.lstrip(ACK)  # the answer to the greeting
        return len(data) - len(rest) + super().scan(rest, reports, ended)

    def size(self, data: bytes, at: int) -> int:
        length = int.from_bytes(data[at + len(_MARK) : at + _HEADER_BYTES])
        return _HEADER_BYTES + length + _TRAILER_BYTES if length in _DATA_BYTES else 0

    def is_intact(self, packet: bytes) -> bool:
        total = sum(packet[_HEADER_BYTES:-_TRAILER_BYTES])
        return packet.endswith(bytes((total & 0xFF, _ETX)))

    def parse(self, packet: bytes) -> list[Report]:
        data = packet[_HEADER_BYTES:-_TRAILER_BYTES]
        measured, status = _time(data[:7]), int.from_bytes(data[8:10])
        spo2, rate = data[13] & 0x7F, int.from_bytes(data[10:12]) & 0x1FF
        conditions = conditions_in(status, _STATUS_BITS)
        if status & _NO_MEASUREMENT:
            spo2, rate = NO_SPO2, NO_RATE
        elif not status & _SMARTPOINT:  # the device gave up waiting for a good measurement
            conditions.add(("device_doubt", None))
        facts: dict[FactKey, FactValue] = {}
        if len(data) >= _SERIAL_NUMBER.stop and data[_SERIAL_NUMBER].isalnum():
            facts["serial_number", None] = data[_SERIAL_NUMBER].decode()
        values = values_of(spo2, rate)
        frame = Frame(Module.OXIMETER, values, frozenset(conditions), facts, measured, spot=True)
        if status & _FROM_MEMORY:
            frame.age = Age.STORED
        elif measured:
            # A fresh result also tells the device's time. Dated by that, it is live however wrong
            # the clock is, and is known again should it come back from memory.
            frame.age = Age.DATED
            return [Clock(measured), frame]
        return [frame]


def encode(scene: Scene) -> bytes:
    status = scene.mask(_STATUS_BITS)
    if "spo2" not in scene.values:
        status |= _NO_MEASUREMENT
    elif not scene.has("motion"):
        status |= _SMARTPOINT
    data = (
        bytes.fromhex(f"{scene.clock:%Y%m%d%H%M%S}00")
        + status.to_bytes(2)
        + scene.whole("pulse_rate", NO_RATE).to_bytes(2)
        + scene.whole("spo2", NO_SPO2).to_bytes(2)
        + b"%09d" % scene.serial_number
    )
    return _MARK + len(data).to_bytes(2) + data + bytes((sum(data) & 0xFF, _ETX))


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    NoninFormat13Decoder,
    lambda: encode,
    gives=("spo2", "pulse_rate", "signal_inadequate", "serial_number", "technical_alarms"),
    checksummed=True,
)
