"""Viatom and Wellue O2Ring, from the maker's public app library and one other decoder.

Request: `AA`, command, its complement, block u16, length u16, payload, CRC. A reply starts with
`55` and has a result in place of the command, so only one request is outstanding at a time.
"""

import json
import math
import struct

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Frame, Report, Send, Value
from gateway.protocols._base import Dialogue, Protocol, Scene
from gateway.protocols._binary import PacketDecoder
from gateway.protocols._requests import Requests
from gateway.protocols.bluetooth._crc8 import SMBUS, crc8, with_crc8
from gateway.protocols.bluetooth._standard import device_text

_HEADER = struct.Struct("<3B2H")
_MAX_PAYLOAD_BYTES = 2048  # the identification lists the device's files


def _packet(mark: int, code: int, payload: bytes = b"") -> bytes:
    return with_crc8(SMBUS, _HEADER.pack(mark, code, code ^ 0xFF, 0, len(payload)) + payload)


# Nothing else is ever sent: the very next command, 0x18, is a factory reset.
_ASK_IDENTITY, _ASK_VALUES = _packet(0xAA, 0x14), _packet(0xAA, 0x17)
_PATIENCE_S = {_ASK_IDENTITY: 5.0, _ASK_VALUES: 2.0}
_POLL_S = 1.0
_IDENTIFY_AGAIN_S = 30.0

# SpO2, pulse rate, battery, motion, perfusion index, state. Steps and charging are skipped.
_VALUES = struct.Struct("<BH4xBxBBB")
_VALUES_SIZES = (_VALUES.size, _VALUES.size + 1)
_NO_SPO2, _NO_RATE = 0xFF, 0xFFFF
_WORN = 0x01

_IDENTITY_KEYS = {
    "Model": "model",
    "SN": "serial_number",
    "SoftwareVer": "software_version",
    "HardwareVer": "hardware_version",
}


class ViatomDecoder(PacketDecoder):
    mark = b"\x55"
    header_bytes = _HEADER.size

    def __init__(self) -> None:
        super().__init__()
        self._outstanding: bytes | None = None
        self._asked_s: float | None = None
        self._poll_at_s = -math.inf
        self._identify_at_s = math.inf

    def start(self) -> list[Report]:
        self._poll_at_s = self._identify_at_s = -math.inf
        return self._ask(_ASK_IDENTITY, None)

    def tick(self, now_s: float) -> list[Report]:
        if self._asked_s is None:  # `start` is not told the time
            self._asked_s = now_s
            self._identify_at_s = max(self._identify_at_s, now_s + _IDENTIFY_AGAIN_S)
        if self._outstanding and now_s - self._asked_s < _PATIENCE_S[self._outstanding]:
            return []
        if now_s >= self._identify_at_s:
            self._identify_at_s = now_s + _IDENTIFY_AGAIN_S
            return self._ask(_ASK_IDENTITY, now_s)
        if now_s < self._poll_at_s:
            return []
        on_time = now_s - self._poll_at_s < _POLL_S / 2
        self._poll_at_s = (self._poll_at_s if on_time else now_s) + _POLL_S
        return self._ask(_ASK_VALUES, now_s)

    def _ask(self, request: bytes, now_s: float | None) -> list[Report]:
        self._outstanding, self._asked_s = request, now_s
        return [Send(request)]

    def size(self, data: bytes, at: int) -> int:
        _, result, complement, _, length = _HEADER.unpack_from(data, at)
        plausible = result ^ complement == 0xFF and length <= _MAX_PAYLOAD_BYTES
        return _HEADER.size + length + 1 if plausible else 0

    def is_intact(self, packet: bytes) -> bool:
        return not crc8(SMBUS, packet)

    def parse(self, packet: bytes) -> list[Report]:
        """By the payload's shape, since a capture does not show what was asked."""
        self._outstanding = None
        payload = packet[_HEADER.size : -1]
        if packet[1]:
            return [Discarded(Damage.UNSUPPORTED, len(packet), "the device refused a request")]
        if payload.startswith(b"{"):
            return self._identity(payload)
        if len(payload) in _VALUES_SIZES:
            return [_frame(payload)]
        return [Discarded(Damage.UNSUPPORTED, len(packet), "a reply of an unknown kind")]

    def _identity(self, payload: bytes) -> list[Report]:
        try:
            fields = json.loads(payload.partition(b"\0")[0].decode(errors="replace"))
        except (ValueError, RecursionError):
            return [Discarded(Damage.MALFORMED, len(payload), "the identification is not JSON")]
        self._identify_at_s = math.inf
        facts: dict[FactKey, FactValue] = {
            (name, None): text
            for key, name in _IDENTITY_KEYS.items()
            if isinstance(field := fields.get(key), str)
            and (text := device_text(field.encode(errors="replace")))
        }
        return [Facts(facts)]


def _frame(payload: bytes) -> Frame:
    spo2, rate, battery, motion, index, state = _VALUES.unpack_from(payload)
    return Frame(
        Module.OXIMETER,
        (
            Value("spo2", None if spo2 in (0, _NO_SPO2) else spo2),
            Value("pulse_rate", None if rate in (0, _NO_RATE) else rate),
        ),
        frozenset(() if state & _WORN else {("sensor_off", None)}),
        {("battery_level", None): battery if battery <= 100 else None},
        # The scale of neither is verified.
        extras=(f"perfusion_raw={index}", f"motion_raw={motion}"),
    )


class ViatomDevice(Dialogue):
    def __init__(self) -> None:
        self._requests = Requests(_ASK_IDENTITY, _ASK_VALUES)

    def __call__(self, scene: Scene) -> bytes:
        return b""

    def answer(self, data: bytes, scene: Scene) -> bytes:
        return b"".join(
            _packet(0x55, 0, _values(scene) if request == _ASK_VALUES else _identity(scene))
            for request in self._requests.found_in(data)
        )


def _values(scene: Scene) -> bytes:
    spo2, rate = scene.whole("spo2", _NO_SPO2), scene.whole("pulse_rate", _NO_RATE)
    motion, state = 150 if scene.has("motion") else 0, 0 if scene.has("sensor_off") else _WORN
    index = scene.whole("perfusion_index", 0, 10)
    return _VALUES.pack(spo2, rate, 90, motion, index, state) + b"\0"


def _identity(scene: Scene) -> bytes:
    return json.dumps({"Model": "Simulated", "SN": f"{scene.serial_number:010d}"}).encode()


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    ViatomDecoder,
    ViatomDevice,
    gives=("spo2", "pulse_rate", "technical_alarms", "battery_level", *_IDENTITY_KEYS.values()),
    checksummed=True,
    needs_host=True,
)
