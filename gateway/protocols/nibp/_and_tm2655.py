"""A&D TM-2655 and TM-2657: a record after each measurement, and its envelope if a host asks.

Frame: `16 16 01`, two address characters, `02`, fields that each end in `1E`, `03`, BCC.
The layout comes from public decoders and the records they quote, not from A&D.
"""

import re
from functools import reduce
from operator import xor

from gateway.model._metrics import Module
from gateway.model._reports import Age, Damage, Discarded, Report, Samples, Trace
from gateway.protocols._base import Protocol, Scene, device_clock
from gateway.protocols._binary import BinaryDecoder
from gateway.protocols._pulse import cuff_envelope
from gateway.protocols.nibp._results import nibp_frame
from gateway.protocols.nibp._simulated import failure_in

_START = b"\x16\x16\x01"
_ETX = 0x03
_MAX_FRAME_BYTES = 2048  # an envelope takes 8 bytes a heartbeat

_METRICS = ("nibp_systolic", "nibp_mean", "nibp_diastolic", "pulse_rate")
_TRACES = (
    Trace("envelope_pressure", None, 0, 999, normalized=False),
    Trace("envelope_amplitude", None, 0, 999, normalized=False),
)

_HEAD = r"..\x02[ -~]{6}\x1e(\d{10})\x1e"
_NUMBER = r"(?:\d{3}| \d\d|  \d)"
_FIELD = rf"({_NUMBER}|   )\x1e"
# By position, since two fields start with M: the mode and the mean pressure.
_RESULT = re.compile(
    rf"{_HEAD}RB\x1e[ -~]\x1eE([ -~]{{2}})\x1e"
    rf"S{_FIELD}M{_FIELD}D{_FIELD}P{_FIELD}((?:[ -~]*\x1e)*)"
)
# The one real envelope does not show whether its last beat has a separator after it.
_ENVELOPE = re.compile(rf"{_HEAD}RP\x1eN({_NUMBER})((?:\x1e{_NUMBER},{_NUMBER})*)\x1e?")
_BCC_ADVICE = (
    "the BCC rule is inferred, not documented; if every result fails it, "
    "set options.check_bcc = false in the profile or the [[device]] entry"
)


