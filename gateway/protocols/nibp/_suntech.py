"""SunTech OEM modules (Advantage family): what the module answers to the host that drives it.

Packet: `3E`, the length of the whole, data, and a byte that brings the sum to zero. The length is
also the type. The layout comes from public decoders and their test vectors, not from SunTech.
"""

from struct import Struct

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Report
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._binary import PacketDecoder
from gateway.protocols.nibp._results import StickyDecoder, nibp_frame
from gateway.protocols.nibp._simulated import cuff_pressures, failure_in

_MARK = b"\x3e"
_SIZES = range(4, 68)
_CUFF = Struct("<H")
_METRICS = ("nibp_systolic", "nibp_diastolic", "pulse_rate", "nibp_mean")
_RESULT = Struct("<HH10xBxHB2x")  # the metrics, then the error code
_ACCEPTED, _DONE, _ABORTED = b"O", b"K", b"A"

_ABORTED_BY_USER = 86
_FAILURES = {
    3: None,  # pressure out of range
    _ABORTED_BY_USER: None,
    87: "cuff_loose",  # or leaking, or slow to inflate
    88: None,  # safety time-out
    89: "cuff_overpressure",
    90: None,  # power or hardware
    91: None,  # safety link or auto-zero
    97: None,  # transducer out of range
    99: None,  # calibration data
}

# Other commands are also accepted and done, but at once and with the cuff empty. So a measurement
# is known by a full cuff, or by a command that takes its time.
_INFLATED_MMHG = 20
_RISE_MMHG = 5  # more than a heartbeat adds
_LONG_COMMAND_S = 5.0
_LONG_COMMAND_POLLS = 4


class SunTechDecoder(StickyDecoder, PacketDecoder):
    mark = _MARK
    header_bytes = 2
    result_metrics = _METRICS
    _accepted_s: float | None

    def __init__(self) -> None:
        super().__init__()
        self._follow_afresh()

    def size(self, data: bytes, at: int) -> int:
        return data[at + 1] if data[at + 1] in _SIZES else 0

    def is_intact(self, packet: bytes) -> bool:
        return sum(packet) % 256 == 0

    def start(self) -> list[Report]:
        self._follow_afresh()
        return super().start()

    def tick(self, now_s: float) -> list[Report]:
        super().tick(now_s)
        if self._pending:
            if self._accepted_s is None:
                self._accepted_s = now_s
            elif now_s - self._accepted_s > _LONG_COMMAND_S:
                self._measuring()
        return []

    def parse(self, packet: bytes) -> list[Report]:
        data = packet[2:-1]
        reports: list[Report] = []
        if len(data) == 1:
            reports = self._reply(data)
        elif len(data) == _CUFF.size:
            reports = self._cuff(*_CUFF.unpack(data))
        elif len(data) == _RESULT.size:
            reports = self._result(*_RESULT.unpack(data))
        else:
            return [Discarded(Damage.UNSUPPORTED, len(packet))]
        return reports or [Facts({})]  # nothing new, but a sign that the line is read rightly

    def _follow_afresh(self, pending: bool = False) -> None:
        self._pending = pending  # a command was accepted that may yet prove to be a measurement
        self._accepted_s = None
        self._polls = 0
        self._done = False
        self._pressure_mmhg = 0

    def _measuring(self) -> None:
        self._results.measuring()
        self._pending = self._done = False

    def _reply(self, letter: bytes) -> list[Report]:
        if letter == _ACCEPTED:
            self._results.abandon()
            self._follow_afresh(pending=True)
        elif letter in (_DONE, _ABORTED):
            self._pending, self._done = False, True
        if letter == _ABORTED:
            return self._results.came_to_nothing(f"E{_ABORTED_BY_USER}")
        return []

    def _cuff(self, pressure_mmhg: int) -> list[Report]:
        emptying = self._done and pressure_mmhg <= self._pressure_mmhg + _RISE_MMHG
        self._pressure_mmhg = pressure_mmhg
        self._polls += self._pending
        inflated = pressure_mmhg >= _INFLATED_MMHG and not emptying
        if inflated or (self._pending and self._polls >= _LONG_COMMAND_POLLS):
            self._measuring()
        return [nibp_frame({"cuff_pressure": pressure_mmhg})] if self._results.awaited else []

    def _result(self, *fields: int) -> list[Report]:
        *numbers, error = fields
        if error:
            return self._results.failed(
                f"E{error}", _FAILURES.get(error), error in _FAILURES, self._done
            )
        return self._results.succeeded(tuple(numbers), ended=self._done)


def _packet(data: bytes) -> bytes:
    head = _MARK + bytes((len(data) + 3,)) + data
    return head + bytes((-sum(head) % 256,))


def encode(scene: Scene) -> bytes:
    """The answers to a host that starts a measurement, polls the cuff and reads the result."""
    error = 0
    if failure := failure_in(scene):
        error = next((code for code, name in _FAILURES.items() if name == failure), 88)
    result = _RESULT.pack(*(0 if error else scene.whole(metric, 0) for metric in _METRICS), error)
    return b"".join(
        map(_packet, (_ACCEPTED, *map(_CUFF.pack, cuff_pressures(scene)), _DONE, result))
    )


PROTOCOL = Protocol(
    (Module.NIBP,),
    SunTechDecoder,
    lambda: encode,
    gives=(*_METRICS, "cuff_pressure", "technical_alarms"),
    checksummed=True,
)
