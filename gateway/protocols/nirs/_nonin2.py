"""Nonin 2, from the SenSmart X-100M manual: channel 1, channel 2, their average, and a 0."""

import re

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Frame, Report, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._lines import LineDecoder
from gateway.protocols.nirs._channels import CHANNELS, InUse

_CHANNELS = CHANNELS[:2]
_MISSING = -1
_LINE = re.compile(r"\0*" + r" *(-1|100|0?\d?\d) *," * 3 + r" *0[ \0]*", re.ASCII)


class Nonin2Decoder(LineDecoder):
    record_start = re.compile("^")  # a line has no mark but the end of the one before

    def __init__(self) -> None:
        super().__init__()
        self._in_use = InUse()
        self._after_record = False

    def is_whole(self, line: str) -> bool:
        return bool(_LINE.fullmatch(line))

    def flush(self) -> list[Report]:
        reports = super().flush()
        self._after_record = False
        return reports

    def parse(self, line: str) -> list[Report]:
        columns = _LINE.fullmatch(line)
        after_record, self._after_record = self._after_record, bool(columns)
        if not columns:
            raise ValueError(line)
        first, second, average = map(int, columns.groups())
        if _MISSING not in (first, second):
            # The only check that the line has. How the average is rounded is not documented.
            if average == _MISSING or abs(first + second - 2 * average) > 2:
                raise ValueError(line)
        elif 0 <= first < 10 and not after_record:  # it may be the tail of "68" or "-1"
            return [Discarded(Damage.INCOMPLETE, len(line), "a line may have lost its start")]
        values = (
            Value("rso2", None if number == _MISSING else number, 0, channel)
            for channel, number in zip(_CHANNELS, (first, second), strict=True)
        )
        return [Frame(Module.NIRS, tuple(filter(self._in_use.admits, values)))]


def encode(scene: Scene) -> bytes:
    first, second = (scene.whole(f"rso2/{channel}", _MISSING) for channel in _CHANNELS)
    average = _MISSING if _MISSING in (first, second) else (first + second) // 2
    return b"%d,%d,%d,0\r\n" % (first, second, average)


PROTOCOL = Protocol(
    (Module.NIRS,), Nonin2Decoder, lambda: encode, gives=("rso2",), text=True, channels=_CHANNELS
)
