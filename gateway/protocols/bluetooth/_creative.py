"""Creative and Wellue PC-60FW, from the maker's public app library and a real capture.

Packet: `AA 55`, token, length, then that many bytes: type, payload, CRC. Notifications cut the
stream anywhere.
"""

import math
import struct

from gateway.model._metrics import Module
from gateway.model._reports import (
    Damage,
    Discarded,
    Facts,
    Frame,
    Report,
    Samples,
    Send,
    Trace,
    Value,
)
from gateway.protocols._base import Dialogue, Protocol, Scene, conditions_in
from gateway.protocols._binary import PacketDecoder
from gateway.protocols._pulse import Pulse
from gateway.protocols._requests import Requests
from gateway.protocols.bluetooth._crc8 import MAXIM, crc8, with_crc8
from gateway.protocols.bluetooth._standard import device_text

_MARK = b"\xaa\x55"
_OXIMETER, _DEVICE = 0x0F, 0xF0  # tokens
_VALUES, _WAVE, _MODE = (_OXIMETER, 0x01), (_OXIMETER, 0x02), (_OXIMETER, 0x21)
_VERSIONS, _SERIAL_NUMBER, _BATTERY = (_DEVICE, 0x01), (_DEVICE, 0x02), (_DEVICE, 0x03)
_LENGTHS = range(2, 65)

_VALUE_FIELDS = struct.Struct("<BHBBB")  # SpO2, pulse rate, perfusion index, status, battery
_STATUS_BITS = {0x02: "sensor_off", 0x04: "pulse_search"}
_SPOT, _CONTINUOUS, _RESULT_STEP = 1, 2, 3

_PLETH_HZ, _WAVE_SAMPLES = 50, 5
_PLETH = Trace("pleth", _PLETH_HZ, low=0, high=127, normalized=True)
_BEAT = 0x80
_WITHOUT_BEAT = bytes(byte & ~_BEAT for byte in range(256))

_ASK_AGAIN_S, _ASKS_AGAIN = 5.0, 3


def _packet(kind: tuple[int, int], payload: bytes = b"") -> bytes:
    return with_crc8(MAXIM, _MARK + bytes((kind[0], len(payload) + 2, kind[1])) + payload)


_ASK_SERIAL_NUMBER = _packet((_DEVICE, 0x82))


class CreativeDecoder(PacketDecoder):
    mark = _MARK
    header_bytes = 4

    def __init__(self) -> None:
        super().__init__()
        self._conditions: frozenset[str] = frozenset()
        self._showing_result = False
        self._asks_left = 0
        self._ask_at_s = math.inf

    def start(self) -> list[Report]:
        self._conditions, self._showing_result = frozenset(), False
        self._asks_left, self._ask_at_s = _ASKS_AGAIN, math.inf
        return [Send(_ASK_SERIAL_NUMBER)]

    def tick(self, now_s: float) -> list[Report]:
        """This link loses bytes, and the answer may be among them."""
        self._ask_at_s = min(self._ask_at_s, now_s + _ASK_AGAIN_S)
        if not self._asks_left or now_s < self._ask_at_s:
            return []
        self._asks_left, self._ask_at_s = self._asks_left - 1, now_s + _ASK_AGAIN_S
        return [Send(_ASK_SERIAL_NUMBER)]

    def size(self, data: bytes, at: int) -> int:
        token, length = data[at + 2], data[at + 3]
        return length + 4 if token in (_OXIMETER, _DEVICE) and length in _LENGTHS else 0

    def is_intact(self, packet: bytes) -> bool:
        return not crc8(MAXIM, packet)

    def parse(self, packet: bytes) -> list[Report]:
        kind, payload = (packet[2], packet[4]), packet[5:-1]
        if kind == _WAVE and len(payload) == _WAVE_SAMPLES:
            return [Samples(_PLETH, tuple(payload.translate(_WITHOUT_BEAT)), self._conditions)]
        if kind == _VALUES and len(payload) == _VALUE_FIELDS.size:
            return [self._frame(payload)]
        if kind == _MODE and len(payload) >= 2:
            self._showing_result = payload[0] == _SPOT and payload[1] >= _RESULT_STEP
            return []
        if kind == _SERIAL_NUMBER:
            self._asks_left = 0
            text = device_text(payload)
            return [Facts({("serial_number", None): text})] if text else []
        if kind in (_BATTERY, _VERSIONS):
            return []
        return [Discarded(Damage.UNSUPPORTED, len(packet), "a packet of an unknown kind")]

    def _frame(self, payload: bytes) -> Frame:
        spo2, rate, index, status, battery = _VALUE_FIELDS.unpack(payload)
        conditions = frozenset(conditions_in(status, _STATUS_BITS))
        self._conditions = frozenset(name for name, _ in conditions)
        # Nothing says that the numbers still follow the patient once a spot check has ended.
        held = frozenset({"extended_update"} if self._showing_result else ())
        return Frame(
            Module.OXIMETER,
            (
                Value("spo2", spo2 or None, conditions=held),
                Value("pulse_rate", rate or None, conditions=held),
                Value("perfusion_index", index / 10 or None, 1, conditions=held),
            ),
            conditions,
            unmapped=(f"status=0x{status:02X}",) if status & ~sum(_STATUS_BITS) else (),
            extras=(f"battery={battery >> 6}/3",),
        )


class CreativeDevice(Dialogue):
    """One second a call."""

    def __init__(self) -> None:
        self._pulse = Pulse(_PLETH_HZ)
        self._requests = Requests(_ASK_SERIAL_NUMBER)

    def __call__(self, scene: Scene) -> bytes:
        values = _VALUE_FIELDS.pack(
            scene.whole("spo2", 0),
            scene.whole("pulse_rate", 0),
            scene.whole("perfusion_index", 0, 10),
            scene.mask(_STATUS_BITS),
            3 << 6,
        )
        packets = [_packet(_VALUES, values), _packet(_BATTERY, b"\3")]
        packets.append(_packet(_MODE, bytes((_CONTINUOUS, 0, 0, 0))))
        for _ in range(_PLETH_HZ // _WAVE_SAMPLES):
            packets.append(_packet(_WAVE, bytes(self._sample(scene) for _ in range(_WAVE_SAMPLES))))
        return b"".join(packets)

    def answer(self, data: bytes, scene: Scene) -> bytes:
        reply = _packet(_SERIAL_NUMBER, b"%010d" % scene.serial_number)
        return reply * len(self._requests.found_in(data))

    def _sample(self, scene: Scene) -> int:
        height = 64 + round(50 * self._pulse.sample(scene.values.get("pulse_rate")))
        return height | (_BEAT if self._pulse.beat else 0)


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    CreativeDecoder,
    CreativeDevice,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "pleth", "signal_inadequate"),
        *("technical_alarms", "serial_number"),
    ),
    checksummed=True,
)
