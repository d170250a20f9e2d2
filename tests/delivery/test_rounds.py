"""A ward with so many sockets that they are read in rounds."""

import asyncio
import socket
import struct
from contextlib import AsyncExitStack

import pytest

from gateway.config._addresses import Endpoint
from gateway.demo._loopback import serving
from gateway.links import _rounds
from gateway.links._tcp import serve_stream
from tests.support.receivers import HOST, until

COUNT = _rounds.MANY + 10
DATA = bytes(range(256)) * 40  # more than one read


@pytest.mark.parametrize("in_rounds", [True, False] if _rounds.IS_POSSIBLE else [False])
async def test_every_byte_arrives_and_each_link_ends_for_its_own_reason(monkeypatch, in_rounds):
    monkeypatch.setattr(_rounds, "IS_POSSIBLE", in_rounds)
    devices, heard, links, logged = [], [], [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: logged.append(context))
    done = asyncio.Event()

    async def device(_, writer):
        devices.append(writer)
        await done.wait()

    def opened(stream):
        heard.append(mine := bytearray())
        stream.deliver = mine.extend if len(heard) > 1 else lambda _: 1 / 0

    async with AsyncExitStack() as stack:
        endpoint = Endpoint("tcp", HOST, await stack.enter_async_context(serving(device)))
        stack.callback(done.set)
        for count in range(1, COUNT + 1):
            links.append(asyncio.create_task(serve_stream(endpoint, opened)))
            await until(lambda count=count: len(heard) == len(devices) == count)
        for turn in (1, 2):  # the second after the rounds have come to rest
            for writer in devices[turn - 1 :]:
                writer.write(DATA)
            await until(lambda turn=turn: all(each == DATA * turn for each in heard[1:]))
            await asyncio.sleep(0.05)
        reset = struct.pack("ii", 1, 0)
        devices[1].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset)
        for writer in devices[1:]:
            writer.close()
        reasons = await asyncio.gather(*links)
    assert reasons[:2] == ["division by zero", "Connection reset by peer"]
    assert set(reasons[2:]) == {"the device hung up"}
    assert [type(each["exception"]) for each in logged] == [ZeroDivisionError]
    assert asyncio.get_running_loop() not in _rounds.Rounds._of_loop
