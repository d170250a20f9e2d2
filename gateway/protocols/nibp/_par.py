"""PAR NIBP2010 and NIBP2020 UP: what the module answers to the host that drives it.

Frame: `02` text `03 0D`, or `FD` text `FE 0D` between binary oximeter packets on the board with
SpO2. The layout comes from public decoders and the frames they quote, not from PAR.
"""

import re

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Facts, Report
from gateway.protocols._base import Protocol, Scene
from gateway.protocols.nibp._results import StickyDecoder, nibp_frame
from gateway.protocols.nibp._simulated import cuff_pressures, failure_in

_METRICS = ("nibp_systolic", "nibp_diastolic", "nibp_mean", "pulse_rate")
_CATEGORIES = {"0": "adult", "1": "neonate"}

_STANDBY, _ERROR, _MEASURING, _CYCLE = "1", "2", "3", "6"
_RESTARTING = ("0", "5")
_SERVICE = ("4", "7")  # manometer, leak test
_ON_PATIENT = (_MEASURING, "8", "9")  # or inflating, or holding
_WRONG_CUFF = ("1", "2")

_GOOD = ("M00", "M03")
_NOT_OF_A_MEASUREMENT = ("M02", "M14", "M--", "M  ")  # invalid command, leak test failed, none
_FAILURES = {
    "M06": "cuff_loose",
    "M07": "cuff_leak",
    "M08": None,  # pneumatic fault
    "M09": None,  # too few oscillations in the time allowed
    "M10": None,  # values out of range
    "M11": "motion",
    "M12": "cuff_overpressure",
    "M13": None,  # amplitudes saturated
    "M15": None,  # system error
}

_END_OF_CUFF = "999"
_CUFF = re.compile(r"(\d{3})C(\d)S(\d)")
_NUMBER = r"(\d{3}|[- ]{3})"
_STATUS = re.compile(
    rf"S(\d);A(\d);C(\d\d|--|  );(M\d\d|M--|M  );P{_NUMBER * 3};R{_NUMBER};T[-\d ]{{4}};;.."
)
_STATUS_LENGTH = 39

_PACKET_MARK = b"\x55\xaa"
_ANY_LENGTH = b"|".join(b"\\x%02x.{%d}" % (length, length - 1) for length in range(1, 256))
# An oximeter packet's checksum is not known, so its length is believed only if a start follows.
_TOKEN = re.compile(
    rb"(?:\x55\xaa(?:%b)(?=[\x55\xfd\x02]))+|\r|\x02([ -~]{0,64})\x03|\xfd([ -~]{0,64})\xfe"
    % _ANY_LENGTH,
    re.DOTALL,
)
_UNFINISHED = re.compile(rb"[\x02\xfd][ -~]{0,64}|\x55\xaa?")
_NEXT_START = re.compile(rb"[\x02\xfd\x55]|\Z")


def _checksum(text: str) -> str:
    return f"{sum(text.encode()) % 256:02X}"


def _number(text: str) -> int | None:
    return int(text) if text.isdigit() else None


class ParDecoder(StickyDecoder):
    result_metrics = _METRICS

    def __init__(self) -> None:
        super().__init__()
        self._cuff_at_work = False
        self._mismatch: str | None = None

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        at, end = 0, len(data)
        while at < end:
            if token := _TOKEN.match(data, at):
                if token.lastindex:
                    reports += self.report_skipped() + self._parse(token[token.lastindex].decode())
                at = token.end()
                continue
            is_packet = at + 2 < end and data.startswith(_PACKET_MARK, at)
            packet_end = at + data[at + 2] + 2 if is_packet else 0
            if not ended and (packet_end >= end or _UNFINISHED.fullmatch(data, at)):
                break
            if packet_end == end:
                return end
            following = _NEXT_START.search(data, at + 1)
            assert following
            self._skipped += following.start() - at
            at = following.start()
        return at

    def _parse(self, text: str) -> list[Report]:
        if text == _END_OF_CUFF:
            self._cuff_at_work = False
            return [Facts({})]  # nothing to publish, but a sign that the line is read rightly
        if cuff := _CUFF.fullmatch(text):
            return self._cuff(*cuff.groups())
        size = len(text) + 2
        if len(text) == _STATUS_LENGTH and _checksum(text[:-2]) != text[-2:].upper():
            return [Discarded(Damage.BAD_CHECKSUM, size)]
        if not (status := _STATUS.fullmatch(text)):
            return [Discarded(Damage.MALFORMED, size)]
        state, category, cycle_min, message, *fields = status.groups()
        facts: dict[FactKey, FactValue] = {
            ("patient_category", None): _CATEGORIES.get(category),
            ("nibp_interval", None): 60 * (_number(cycle_min) or 0) or None,
        }
        return [Facts(facts), *self._outcome(state, message, tuple(map(_number, fields)))]

    def _cuff(self, pressure: str, caution: str, state: str) -> list[Report]:
        self._follow(state)
        if state not in _ON_PATIENT:
            return [Facts({})]
        self._cuff_at_work = True
        self._mismatch = "cuff_mismatch" if caution in _WRONG_CUFF else None
        unmapped = () if caution == "0" or self._mismatch else (f"C{caution}",)
        return [nibp_frame({"cuff_pressure": int(pressure)}, self._mismatch, unmapped=unmapped)]

    def _follow(self, state: str) -> None:
        if state == _MEASURING:
            if not self._results.awaited:
                self._mismatch = None
            self._results.measuring()
        elif state in _SERVICE:
            self._results.abandon()

    def _outcome(self, state: str, message: str, fields: tuple[int | None, ...]) -> list[Report]:
        if state in _RESTARTING:  # its power-up message looks like a failure
            return self._results.came_to_nothing(message)
        if state not in (_STANDBY, _ERROR, _CYCLE):
            self._follow(state)
            return []
        # Whether "cycle" is ever shown during a measurement is not known.
        ended = state != _CYCLE or not self._cuff_at_work
        if message in _NOT_OF_A_MEASUREMENT:
            return self._results.came_to_nothing(message)
        if message in _GOOD and state != _ERROR:
            return self._results.succeeded(fields, self._mismatch, ended)
        return self._results.failed(message, _FAILURES.get(message), message in _FAILURES, ended)


class ParEncoder:
    """A whole measurement, then the answer to the host's request for its result."""

    def __init__(self, spo2_board: bool = False) -> None:
        # An oximeter packet's content is not documented; this one holds the two frame marks.
        packet = _PACKET_MARK + b"\x03\xfd\xfe"
        self._layout = packet + b"\xfd%b\xfe\r" if spo2_board else b"\x02%b\x03\r"
        self._shown = ["---"] * len(_METRICS)

    def __call__(self, scene: Scene) -> bytes:
        state, message = _STANDBY, _GOOD[0]
        if failure := failure_in(scene):
            state = _ERROR
            message = next((code for code, name in _FAILURES.items() if name == failure), "M09")
        else:
            self._shown = [scene.number(metric, "03.0f", "---") for metric in _METRICS]
        status = "S{};A0;C00;{};P{}{}{};R{};T    ;;".format(state, message, *self._shown)
        texts = [f"{pressure:03d}C0S{_MEASURING}" for pressure in cuff_pressures(scene)]
        texts += [_END_OF_CUFF, status + _checksum(status)]
        return b"".join(self._layout % text.encode() for text in texts)


PROTOCOL = Protocol(
    (Module.NIBP,),
    lambda **_: ParDecoder(),
    ParEncoder,
    gives=(*_METRICS, "cuff_pressure", "patient_category", "nibp_interval", "technical_alarms"),
    checksummed=True,
    options=("spo2_board",),
)
