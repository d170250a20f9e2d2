"""An MLLP receiver that answers as a test tells it to."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager

from gateway.demo._loopback import serving
from tests.support import wire
from tests.support.bedside import Bedside
from tests.support.receivers import HOST


def ack(code, message_id, tail=""):
    return f"\x0bMSH|^~\\&|||||||ACK||P|2.3\rMSA|{code}|{message_id}{tail}\r\x1c\r".encode()


def id_of(frame):
    return frame.split(b"|")[9].decode()


def readings(count=2, **keys):
    bed = Bedside(**keys)
    return [bed.send(wire.masimo(f"09{n % 10}"))[-1] for n in range(count)]


@asynccontextmanager
async def scripted(answer, hang_up=False):
    """`answer` gives bytes to write or things to await, from an id and how often it has come."""
    received, times = [], Counter()

    async def serve(reader, writer):
        while True:
            received.append(frame := await reader.readuntil(b"\x1c\r"))
            times[frame] += 1
            for piece in answer(id_of(frame), times[frame]):
                if isinstance(piece, bytes):
                    writer.write(piece)
                    await asyncio.sleep(0.002)
                else:
                    await piece
            if hang_up:
                return

    async with serving(serve) as port:
        yield f"mllp://{HOST}:{port}", received
