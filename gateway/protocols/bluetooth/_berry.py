"""BerryMed's 20-byte format, from the maker's "BCI & BERRY Protocol V1.0".

Each packet has all the numbers and one sample of each waveform, up to 200 times a second. So
packets are read in runs, a column at a time.
"""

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
from gateway.protocols._base import Dialogue, Protocol, Scene
from gateway.protocols._binary import PacketDecoder
from gateway.protocols._pulse import Pulse
from gateway.protocols.bluetooth._standard import device_text

_MARK, _SIZE = b"\xff\xaa", 20
_INDEX, _STATUS, _SPO2, _RATE, _PERFUSION, _PLETH, _BATTERY, _HZ = 2, 3, 4, 6, 10, 12, 17, 18
_SHOWN = (_SPO2, _RATE, _PERFUSION, _HZ)  # a change in these or the status gives a frame
_INFRARED = "13xi3x"
_NO_SPO2, _NO_RATE = 127, 255

_STATUS_BITS = {0x01: "sensor_off", 0x02: "sensor_off", 0x04: "no_signal"}  # all of them void
_KNOWN_BITS, _NO_FINGER, _BEAT = 0x07, 0x02, 0x08
_CONDITIONS = [
    frozenset(name for bit, name in _STATUS_BITS.items() if status & bit)
    for status in range(_KNOWN_BITS + 1)
]
_WITHOUT_BEAT = bytes(status & ~_BEAT for status in range(256))
_NEXT_INDEX = bytes((index + 1) % 256 for index in range(256))

_TRACES = {
    hz: (Trace("pleth", hz, 1, 100, True), Trace("pleth_ir", hz, -(2**31), 2**31 - 1, False))
    for hz in (1, 50, 100, 200)
}
_RUNS_A_SECOND = 4

# In place of the index and the status. The "V" also begins the text.
_VERSIONS = {b"SV": "software_version", b"HV": "hardware_version"}
_VERSION_REQUESTS = {0xFF: b"SV", 0xFE: b"HV"}


