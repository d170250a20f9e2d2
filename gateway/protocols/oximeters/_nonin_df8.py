"""Nonin data format 8, from the 9560 technical specification: the display, once a second.

Four bytes, of which only the first has bit 7 set, and no checksum. A stray byte or a command reply
inside a frame would put the pulse rate in the place of SpO2, so a frame counts only when what
follows it, be it silence, shows that it was four bytes long.
"""

import re

from gateway.model._metrics import Module
from gateway.model._reports import Frame, Report
from gateway.protocols._base import Protocol, Scene, conditions_in
from gateway.protocols._binary import BinaryDecoder
from gateway.protocols.oximeters._nonin_common import NO_RATE, NO_SPO2, reply_size, values_of

_FRAME_BYTES = 4
_SYNC, _ARTIFACT = 0x80, 0x04
_FIRST_BITS = {
    0x20: "out_of_track",
    0x10: "low_perfusion",
    0x08: "marginal_perfusion",
    _ARTIFACT: "artifact",
}
_SMARTPOINT, _SENSOR_ALARM = 0x20, 0x08
_LAST_BITS = {_SENSOR_ALARM: "sensor_off", 0x01: "battery_low"}

# Neither the rest of a reply nor three bytes and its first are a frame, though they have the shape.
_REPLY = rb"(?:\xf2\x06|\xf3\x02|\xf4\x0b\x02|\xf4\x07\x05)"
_FRAME = rb"(?!%s)[\x80-\xff][\x00-\x7f]{3}(?!%s)" % (_REPLY, _REPLY)
_NEXT = rb"[\x80-\xff\x06\x15]|\x02[\xf2-\xf4]"
_IN_STEP = re.compile(rb"%s(?:%s|\Z)" % (_FRAME, _NEXT))
# Noise, and the device's other formats, hold many single frames but hardly three in a row.
_ANSWERED = rb"(?:%s[\x06\x15]?)" % _FRAME
_CUT = rb"[\x80-\xff][\x00-\x7f]{0,2}"
_BACK_IN_STEP = re.compile(rb"%s(?:%s{2}|(?:%s(?:%s)?)?\Z)" % (*[_ANSWERED] * 3, _CUT))


def _frame(data: bytes) -> Frame:
    first, rate, spo2, last = data
    # The display keeps its numbers for 10 s after the finger is gone.
    held = last & _SENSOR_ALARM
    return Frame(
        Module.OXIMETER,
        values_of(NO_SPO2, NO_RATE) if held else values_of(spo2, (first & 0x03) << 7 | rate),
        frozenset(conditions_in(first, _FIRST_BITS) | conditions_in(last, _LAST_BITS)),
    )


class NoninFormat8Decoder(BinaryDecoder):
    def __init__(self) -> None:
        super().__init__()
        self._in_step = True

    def start(self) -> list[Report]:
        self._in_step = False  # the device may still be sending another format
        return []

    def pause(self) -> list[Report]:
        reports: list[Report] = []
        self._buffer = self._buffer[self.scan(self._buffer, reports, True) :]
        return reports

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        at = 0
        while at < len(data):
            left = len(data) - at
            if size := reply_size(data, at):
                if size > left:
                    if not (ended and _BACK_IN_STEP.search(data, at + 2)):
                        break
                    size = 0  # a reply that was cut must not hide the frame behind it
            elif data[at] & _SYNC:
                needed = _FRAME_BYTES * (2 if self._in_step else 5)
                if left < (_FRAME_BYTES if ended else needed):
                    break
                if (_IN_STEP if self._in_step else _BACK_IN_STEP).match(data, at):
                    size, self._in_step = _FRAME_BYTES, True
                    reports += [*self.report_skipped(), _frame(data[at : at + size])]
            if not size:
                size, self._in_step = 1, False
                self._skipped += 1
            at += size
        return at


def encode(scene: Scene) -> bytes:
    high, low = divmod(scene.whole("pulse_rate", NO_RATE), 128)
    flags = scene.mask(_FIRST_BITS) | scene.mask({_ARTIFACT: "motion"})
    quality = _SMARTPOINT if "spo2" in scene.values and not flags else 0
    last = scene.mask(_LAST_BITS) | quality
    return bytes((_SYNC | flags | high, low, scene.whole("spo2", NO_SPO2), last))


PROTOCOL = Protocol(
    (Module.OXIMETER,),
    NoninFormat8Decoder,
    lambda: encode,
    gives=("spo2", "pulse_rate", "signal_inadequate", "technical_alarms"),
)
