"""Berry PM6750: the blood pressure and oximetry of a multi-parameter module.

Packet: `55 AA`, a length, the type, data, and the complement of the sum from the length on. The
layout comes from the maker's demonstration program and one public decoder.
"""

import re

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Frame, Report, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._binary import PacketDecoder
from gateway.protocols.nibp._results import StickyDecoder, nibp_frame
from gateway.protocols.nibp._simulated import cuff_pressures, failure_in

_MARK = b"\x55\xaa"
_NIBP, _OXIMETRY = 0x03, 0x04
_DATA_BYTES = {_NIBP: 5, _OXIMETRY: 3}

_PRESSURES = ("nibp_systolic", "nibp_mean", "nibp_diastolic")
_MAX_PRESSURE_MMHG = 250
_CUFF_STEP_MMHG = 2
_CATEGORIES = {0: "adult", 1: "child", 2: "neonate"}
_FINISHED, _MEASURING, _ERROR = 0, 1, 6
_IDLE = (2, 9, 10)  # stopped, initialising, initialised
_FAILURES = {
    3: "cuff_overpressure",
    4: "cuff_loose",
    5: None,  # time-out
    _ERROR: None,
    7: "motion",  # "disturbance"
    8: None,  # out of range
}

_NO_SPO2, _NO_PULSE_RATE = 127, 255
_NO_FINGER, _SEARCHING = 2, 3
_SIGNAL = {1: "sensor_off", _NO_FINGER: "sensor_off", _SEARCHING: "pulse_search", 4: "no_signal"}

# Nearly all the traffic is waveforms, which are not read. A run of them is passed over unchecked:
# with no 55 inside, even a damaged one cannot hide the start of another packet.
_SHORT = b"|".join(b"\\x%02x[^\x03\x04\x55][^\x55]{%d}" % (n, n - 2) for n in range(4, 16))
_UNREAD_RUN = re.compile(b"(?:\x55\xaa(?:%b)){2,}" % _SHORT)


class BerryPm6750Decoder(StickyDecoder, PacketDecoder):
    mark = _MARK
    header_bytes = 3
    result_metrics = _PRESSURES

    def size(self, data: bytes, at: int) -> int:
        if run := _UNREAD_RUN.match(data, at):
            return run.end() - at
        return data[at + 2] + 2 if data[at + 2] >= 3 else 0

    def is_intact(self, packet: bytes) -> bool:
        is_run = len(packet) > packet[2] + 2
        return is_run or sum(packet[2:]) % 256 == 255

    def parse(self, packet: bytes) -> list[Report]:
        if (kind := packet[3]) not in _DATA_BYTES:
            return []
        if len(data := packet[4:-1]) != _DATA_BYTES[kind]:
            return [Discarded(Damage.MALFORMED, len(packet))]
        if kind == _OXIMETRY:
            return [_oximetry(*data)]
        category = Facts({("patient_category", None): _CATEGORIES.get(data[0] & 0x03)})
        return [category, *self._cuff(data[0] >> 2 & 0x0F, data[1], data[2:])]

    def _cuff(self, state: int, cuff_steps: int, pressures: bytes) -> list[Report]:
        if state == _MEASURING:
            self._results.measuring()
            return [nibp_frame({"cuff_pressure": cuff_steps * _CUFF_STEP_MMHG})]
        if state == _FINISHED:
            numbers = tuple(n if n <= _MAX_PRESSURE_MMHG else None for n in pressures)
            return self._results.succeeded(numbers)
        code = f"state={state}"
        if state in _IDLE:
            return self._results.came_to_nothing(code)
        return self._results.failed(code, _FAILURES.get(state), state in _FAILURES)


def _oximetry(status: int, spo2: int, pulse_rate: int) -> Frame:
    unknown = status and status not in _SIGNAL
    return Frame(
        Module.OXIMETER,
        (
            Value("spo2", None if spo2 in (0, _NO_SPO2) else spo2),
            Value("pulse_rate", None if pulse_rate in (0, _NO_PULSE_RATE) else pulse_rate),
        ),
        frozenset({(_SIGNAL.get(status, "device_doubt"), None)} if status else ()),
        unmapped=(f"status={status}",) if unknown else (),
    )


def _packet(kind: int, *data: int) -> bytes:
    body = bytes((len(data) + 3, kind, *data))
    return _MARK + body + bytes((~sum(body) & 0xFF,))


class BerryPm6750Encoder:
    """A second of oximetry, and of a cuff cycle whose outcome stays up until the next."""

    _CYCLE_S = 15

    def __init__(self) -> None:
        self._second = 0
        self._state, self._shown = _FINISHED, [0, 0, 0]

    def __call__(self, scene: Scene) -> bytes:
        signal = _NO_FINGER if scene.has("sensor_off") else _SEARCHING if scene.has("motion") else 0
        numbers = scene.whole("spo2", _NO_SPO2), scene.whole("pulse_rate", _NO_PULSE_RATE)
        return _packet(_OXIMETRY, signal, *numbers) + self._cuff(scene)

    def _cuff(self, scene: Scene) -> bytes:
        second, ramp = self._second, cuff_pressures(scene)
        self._second = (second + 1) % self._CYCLE_S
        if second < len(ramp):
            return _packet(_NIBP, _MEASURING << 2, ramp[second] // _CUFF_STEP_MMHG, 0, 0, 0)
        if second == len(ramp):
            if failure := failure_in(scene):
                self._state = next((n for n, name in _FAILURES.items() if name == failure), _ERROR)
            else:
                self._state = _FINISHED
                self._shown = [scene.whole(metric, 0) for metric in _PRESSURES]
        return _packet(_NIBP, self._state << 2, 0, *self._shown)


PROTOCOL = Protocol(
    (Module.OXIMETER, Module.NIBP),
    BerryPm6750Decoder,
    BerryPm6750Encoder,
    gives=(
        *("spo2", "pulse_rate", "signal_inadequate", *_PRESSURES, "cuff_pressure"),
        *("patient_category", "technical_alarms"),
    ),
    checksummed=True,
)
