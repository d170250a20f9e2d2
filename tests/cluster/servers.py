"""nats-server on loopback, and a cable to it that a test can cut."""

import asyncio
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

from tests.faults.ports import HOST, Server, reserve_port
from tests.support.needs import program


class Node:
    def __init__(self, folder, port, config):
        self.port, self.url = port, f"nats://{HOST}:{port}"
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)
        self._config, self.log = folder / "nats.conf", folder / "nats.log"
        self._config.write_text(config)

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [program("nats-server"), "-c", self._config], stderr=log
            )
        while True:
            assert self.process.poll() is None, self.log.read_text()
            with suppress(ConnectionError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.02)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@contextmanager
def nodes(folder, count, settings=""):
    with ExitStack() as stack:
        ports = [stack.enter_context(reserve_port()).getsockname()[1] for _ in range(2 * count)]
        routes = ", ".join(f'"nats://{HOST}:{port}"' for port in ports[count:])
        started = []
        for number, (port, route) in enumerate(zip(ports, ports[count:], strict=False)):
            home = folder / f"node-{number}"
            config = (
                f'server_name: {home.name}\nlisten: "{HOST}:{port}"\n'
                f'jetstream {{ store_dir: "{home}", max_file_store: 100GB }}\n{settings}\n'
            )
            if count > 1:
                config += f'cluster {{ name: test, listen: "{HOST}:{route}", routes: [{routes}] }}'
            started.append(Node(home, port, config))
            stack.callback(started[-1].kill)
            started[-1].start()
        yield started


class Cable(Server):
    def __init__(self, node):
        super().__init__()
        self.url = f"nats://{HOST}:{self.port}"
        self._node = node

    async def serve(self, reader, writer):
        async def copy(source, target):
            with suppress(ConnectionError):
                while data := await source.read(2**16):
                    target.write(data)
            target.close()

        far_reader, far_writer = await asyncio.open_connection(HOST, self._node.port)
        try:
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        finally:
            far_writer.close()
