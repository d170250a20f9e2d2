"""A simulated device on TCP: waiting for a gateway, or calling one."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import closing
from typing import NoReturn

from gateway.config._addresses import Endpoint
from gateway.model._errors import describe
from gateway.simulation._simulator import SimulatedDevice, perform_on_stream

_CALL_AGAIN_S = 1.0

log = logging.getLogger(__name__)


async def answer_calls(listener: socket.socket, switch_on: Callable[[], SimulatedDevice]) -> None:
    """Each connection gets a device of its own."""

    async def serve(connection: socket.socket) -> None:
        reader, writer = await asyncio.open_connection(sock=connection)
        with closing(writer):
            await perform_on_stream(switch_on(), reader, writer)

    listener.setblocking(False)
    async with asyncio.TaskGroup() as tasks:
        while True:
            connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            tasks.create_task(serve(connection))


async def keep_calling(gateway: Endpoint, switch_on: Callable[[], SimulatedDevice]) -> NoReturn:
    last_reason = None
    while True:
        try:
            reader, writer = await asyncio.open_connection(gateway.host, gateway.port)
            with closing(writer):
                await perform_on_stream(switch_on(), reader, writer)
            reason = "the gateway hung up"
        except OSError as error:
            reason = describe(error)
        if reason != last_reason:
            log.warning("%s:%d: %s; calling again each second", gateway.host, gateway.port, reason)
        last_reason = reason
        await asyncio.sleep(_CALL_AGAIN_S)
