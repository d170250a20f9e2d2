"""Nonin 1, from the SenSmart X-100M manual: a line a second with four rSO2 channels and a CRC."""

import re
from binascii import crc_hqx
from functools import lru_cache
from typing import NamedTuple

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Frame, Report, Status, Value
from gateway.protocols._base import Protocol, Scene, device_clock
from gateway.protocols._lines import LineDecoder
from gateway.protocols.nirs._channels import CHANNELS, InUse, shows

_ALARMS = {"HI": "rso2_high", "LOW": "rso2_low", "MAR": "rso2_marginal"}
_CHANNEL_FAULTS = {
    "SIG_QUAL_ALM": "low_signal_quality",
    "POD_COMM_ALM": "pod_disconnected",
    "SNS_FLT": "sensor_fault",
}
_DEVICE_FAULTS = {
    "LCD_FLT": "display_fault",
    "LOW_BATT": "battery_low",
    "CRIT_BATT": "battery_critical",
    "BATT_FLT": "battery_fault",
    "STK_KEY": "key_stuck",
    "SND_FLT": "sound_fault",
    "SND_ERR": "sound_fault",
    "EXT_MEM_ERR": "memory_fault",
}
_LIMITS = {"HI_LIM": "rso2_limit_high", "LOW_LIM": "rso2_limit_low"}
_SETTINGS = ("ALM", *_LIMITS, *_CHANNEL_FAULTS)
_PER_CHANNEL = ("rSO2", "HbI", *_SETTINGS)
_NO_INDEX = ("---",) * len(CHANNELS)
_KNOWN = {*_PER_CHANNEL, *_DEVICE_FAULTS, "AUC", "REF"}

_CHECKED = re.compile(r"(Ch1=.*CKSUM=)([0-9A-Fa-f]{4})[\s\0]*")
_HEAD = re.compile(
    r"Ch1=(...) Ch2=(...) Ch3=(...) Ch4=(...) ?([1-4&$* ]*)"
    r"\|(\d{4})-(\d\d)-(\d\d)T(\d\d):(\d\d):(\d\d)\|(.*)\\CKSUM=",
    re.ASCII,
)
_NUMBER = re.compile(r"\d{1,3}(\.\d)?", re.ASCII)


@lru_cache(maxsize=256)
def _number(text: str) -> float | None:
    if text == "OFF" or not text.strip("-."):
        return None
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    return float(text) if "." in text else int(text)


@lru_cache(maxsize=4096)
def _field(text: str) -> tuple[str, tuple[str, ...]]:
    key, _, items = text.partition("=")
    if key in _PER_CHANNEL and items.count(",") != len(CHANNELS) - 1:
        raise ValueError(text)
    return key, tuple(item.strip() for item in items.split(","))


class _Channel(NamedTuple):
    status: tuple[Status, ...]
    unmapped: tuple[str, ...]
    limits: tuple[tuple[FactKey, str], ...]


@lru_cache(maxsize=256)
def _channels(*settings: tuple[str, ...] | None) -> list[_Channel]:
    """From the fields of `_SETTINGS`, which seldom change."""
    channels = []
    for index, channel in enumerate(CHANNELS):
        column = {key: each[index] for key, each in zip(_SETTINGS, settings, strict=True) if each}
        conditions = [name for key, name in _CHANNEL_FAULTS.items() if column.get(key) == "1"]
        if (alarm := column.get("ALM", "OFF")) in _ALARMS:
            conditions.append(_ALARMS[alarm])
        channels.append(
            _Channel(
                tuple((name, channel) for name in conditions),
                () if alarm in ("OFF", *_ALARMS) else (f"ALM{channel}={alarm}",),
                tuple(((name, channel), column.get(key, "OFF")) for key, name in _LIMITS.items()),
            )
        )
    return channels


