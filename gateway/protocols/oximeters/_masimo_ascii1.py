"""Masimo ASCII 1: `MM/DD/YY hh:mm:ss`, then `KEY=value` pairs, once a second. No checksum."""

import re

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Frame, Report, Value
from gateway.protocols._base import Protocol, Scene, conditions_in, device_clock
from gateway.protocols._lines import LineDecoder

# From the Rad-8 operator's manual.
_EXC_BITS = {
    0x001: "sensor_disconnected",
    0x002: "sensor_fault",
    0x004: "low_perfusion",
    0x008: "pulse_search",
    0x010: "interference",
    0x020: "sensor_off",
    0x040: "ambient_light",
    0x080: "sensor_unrecognised",
    0x400: "low_signal_quality",
}
_EXC_SET_MODE = 0x800  # normal operation
_EXC_NO_SENSOR = 0x001 | 0x002 | 0x020 | 0x080
_EXC_KNOWN = sum(_EXC_BITS) | _EXC_SET_MODE

# Masimo does not publish these; an owner found them by experiment on a Rad-8.
_ALARM_BITS = {0x01: "spo2_high", 0x02: "spo2_low", 0x04: "pulse_rate_high", 0x08: "pulse_rate_low"}
_ALARM_BOTH_LOW = 0x02 | 0x08
_ALARM_ACTIVE = 0x10
_ALARM_MUTED = 0x20
_ALARM_KNOWN = sum(_ALARM_BITS) | _ALARM_ACTIVE | _ALARM_MUTED

_TIME = re.compile(r"(\d\d)/(\d\d)/(\d\d) (\d\d):(\d\d):(\d\d)", re.ASCII)
_PAIR = re.compile(r"([A-Za-z][A-Za-z0-9]*)=([!-<>-~]*)")
# With no checksum, fixed widths are what shows that a character was lost.
_FORMS = {
    "SN": re.compile(r"[0-9A-Za-z]{10}|-+"),
    "SPO2": re.compile(r"(\d{3}|---)%"),
    "BPM": re.compile(r"\d{3}|---"),
    "PI": re.compile(r"(\d\d\.\d\d|--\.--)%?"),
    "ALARM": re.compile(r"[0-9A-Fa-f]{4}([0-9A-Fa-f]{2})?"),
    "EXC": re.compile(r"[0-9A-Fa-f]{6,7}"),
}
_WHOLE_ENDING = re.compile(r"(ALARM=\w{4} EXC=\w{6}|EXC=\w{7}|EXC1=\w{8})\s*$")
_NONZERO = re.compile(r"[1-9A-F]")


def _pairs(text: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for token in text.split():
        pair = _PAIR.fullmatch(token)
        if not pair or pair[1] in pairs:
            raise ValueError(token)
        if pair[1] in _FORMS and not _FORMS[pair[1]].fullmatch(pair[2]):
            raise ValueError(token)
        pairs[pair[1]] = pair[2]
    if not pairs.keys() >= {"SPO2", "BPM", "EXC"}:
        raise ValueError(text)
    return pairs


def _whole_number(text: str) -> int | None:
    return None if text[0] == "-" else int(text.rstrip("%")) or None


class MasimoDecoder(LineDecoder):
    record_start = _TIME

    def __init__(self) -> None:
        super().__init__()
        self._alarm = "0"  # stands for a line without the key: damage must not end an alarm

    def is_whole(self, line: str) -> bool:
        return bool(_WHOLE_ENDING.search(line))

    def parse(self, line: str) -> list[Report]:
        if all(key in line for key in ("SpO2=", " PR=", "EXC=")):
            return [Discarded(Damage.HISTORY, len(line), "a trend download is not live data")]
        stamp = _TIME.match(line)
        if not stamp:
            raise ValueError(line)
        month, day, year, hour, minute, second = map(int, stamp.groups())
        pairs = _pairs(line[stamp.end() :].rstrip("\0"))

        values = [
            Value("spo2", _whole_number(pairs["SPO2"])),
            Value("pulse_rate", _whole_number(pairs["BPM"])),
        ]
        if index := pairs.get("PI", "").rstrip("%"):
            values.append(Value("perfusion_index", None if "-" in index else float(index), 2))

        self._alarm = pairs.get("ALARM", self._alarm)
        exc, alarm = int(pairs["EXC"], 16), int(self._alarm, 16)
        # A unit without a sensor raises both low alarms, which then say nothing of the patient.
        if exc & _EXC_NO_SENSOR and alarm & _ALARM_BOTH_LOW == _ALARM_BOTH_LOW:
            alarm &= ~_ALARM_BOTH_LOW
        facts: dict[FactKey, FactValue] = {}
        if pairs.get("SN", "-").strip("-"):
            facts["serial_number", None] = pairs["SN"]
        elif "SN" in pairs:
            facts["serial_number", None] = None
        if "ALARM" in pairs:
            facts["alarm_inactivation", None] = "audio_off" if alarm & _ALARM_MUTED else "enabled"
        unknown_bits = (("EXC", exc & ~_EXC_KNOWN), ("ALARM", alarm & ~_ALARM_KNOWN))
        return [
            Frame(
                Module.OXIMETER,
                tuple(values),
                frozenset(conditions_in(exc, _EXC_BITS) | conditions_in(alarm, _ALARM_BITS)),
                facts,
                device_clock(year, month, day, hour, minute, second),
                unmapped=tuple(f"{key}={bits:X}" for key, bits in unknown_bits if bits),
                extras=tuple(
                    f"{key}={text}"
                    for key, text in pairs.items()
                    if key not in _FORMS and _NONZERO.search(text)
                ),
            )
        ]


def encode(scene: Scene) -> bytes:
    alarm = scene.mask(_ALARM_BITS)
    return (
        f"{scene.clock:%m/%d/%y %H:%M:%S} SN={scene.serial_number:010d}"
        f" SPO2={scene.number('spo2', '03.0f', '---')}%"
        f" BPM={scene.number('pulse_rate', '03.0f', '---')}"
        f" PI={scene.number('perfusion_index', '05.2f', '--.--')}%"
        " SPCO=--.-% SPMET=--.-% DESAT=-- PIDELTA=+--"
        f" ALARM={alarm and alarm | _ALARM_ACTIVE:04X}"
        f" EXC={scene.mask(_EXC_BITS) | _EXC_SET_MODE:06X}\r\n"
    ).encode()


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    MasimoDecoder,
    lambda: encode,
    gives=(
        *("spo2", "pulse_rate", "perfusion_index", "signal_inadequate"),
        *("serial_number", "alarm_inactivation", "technical_alarms"),
    ),
    text=True,
)