class BerryDecoder(PacketDecoder):
    mark = _MARK
    header_bytes = len(_MARK)

    def __init__(self) -> None:
        super().__init__()
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        self._run_bytes = _SIZE
        self._index: int | None = None
        self._shown: list[int] = []  # by the last packet
        self._until_frame = 1  # packets

    def start(self) -> list[Report]:
        return [Send(bytes((request,))) for request in _VERSION_REQUESTS]

    def feed(self, data: bytes) -> list[Report]:
        if len(self._buffer) + len(data) < self._run_bytes:
            self._buffer += data
            return []
        return super().feed(data)

    def pause(self) -> list[Report]:
        return super().feed(b"")

    def flush(self) -> list[Report]:
        reports = super().flush()
        self._begin_afresh()
        return reports

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        run = data[: len(data) // _SIZE * _SIZE]
        if not run or not self.is_intact(run):
            return super().scan(data, reports, ended)
        reports += self.report_skipped() + self.parse(run)
        return len(run)

    def size(self, data: bytes, at: int) -> int:
        return _SIZE

    def is_intact(self, packet: bytes) -> bool:
        """Of one packet or a run of them, as is `parse`."""
        sums = [sum(packet[at : at + _SIZE - 1]) & 0xFF for at in range(0, len(packet), _SIZE)]
        marks = packet[::_SIZE].strip(_MARK[:1]) + packet[1::_SIZE].strip(_MARK[1:])
        return not marks and bytes(sums) == packet[_SIZE - 1 :: _SIZE]

    def parse(self, packet: bytes) -> list[Report]:
        if len(packet) > _SIZE and not _is_steady(packet):
            middle = len(packet) // _SIZE // 2 * _SIZE
            return self.parse(packet[:middle]) + self.parse(packet[middle:])
        if name := _VERSIONS.get(packet[_INDEX : _STATUS + 1]):
            return [Facts({(name, None): device_text(packet[_STATUS:-1])})]
        if packet[_HZ] not in _TRACES:
            return [Discarded(Damage.MALFORMED, len(packet), "an undocumented packet rate")]
        return self._lost_before(packet) + self._steady_run(packet)

    def _lost_before(self, run: bytes) -> list[Report]:
        """A lost notification takes whole packets, so only the index shows the gap."""
        step = 0 if self._index is None else (run[_INDEX] - self._index) % 256
        self._index = run[_INDEX - _SIZE]
        if step <= 1:
            return []
        return [Discarded(Damage.INCOMPLETE, (step - 1) * _SIZE, "packets were lost on the way")]

    def _steady_run(self, run: bytes) -> list[Report]:
        voiding, hz = run[_STATUS] & _KNOWN_BITS, run[_HZ]
        if (shown := [run[_STATUS] & ~_BEAT, *(run[at] for at in _SHOWN)]) != self._shown:
            self._shown, self._until_frame = shown, 1
            self._run_bytes = _SIZE * max(1, hz // _RUNS_A_SECOND)
        (pleth, infrared), conditions = _TRACES[hz], _CONDITIONS[voiding]
        reports: list[Report] = []
        at = 0
        while part := run[at : at + self._until_frame * _SIZE]:
            heights, at = part[_PLETH::_SIZE], at + len(part)
            counts = tuple([each or None for each in heights] if 0 in heights else heights)
            reports += (
                Samples(pleth, counts, conditions),
                Samples(infrared, struct.unpack("<" + _INFRARED * len(counts), part), conditions),
            )
            self._until_frame -= len(counts)
            if not self._until_frame:
                self._until_frame = hz
                reports.append(_frame(part[-_SIZE:], conditions))
        return reports


def _is_steady(run: bytes) -> bool:
    """Whether the packets follow each other and all show the same."""
    indexes = run[_INDEX::_SIZE]
    statuses = run[_STATUS::_SIZE].translate(_WITHOUT_BEAT)
    return (
        statuses[0] <= _KNOWN_BITS
        and statuses[1:] == statuses[:-1]
        and all(run[at + _SIZE :: _SIZE] == run[at:-_SIZE:_SIZE] for at in _SHOWN)
        and indexes[1:] == indexes[:-1].translate(_NEXT_INDEX)
    )


def _frame(packet: bytes, conditions: frozenset[str]) -> Frame:
    """With the averaged numbers. The instant ones beside them are left out."""
    status, spo2, rate, battery = packet[_STATUS], packet[_SPO2], packet[_RATE], packet[_BATTERY]
    return Frame(
        Module.OXIMETER,
        (
            Value("spo2", None if spo2 in (0, _NO_SPO2) else spo2),
            Value("pulse_rate", None if rate in (0, _NO_RATE) else rate),
            Value("perfusion_index", packet[_PERFUSION] / 10 or None, 1),
        ),
        frozenset((name, None) for name in conditions),
        {("battery_level", None): battery if battery <= 100 else None},
        unmapped=(f"status=0x{status:02X}",) if status & ~(_KNOWN_BITS | _BEAT) else (),
    )


def _packet(body: bytes) -> bytes:
    checked = (_MARK + body).ljust(_SIZE - 1, b"\0")
    return checked + bytes((sum(checked) & 0xFF,))


class BerryDevice(Dialogue):
    """One second a call, at the default 100 packets a second."""

    _HZ = 100

    def __init__(self) -> None:
        self._pulse = Pulse(self._HZ)
        self._index = 0

    def __call__(self, scene: Scene) -> bytes:
        spo2, rate = scene.whole("spo2", _NO_SPO2), min(scene.whole("pulse_rate", _NO_RATE), 255)
        index = scene.whole("perfusion_index", 0, 10)
        interval = 0 if rate == _NO_RATE else round(12_000 / rate)  # in 5 ms
        numbers = struct.pack("<4BH2B", spo2, spo2, rate, rate, interval, index, index)
        status = _NO_FINGER if scene.has("sensor_off") else 0
        packets = []
        for _ in range(self._HZ):
            height = self._pulse.sample(scene.values.get("pulse_rate"))
            head = bytes((self._index, status | (_BEAT if self._pulse.beat else 0)))
            samples = 0 if status else 50 + round(45 * height), 120_000 - round(2000 * height)
            packets.append(_packet(head + numbers + struct.pack("<Bi2B", *samples, 90, self._HZ)))
            self._index = _NEXT_INDEX[self._index]
        return b"".join(packets)

    def answer(self, data: bytes, scene: Scene) -> bytes:
        asked = (_VERSION_REQUESTS[byte] for byte in data if byte in _VERSION_REQUESTS)
        return b"".join(_packet(kind + b"1.0") for kind in asked)


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    BerryDecoder,
    BerryDevice,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "pleth", "pleth_ir", "signal_inadequate"),
        *("technical_alarms", "battery_level", *_VERSIONS.values()),
    ),
    checksummed=True,
)