class Nonin1Decoder(LineDecoder):
    record_start = re.compile("Ch1=")

    def __init__(self) -> None:
        super().__init__()
        self._in_use = InUse()
        self._said: tuple[str, ...] = ()  # all of the last line but its time, and what that gave
        self._frame = Frame(Module.NIRS, ())

    def is_whole(self, line: str) -> bool:
        return bool(_CHECKED.fullmatch(line))

    def parse(self, line: str) -> list[Report]:
        checked = _CHECKED.fullmatch(line)
        if not checked:
            raise ValueError(line)
        if crc_hqx(checked[1].encode("latin-1"), 0) != int(checked[2], 16):
            return [Discarded(Damage.BAD_CHECKSUM, len(line))]
        head = _HEAD.fullmatch(checked[1])
        if not head:
            raise ValueError(line)
        if (said := head.group(1, 2, 3, 4, 5, 12)) != self._said:
            self._frame, self._said = self._read(*said), said
        last, clock = self._frame, device_clock(*map(int, head.group(6, 7, 8, 9, 10, 11)))
        status, unmapped, extras = last.status, last.unmapped, last.extras
        return [Frame(last.module, last.values, status, last.facts, clock, unmapped, extras)]

    def _read(self, *parts: str) -> Frame:
        *shown, marks, rest = parts
        fields = dict(map(_field, rest.replace("\\", "|").split("|")))
        if tuple(map(str.strip, shown)) != fields.get("rSO2"):
            raise ValueError(rest)

        values: list[Value] = []
        facts: dict[FactKey, FactValue] = {}
        unmapped: list[str] = []
        status: set[Status] = {
            (name, None) for key, name in _DEVICE_FAULTS.items() if fields.get(key) == ("1",)
        }
        states, indices = _channels(*map(fields.get, _SETTINGS)), fields.get("HbI", _NO_INDEX)
        for channel, state, saturation, index in zip(
            CHANNELS, states, fields["rSO2"], indices, strict=True
        ):
            status.update(state.status)
            unmapped += state.unmapped
            rso2 = Value("rso2", _number(saturation), 0, channel)
            if self._in_use.admits(rso2, has_sensor=bool(state.status)):
                values.append(rso2)
                for key, text in state.limits:
                    facts[key] = _number(text)
            hbi = Value("hemoglobin_index", _number(index), 1, channel)
            if self._in_use.admits(hbi):
                values.append(hbi)
        if "$" in marks:
            status.add(("battery_critical", None))
        if "&" in marks and all(name in _ALARMS.values() for name, _ in status):
            status.add(("equipment_alarm", None))
        extras = [f"{key}={','.join(items)}" for key, items in fields.items() if key not in _KNOWN]
        extras += ["*"] if "*" in marks else []
        return Frame(
            Module.NIRS, tuple(values), frozenset(status), facts, None, (*unmapped,), (*extras,)
        )


def encode(scene: Scene) -> bytes:
    def alarm(channel: str) -> str:
        return next((code for code, name in _ALARMS.items() if shows(scene, name, channel)), "OFF")

    rso2 = [scene.number(f"rso2/{channel}", "3.0f", "---") for channel in CHANNELS]
    lists = {
        "rSO2": rso2,
        "HbI": [scene.number(f"hemoglobin_index/{n}", "4.1f", "--.-") for n in CHANNELS],
        "AUC": ["   0"] * 4,
        "REF": [" 50"] * 4,
        "HI_LIM": ["OFF"] * 4,
        "LOW_LIM": [" 50"] * 4,
        "ALM": [f"{alarm(channel):>3}" for channel in CHANNELS],
    } | {
        key: [f"{shows(scene, name, channel):d}" for channel in CHANNELS]
        for key, name in _CHANNEL_FAULTS.items()
    }
    line = (
        "".join(f"Ch{channel}={text} " for channel, text in zip(CHANNELS, rso2, strict=True))
        + "".join(channel for channel in CHANNELS if alarm(channel) != "OFF")
        + f"|{scene.clock:%Y-%m-%dT%H:%M:%S}"
        + "".join(f"|{key}={','.join(items)}" for key, items in lists.items())
        + "".join(f"\\{key}={scene.has(name):d}" for key, name in _DEVICE_FAULTS.items())
        + "\\CKSUM="
    ).encode()
    return b"%b%04X\r\n" % (line, crc_hqx(line, 0))


PROTOCOL = Protocol(
    (Module.NIRS,),
    Nonin1Decoder,
    lambda: encode,
    gives=(
        *("rso2", "hemoglobin_index", "signal_inadequate"),
        *("rso2_limit_low", "rso2_limit_high", "technical_alarms"),
    ),
    text=True,
    checksummed=True,
    channels=CHANNELS,
)