class AndTm2655Decoder(BinaryDecoder):
    def __init__(self, check_bcc: bool = True) -> None:
        super().__init__()
        self._check_bcc = check_bcc
        # These survive flush(): a monitor might send its last records again on a new connection.
        self._last_result = self._last_beats = ""
        self._fresh_stamp = ""  # of a good result that has just come, while its envelope has not

    def scan(self, data: bytes, reports: list[Report], ended: bool) -> int:
        at = 0
        while (start := data.find(_START, at)) >= 0:
            self._skipped += start - at
            end = data.find(_ETX, start, start + _MAX_FRAME_BYTES)
            restart = data.find(_START, start + 1, end if end >= 0 else start + _MAX_FRAME_BYTES)
            if restart >= 0 or (end < 0 and len(data) - start >= _MAX_FRAME_BYTES):
                self._skipped += 1
                at = start + 1
            elif end < 0 or end + 1 == len(data):
                return start
            else:
                reports += self.report_skipped() + self._parse(data[start : end + 2])
                # Rescan the BCC, uncounted: if it was lost, that byte begins the next frame.
                at, self._skipped = end + 1, -1
        kept = max(at, len(data) - len(_START) + 1)
        self._skipped += kept - at
        return kept

    def report_skipped(self) -> list[Report]:
        self._skipped = max(0, self._skipped)
        return super().report_skipped()

    def pause(self) -> list[Report]:
        """Unchecked, a frame need not wait for a BCC that may never come."""
        lacks_only_bcc = self._buffer.startswith(_START) and self._buffer[-1] == _ETX
        return self.feed(b"\0") if lacks_only_bcc and not self._check_bcc else []

    def flush(self) -> list[Report]:
        reports = self.pause() + super().flush()
        self._fresh_stamp = ""
        return reports

    def _parse(self, frame: bytes) -> list[Report]:
        if self._check_bcc and _bcc(frame[:-1]) != frame[-1]:
            return [Discarded(Damage.BAD_CHECKSUM, len(frame), _BCC_ADVICE)]
        body = frame[len(_START) : -2].decode("latin-1")
        if result := _RESULT.fullmatch(body):
            return self._result(result, len(frame))
        if envelope := _ENVELOPE.fullmatch(body):
            return self._envelope(envelope, len(frame))
        return [Discarded(Damage.MALFORMED, len(frame))]

    def _result(self, record: re.Match[str], size: int) -> list[Report]:
        if record[0] == self._last_result:
            return [Discarded(Damage.HISTORY, size, "the last result was sent again")]
        self._last_result = record[0]
        stamp, error, *texts, rest = record.groups()
        failed = error != "00"
        self._fresh_stamp = "" if failed else stamp
        frame = nibp_frame(
            # Numbers beside an error may be the previous result's.
            {
                metric: None if failed else int(text.strip() or 0) or None
                for metric, text in zip(_METRICS, texts, strict=True)
            },
            "measurement_failed" if failed else None,
            # The units of the inflation (I) and amplitude (L) fields are not known.
            extras=tuple(filter(None, (f"E{error}" if failed else "", *rest.split("\x1e")))),
        )
        frame.device_time = device_clock(*(int(stamp[n : n + 2]) for n in range(0, 10, 2)), 0)
        return [frame]

    def _envelope(self, record: re.Match[str], size: int) -> list[Report]:
        stamp, count, beats = record.groups()
        numbers = tuple(map(int, beats.replace(",", " ").replace("\x1e", " ").split()))
        if len(numbers) != 2 * int(count):
            return [Discarded(Damage.MALFORMED, size, "an envelope's count of beats is wrong")]
        if not numbers:
            return []
        # Without the time, which may be that of the request and not of the measurement.
        if beats == self._last_beats:
            return [Discarded(Damage.HISTORY, size, "the last envelope was sent again")]
        age = Age.LIVE if stamp == self._fresh_stamp else Age.UNKNOWN
        self._last_beats, self._fresh_stamp = beats, ""
        return [Samples(trace, numbers[n::2], age=age) for n, trace in enumerate(_TRACES)]


def _bcc(frame_to_etx: bytes) -> int:
    """XOR from 01 to 03 inclusive. Inferred from command frames: no recorded reply has its BCC."""
    return reduce(xor, frame_to_etx[2:])


def _record(scene: Scene, *fields: str) -> bytes:
    body = "".join(f"{field}\x1e" for field in ("TM2655", f"{scene.clock:%y%m%d%H%M}", *fields))
    frame = _START + b"00\x02" + body.encode() + b"\x03"
    return frame + bytes((_bcc(frame),))


def _simulated_beats(systolic: int, mean: int, diastolic: int, peak: int) -> list[str]:
    return [
        f"{pressure:3d},{peak * cuff_envelope(pressure, systolic, mean, diastolic):3.0f}"
        for pressure in range(systolic + 30, diastolic * 3 // 4, -3)
    ]


def encode(scene: Scene) -> bytes:
    failed = failure_in(scene) is not None
    peak = 100 + scene.clock.minute  # so that a new result never has the last one's envelope
    numbers = (
        tag + ("   " if failed else scene.number(metric, "3.0f", "   "))
        for tag, metric in zip("SMDP", _METRICS, strict=True)
    )
    result = _record(scene, "RB", "M", "E01" if failed else "E00", *numbers, "I17", f"L{peak}")
    systolic, mean, diastolic = (scene.whole(metric, 0) for metric in _METRICS[:3])
    if failed or not systolic > mean > diastolic > 0:
        return result
    beats = _simulated_beats(systolic, mean, diastolic, peak)
    return result + _record(scene, "RP", f"N{len(beats):3d}", *beats)


PROTOCOL = Protocol(
    (Module.NIBP,),
    AndTm2655Decoder,
    lambda **_: encode,
    gives=(*_METRICS, *(trace.metric for trace in _TRACES), "technical_alarms"),
    checksummed=True,
    options=("check_bcc",),
)
