"""A capture, played at the pace of its device."""

import asyncio
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import NoReturn

from gateway.config._addresses import FileAddress
from gateway.config._captures import read_capture
from gateway.config._site import Device
from gateway.links._link import Sink
from gateway.model._errors import UserError
from gateway.model._reports import Frame
from gateway.protocols._base import Decoder

_MAX_READ_BYTES = 4096


def _reads(chunks: Iterable[bytes], decoder: Decoder) -> Iterator[tuple[bytes, bool]]:
    """The bytes in order, with whether a frame ended there.

    Cut exactly after each frame: the start of the next would be dropped during a long pause.
    """
    pending = bytearray()
    for byte in chain.from_iterable(chunks):
        pending.append(byte)
        reports = decoder.feed(bytes((byte,))) + decoder.pause()
        framed = any(isinstance(report, Frame) for report in reports)
        if framed or len(pending) >= _MAX_READ_BYTES:
            yield bytes(pending), framed
            pending.clear()
    yield bytes(pending), False


async def serve_file(address: FileAddress, device: Device, sink: Sink) -> NoReturn:
    """Plays the file once unless told to loop: a reading played twice would be charted twice."""
    period_s = device.spec.playback_period_s / address.speed
    try:
        for lap in count() if address.loop else range(1):
            chunks = read_capture(address.path, device.profile.wire.text)
            first = next(chunks, b"")
            if not lap:
                sink.connected()
            frames = 0
            for data, framed in _reads(chain([first], chunks), device.decoder()):
                sink.received(data)
                frames += framed
                await asyncio.sleep(period_s if framed else 0)
            if not frames:
                break
    except UserError as error:
        raise OSError(str(error)) from None
    sink.disconnected("the file has ended")
    while True:
        await asyncio.Event().wait()
