"""The socket in the state folder by which commands reach a running gateway.

A request and its answer are one line of JSON each. Only the folder's owner can connect.
"""

import asyncio
import logging
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson

from gateway.model._errors import UserError, describe

_NAME = "control"
_MAX_ADDRESS_BYTES = 100  # sun_path
_PATIENCE_S = 60.0

Json = dict[str, Any]

log = logging.getLogger(__name__)


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    if len(os.fsencode(folder / _NAME)) <= _MAX_ADDRESS_BYTES:
        yield str(folder / _NAME)
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{handle}/{_NAME}"
    finally:
        os.close(handle)


@asynccontextmanager
async def serving(folder: Path, answer: Callable[[Json], Awaitable[Json]]) -> AsyncIterator[None]:
    """The caller holds the folder's lock."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, ValueError, asyncio.CancelledError):
            async with asyncio.timeout(_PATIENCE_S):
                try:
                    reply = {"result": await answer(orjson.loads(await reader.readline()))}
                except UserError as error:
                    reply = {"error": {"message": str(error)}}
                writer.write(orjson.dumps(reply) + b"\n")
                await writer.drain()
        writer.close()

    server = None
    try:
        with _address(folder) as address:
            server = await asyncio.start_unix_server(serve, address)
        (folder / _NAME).chmod(0o600)
    except OSError as error:  # readings matter more than commands
        log.error("commands cannot reach this gateway: %s: %s", folder / _NAME, describe(error))
    try:
        yield
    finally:
        if server:
            server.close()
        with suppress(OSError):
            (folder / _NAME).unlink()


def ask(folder: Path, request: Json) -> Json | None:
    """None if no gateway is running there."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_PATIENCE_S)
        try:
            with _address(folder) as address:
                connection.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except PermissionError:
            raise UserError(f"{folder}: run this as the user that the gateway runs as") from None
        try:
            connection.sendall(orjson.dumps(request) + b"\n")
            with connection.makefile("rb") as answers:
                reply = orjson.loads(answers.readline())
        except (OSError, ValueError):
            raise UserError("the gateway gave no answer, so this may or may not be done") from None
    if "error" in reply:
        raise UserError(reply["error"]["message"])
    result: Json = reply["result"]
    return result
