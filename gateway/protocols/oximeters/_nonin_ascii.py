"""Nonin's real-time ASCII output: `SPO2=XXX HR=YYY` once a second. No status and no checksum."""

import re

from gateway.model._metrics import Module
from gateway.model._reports import Frame, Report, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._lines import LineDecoder

_WIDTH = 3
_START = r"(?:\d\d:\d\d:\d\d +)?SPO2="  # some models print the time of day first
_NUMBER = r"(---|\d{3}|[ \d]?\d\d|  \d|[1-9])"
_LINE = re.compile(rf"{_START}{_NUMBER} +HR={_NUMBER}( +F)? *(\*)?[ \0]*", re.ASCII)


def _number(text: str) -> int | None:
    return None if text == "---" else int(text) or None


class NoninAsciiDecoder(LineDecoder):
    record_start = re.compile(_START, re.ASCII)

    def __init__(self) -> None:
        super().__init__()
        self._padded = False

    def start(self) -> list[Report]:
        self._padded = False
        return []

    def is_whole(self, line: str) -> bool:
        record = _LINE.fullmatch(line)
        return bool(record and len(record[2]) == _WIDTH)

    def parse(self, line: str) -> list[Report]:
        if not (record := _LINE.fullmatch(line)):
            raise ValueError(line)
        spo2, rate, fast, marker = record.groups()
        # The manuals do not say how numbers are padded. Where they are, a short one lost a digit.
        padded = self._padded or spo2[0] in " 0" or rate[0] in " 0"
        if padded and not len(spo2) == len(rate) == _WIDTH:
            raise ValueError(line)
        self._padded = padded
        return [
            Frame(
                Module.OXIMETER,
                (Value("spo2", _number(spo2)), Value("pulse_rate", _number(rate))),
                facts={("averaging_time", None): "fast" if fast else None},
                extras=("event_marker",) if marker else (),
            )
        ]


def encode(scene: Scene) -> bytes:
    spo2, rate = (scene.number(metric, "3.0f", "---") for metric in ("spo2", "pulse_rate"))
    return f"SPO2={spo2} HR={rate}\r\n".encode()


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    NoninAsciiDecoder,
    lambda: encode,
    gives=("spo2", "pulse_rate", "averaging_time"),
    text=True,
)
