"""A&D TM-2655 and TM-2657: a record after each measurement.

Frame: `16 16 01`, two address characters, `02`, fields that each end in `1E`, `03`, BCC.
The layout comes from public decoders and the records they quote, not from A&D.
"""

import re
from functools import reduce
from operator import xor

from gateway.model._metrics import Module
from gateway.model._reports import Damage, Discarded, Frame, Report, Value
from gateway.protocols._base import Decoder, Protocol, Scene, device_clock

_START = b"\x16\x16\x01"
_ETX = 0x03
_MAX_FRAME_BYTES = 2048  # an envelope takes 8 bytes a heartbeat

_FIELD = rb"([ \d]{2}\d|   )\x1e"
# By position, since two fields start with M: the mode and the mean pressure.
_RESULT = re.compile(
    rb"..\x02[ -~]{6}\x1e(\d{10})\x1eRB\x1e[ -~]\x1eE([ -~]{2})\x1e"
    rb"S%bM%bD%bP%b((?:[ -~]*\x1e)*)" % ((_FIELD,) * 4)
)
_ENVELOPE = re.compile(rb"..\x02[ -~]{6}\x1e\d{10}\x1eRP\x1e")
_BCC_ADVICE = (
    "the BCC rule is inferred, not documented; if every result fails it, "
    "set options.check_bcc = false in the profile or the [[device]] entry"
)


class AndTm2655Decoder(Decoder):
    def __init__(self, check_bcc: bool = True) -> None:
        self._check_bcc = check_bcc
        self._buffer = b""
        self._skipped = 0
        # Survives flush(): a monitor might send its last result again on a new connection.
        self._last_result = b""

    def feed(self, data: bytes) -> list[Report]:
        reports: list[Report] = []
        data, at = self._buffer + data, 0
        while (start := data.find(_START, at)) >= 0:
            self._skipped += start - at
            at = start
            end = data.find(_ETX, start, start + _MAX_FRAME_BYTES)
            restart = data.find(_START, start + 1, end if end >= 0 else start + _MAX_FRAME_BYTES)
            if restart >= 0 or (end < 0 and len(data) - start >= _MAX_FRAME_BYTES):
                self._skipped += 1
                at += 1
            elif end < 0 or end + 1 == len(data):
                break
            else:
                reports += self._report_skipped() + self._parse(data[start : end + 2])
                # Rescan the BCC: if it was lost, that byte begins the next frame.
                at, self._skipped = end + 1, -1
        else:
            kept = max(at, len(data) - len(_START) + 1)
            self._skipped += kept - at
            at = kept
        self._buffer = data[at:]
        return reports

    def pause(self) -> list[Report]:
        """Unchecked, a frame need not wait for a BCC that may never come."""
        lacks_only_bcc = self._buffer.startswith(_START) and self._buffer[-1] == _ETX
        return self.feed(b"\0") if lacks_only_bcc and not self._check_bcc else []

    def flush(self) -> list[Report]:
        reports = self.pause()
        self._skipped += len(self._buffer)
        self._buffer = b""
        return reports + self._report_skipped()

    def _report_skipped(self) -> list[Report]:
        skipped, self._skipped = self._skipped, 0
        return [Discarded(Damage.NO_SYNC, skipped)] if skipped > 0 else []

    def _parse(self, frame: bytes) -> list[Report]:
        if self._check_bcc and _bcc(frame[:-1]) != frame[-1]:
            return [Discarded(Damage.BAD_CHECKSUM, len(frame), _BCC_ADVICE)]
        body = frame[len(_START) : -2]
        if _ENVELOPE.match(body):
            return []
        result = _RESULT.fullmatch(body)
        if not result or any(b" " in field.lstrip() for field in result.groups()[2:6]):
            return [Discarded(Damage.MALFORMED, len(frame))]
        if body == self._last_result:
            return [Discarded(Damage.HISTORY, len(frame), "the last result was sent again")]
        self._last_result = body
        stamp, error, *numbers, rest = (field.decode() for field in result.groups())
        failed = error != "00"
        metrics = ("nibp_systolic", "nibp_mean", "nibp_diastolic", "pulse_rate")
        return [
            Frame(
                Module.NIBP,
                # Numbers beside an error may be the previous result's.
                tuple(
                    Value(metric, None if failed else int(text.strip() or 0) or None)
                    for metric, text in zip(metrics, numbers, strict=True)
                ),
                frozenset({("measurement_failed", None)} if failed else ()),
                device_time=device_clock(*(int(stamp[n : n + 2]) for n in range(0, 10, 2)), 0),
                # The units of the inflation (I) and amplitude (L) fields are not known.
                extras=tuple(filter(None, (f"E{error}" if failed else "", *rest.split("\x1e")))),
            )
        ]


def _bcc(frame_to_etx: bytes) -> int:
    """XOR from 01 to 03 inclusive. Inferred from command frames: no recorded reply has its BCC."""
    return reduce(xor, frame_to_etx[2:])


def encode(scene: Scene) -> bytes:
    fields = (
        "TM2655",
        f"{scene.clock:%y%m%d%H%M}",
        "RB",
        "M",
        "E01" if scene.has("measurement_failed") else "E00",
        "S" + scene.number("nibp_systolic", "3.0f", "   "),
        "M" + scene.number("nibp_mean", "3.0f", "   "),
        "D" + scene.number("nibp_diastolic", "3.0f", "   "),
        "P" + scene.number("pulse_rate", "3.0f", "   "),
        "I17",
        "L120",
    )
    frame = _START + b"00\x02" + "".join(f"{field}\x1e" for field in fields).encode() + b"\x03"
    return frame + bytes((_bcc(frame),))


PROTOCOL = Protocol(
    (Module.NIBP,),
    AndTm2655Decoder,
    lambda **_: encode,
    gives=("nibp_systolic", "nibp_diastolic", "nibp_mean", "pulse_rate", "technical_alarms"),
    checksummed=True,
    options=("check_bcc",),
)
