"""Loopback servers that can go away and come back."""

import asyncio
import socket
from contextlib import suppress

HOST = "127.0.0.1"


def reserve_port():
    """Bound and not listening: a server can use the port, and nobody else is given it meanwhile."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    return holder


class Server:
    def __init__(self):
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]
        self.connections = {}  # the task that serves each writer
        self._listener = None

    async def serve(self, reader, writer):
        raise NotImplementedError

    async def start(self):
        self._listener = await asyncio.start_server(self._accept, HOST, self.port, limit=2**20)

    def stop(self):
        self._listener.close()
        for writer, task in self.connections.items():
            writer.transport.abort()
            task.cancel()
        self.connections.clear()

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        self.stop()
        self._holder.close()

    def _accept(self, reader, writer):
        self.connections[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader, writer):
        try:
            with suppress(ConnectionError, asyncio.IncompleteReadError):
                await self.serve(reader, writer)
        finally:
            self.connections.pop(writer, None)
            writer.close()
