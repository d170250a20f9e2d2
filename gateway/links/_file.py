"""A capture, played at the pace of its device, or a recording, played with its own timing."""

import asyncio
import re
from collections.abc import Iterable, Iterator
from typing import NoReturn

from gateway.config._addresses import FileAddress
from gateway.config._captures import Capture, Read, open_capture
from gateway.config._devices import Device
from gateway.config._recordings import Entry, Kind
from gateway.config._timeline import Timeline
from gateway.links._link import DeadEnd, Sink
from gateway.model._errors import UserError
from gateway.model._reports import Frame
from gateway.protocols._base import Decoder

FILE_ENDED = "the file has ended"

_MAX_READ_BYTES = 4096
_SAMPLES_EVERY_S = 0.1
_BYTE = re.compile(rb".", re.DOTALL)
_LINE = re.compile(rb"[^\r\n]{1,4096}[\r\n]?|[\r\n]")


def _reads(
    reads: Iterable[Read], decoder: Decoder, period_s: float = 1.0, text: bool = False
) -> Iterator[tuple[Read, float]]:
    """The bytes in order, with when they are due.

    Cut exactly after each frame: the start of the next would be dropped during a long pause.
    """
    timeline = Timeline(period_s, follows_device_clock=False)
    pending, cut_s, framed = bytearray(), 0.0, False

    def is_due(data: bytes, characteristic: str | None = None) -> bool:
        nonlocal framed
        ends_frame = False
        for report in decoder.take(data, characteristic) + decoder.pause():
            timeline.advance(report)
            ends_frame |= isinstance(report, Frame)
        framed |= ends_frame
        return ends_frame or timeline.elapsed_s - cut_s >= _SAMPLES_EVERY_S

    for read in reads:
        if read.characteristic is not None:
            is_due(read.data, read.characteristic)
            yield read, timeline.elapsed_s
            continue
        for piece in (_LINE if text else _BYTE).findall(read.data):
            pending += piece
            if is_due(piece) or len(pending) >= _MAX_READ_BYTES:
                cut_s = timeline.elapsed_s
                yield Read(bytes(pending)), cut_s
                pending.clear()
    yield Read(bytes(pending)), timeline.elapsed_s
    if framed:  # the last frame lasts as long as the others
        yield Read(b""), timeline.elapsed_s + period_s


def _entries(capture: Capture, device: Device) -> Iterator[Entry]:
    if capture.recording:
        yield from capture.recording
        return
    text = device.profile.wire.text
    reads = _reads(capture.reads(text), device.decoder(), device.spec.playback_period_s, text)
    for read, due_s in reads:
        yield Entry(due_s, Kind.RECEIVED, read.data, read.characteristic)


class _Player:
    def __init__(self, sink: Sink, speed: float) -> None:
        self._sink = sink
        self._speed = speed
        self._up = False

    async def play(self, entries: Iterable[Entry]) -> float:
        """Returns how long they last."""
        clock = asyncio.get_running_loop().time
        started_s, elapsed_s = clock(), 0.0
        for entry in entries:
            elapsed_s = entry.elapsed_s
            await asyncio.sleep(started_s + elapsed_s / self._speed - clock())
            if entry.kind is Kind.DOWN:
                self._up = False
                self._sink.disconnected(entry.reason)
            elif entry.kind is Kind.UP or (entry.kind is Kind.RECEIVED and not self._up):
                if self._up:
                    self._sink.disconnected("the recording begins again")
                self._up = True
                self._sink.connected(DeadEnd() if entry.kind is Kind.UP else None)
            if entry.kind is Kind.RECEIVED and (entry.data or entry.characteristic):
                self._sink.received(entry.data, entry.characteristic)
        return elapsed_s


async def serve_file(address: FileAddress, device: Device, sink: Sink) -> NoReturn:
    """Plays the file once unless told to loop: a reading played twice would be charted twice."""
    player, opened, reason = _Player(sink, address.speed), False, FILE_ENDED
    try:
        while True:
            with open_capture(address.path) as capture:
                opened = True
                lasted_s = await player.play(_entries(capture, device))
            if not (address.loop and lasted_s):
                break
    except (UserError, OSError) as error:
        if not opened:
            raise OSError(str(error)) from None
        reason = str(error)  # another try would play the good part again
    sink.disconnected(reason)
    while True:
        await asyncio.Event().wait()
