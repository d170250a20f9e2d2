"""A capture, played at the pace of its device."""

import asyncio
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import NoReturn

from gateway.config._addresses import FileAddress
from gateway.config._captures import Read, read_capture
from gateway.config._devices import Device
from gateway.links._link import Sink
from gateway.model._errors import UserError
from gateway.model._reports import Frame
from gateway.protocols._base import Decoder

_MAX_READ_BYTES = 4096


def _reads(reads: Iterable[Read], decoder: Decoder) -> Iterator[tuple[Read, bool]]:
    """The bytes in order, with whether a frame ended there.

    Cut exactly after each frame: the start of the next would be dropped during a long pause.
    """

    def ends_frame(data: bytes, characteristic: str | None = None) -> bool:
        reports = decoder.take(data, characteristic) + decoder.pause()
        return any(isinstance(report, Frame) for report in reports)

    pending = bytearray()
    for read in reads:
        if read.characteristic is not None:
            yield read, ends_frame(read.data, read.characteristic)
            continue
        for byte in read.data:
            pending.append(byte)
            if (framed := ends_frame(bytes((byte,)))) or len(pending) >= _MAX_READ_BYTES:
                yield Read(bytes(pending)), framed
                pending.clear()
    yield Read(bytes(pending)), False


async def serve_file(address: FileAddress, device: Device, sink: Sink) -> NoReturn:
    """Plays the file once unless told to loop: a reading played twice would be charted twice."""
    period_s = device.spec.playback_period_s / address.speed
    try:
        for lap in count() if address.loop else range(1):
            chunks = read_capture(address.path, device.profile.wire.text)
            first = next(chunks, Read(b""))
            if not lap:
                sink.connected(None)
            frames = 0
            for read, framed in _reads(chain([first], chunks), device.decoder()):
                sink.received(read.data, read.characteristic)
                frames += framed
                await asyncio.sleep(period_s if framed else 0)
            if not frames:
                break
    except UserError as error:
        raise OSError(str(error)) from None
    sink.disconnected("the file has ended")
    while True:
        await asyncio.Event().wait()
