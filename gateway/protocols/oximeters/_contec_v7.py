"""Contec's "Communication protocol of pulse oximeter V7.0": 60 packets a second, on request.

A packet is its type, a byte that holds bit 7 of each data byte, and the data bytes. All but the
type travel with bit 7 set. There is no checksum.
"""

from datetime import datetime, timedelta

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Report, Send, Trace, Value
from gateway.protocols._base import Dialogue, Protocol, Scene
from gateway.protocols._pulse import Pulse
from gateway.protocols._requests import Requests
from gateway.protocols.oximeters._repeating import Display, Framing, RepeatingDecoder, agreed

_RATE_HZ = 60
_PACKET_BYTES = 9
_LIVE, _COMMAND, _DONE = 0x01, 0x7D, 0x0C
_HISTORY_BYTES = {0x09: 6, 0x0F: 8}  # by type

# Data bytes 0 and 1 as one word.
_SEARCHING = 0x0080
_FLAGS = {0x1000: "no_signal", 0x8000: "sensor_off", _SEARCHING: "pulse_search"}
_BEEP, _INDEX_INVALID = 0x40, 0x10
_MAX_STRENGTH, _SIMULATED_STRENGTH, _MAX_INDEX = 8, 5, 2200
_NO_RATE, _NO_SPO2, _NO_INDEX = 0xFF, 0x7F, 0xFFFF
_LOW_BITS = bytes(byte & 0x7F for byte in range(256))

_KEEP_ALIVE_S = 5.0
_RESTART_AFTER_S = 2.0
_STREAMS_UNATTENDED_FOR = timedelta(seconds=30)  # owners report 30 to 60 s


def _pack(kind: int, data: bytes) -> bytes:
    high = sum(byte >> 7 << place for place, byte in enumerate(data))
    return bytes((kind, *(byte | 0x80 for byte in (high, *data))))


def _unpack(packet: bytes) -> list[int]:
    high = packet[1]
    return [byte & 0x7F | (high >> place & 1) << 7 for place, byte in enumerate(packet[2:])]


# These four are all that the gateway can send. None of them changes what the device has stored.
_START_LIVE, _STOP_LIVE, _STOP_STORED, _KEEP_ALIVE = (
    _pack(_COMMAND, bytes((code, 0, 0, 0, 0, 0, 0))) for code in (0xA1, 0xA2, 0xA7, 0xAF)
)


def _strength(data: list[int]) -> int:
    return min(data[0] & 0x0F, _MAX_STRENGTH)


def _index(data: list[int]) -> int | None:
    """The perfusion index, in hundredths of a percent."""
    index = data[5] | data[6] << 8
    return index if 0 < index <= _MAX_INDEX and not data[2] & _INDEX_INVALID else None


class ContecV7Decoder(RepeatingDecoder):
    trace = Trace("pleth", _RATE_HZ, low=0, high=127, normalized=True)
    framing = Framing(
        _RATE_HZ,
        mask=bytes.fromhex("00 1B 10 00 00 7F 7F 00 00"),
        live=rb"\x01[\x80-\xff]{8}",
        # Real units send types that the specification lacks, all of them below 16 hex.
        other=rb"[\x02-\x15][\x80-\xff]{1,8}",
        start=rb"[\x00-\x7f]",
    )

    def __init__(self) -> None:
        super().__init__()
        self._has_index = False  # most models have none, which is not worth saying every second
        self._heard = False  # live data, since the last tick
        self._due_s: tuple[float, float] | None = None  # the next restart and keep-alive

    def start(self) -> list[Report]:
        self._has_index, self._due_s = False, None
        return [*super().start(), Send(_STOP_STORED), Send(_STOP_LIVE), Send(_START_LIVE)]

    def tick(self, now_s: float) -> list[Report]:
        restart_s, keep_alive_s = self._due_s or (now_s + _RESTART_AFTER_S, now_s + _KEEP_ALIVE_S)
        reports: list[Report] = []
        if self._heard:
            restart_s = now_s + _RESTART_AFTER_S
        elif now_s >= restart_s:
            reports.append(Send(_START_LIVE))
            restart_s = now_s + _RESTART_AFTER_S
        if now_s >= keep_alive_s:
            reports.append(Send(_KEEP_ALIVE))
            keep_alive_s = now_s + _KEEP_ALIVE_S
        self._heard, self._due_s = False, (restart_s, keep_alive_s)
        return reports

    def display(self, packet: bytes) -> Display:
        data = _unpack(packet)
        word = data[0] << 8 | data[1]
        return Display.of(data[4], data[3], {name for bit, name in _FLAGS.items() if word & bit})

    def pleth(self, packets: bytes) -> tuple[int | None, ...]:
        self._heard = True
        return tuple(packets[3::_PACKET_BYTES].translate(_LOW_BITS))

    def lesser_values(self, before: bytes, packet: bytes) -> list[Value]:
        pair = _unpack(before), _unpack(packet)
        values = [Value("pulse_amplitude", agreed(*map(_strength, pair)))]
        index = agreed(*map(_index, pair))
        self._has_index |= index is not None
        if self._has_index:
            values.append(Value("perfusion_index", index and index / 100, 2))
        return values

    def other(self, packet: bytes) -> list[Report]:
        if len(packet) == _HISTORY_BYTES.get(packet[0]):
            return [Discarded(Damage.HISTORY, len(packet), "a stored recording is not live data")]
        return []


class ContecV7Simulator(Dialogue):
    """Silent until started, and again when its host stops asking."""

    def __init__(self) -> None:
        self._pulse = Pulse(_RATE_HZ)
        self._requests = Requests(_START_LIVE, _STOP_LIVE, _STOP_STORED, _KEEP_ALIVE)
        self._streams_until: datetime | None = None

    def answer(self, data: bytes, scene: Scene) -> bytes:
        reply = b""
        for command in self._requests.found_in(data):
            if command == _START_LIVE or (command == _KEEP_ALIVE and self._streams(scene)):
                self._streams_until = scene.clock + _STREAMS_UNATTENDED_FOR
            elif command == _STOP_LIVE:
                self._streams_until = None
            if command in (_STOP_LIVE, _STOP_STORED):
                reply += _pack(_DONE, b"")
        return reply

    def __call__(self, scene: Scene) -> bytes:
        if not self._streams(scene):
            return b""
        # Searching is the only doubt that the wire can express.
        first, second = divmod(scene.mask(_FLAGS) | scene.mask({_SEARCHING: "motion"}), 256)
        index = scene.whole("perfusion_index", _NO_INDEX, 100)
        third = _INDEX_INVALID if index == _NO_INDEX else 0
        rate, spo2 = scene.whole("pulse_rate", _NO_RATE), scene.whole("spo2", _NO_SPO2)
        numbers = bytes((rate, spo2)) + index.to_bytes(2, "little")
        packets = b""
        for _ in range(_RATE_HZ):
            pleth = round(64 + 50 * self._pulse.sample(scene.values.get("pulse_rate")))
            beep = _BEEP if self._pulse.beat else 0
            head = bytes((first | beep | _SIMULATED_STRENGTH, second | pleth, third | pleth // 8))
            packets += _pack(_LIVE, head + numbers)
        return packets

    def _streams(self, scene: Scene) -> bool:
        return self._streams_until is not None and scene.clock < self._streams_until


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    ContecV7Decoder,
    ContecV7Simulator,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "pulse_amplitude", "pleth"),
        *("signal_inadequate", "technical_alarms"),
    ),
    needs_host=True,
)
