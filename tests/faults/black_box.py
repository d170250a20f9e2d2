"""The gateway from outside: its process, its commands and its journal's file."""

import asyncio
import json
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from tests.support.running import COMMAND, toml


def numbers_in(body):
    """The device's own values in a stored group of readings, by metric."""
    events = json.loads(body)[1]
    return {each[0]: each[1] for each in events if each[1] is not None and each[7] == "device"}


class BlackBox:
    def __init__(self, folder, devices, destinations, more="", name="icu"):
        self.config, self.log = folder / "site.toml", folder / "gateway.log"
        self.config.write_text(toml(devices, destinations, name) + more)
        self.journal = folder / "state/journal.sqlite3"
        self.process = None

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()

    async def start(self):
        with self.log.open("ab") as log:
            command = (*COMMAND, "run", self.config)
            self.process = await asyncio.create_subprocess_exec(*command, stderr=log)

    def is_alive(self):
        """Raises, since nothing here gives it a reason to end."""
        assert self.process.returncode is None, f"it ended: {self.log.read_text()[-2000:]}"
        return True

    async def kill(self):
        self.is_alive()
        self.process.kill()
        await self.process.wait()

    async def stop(self):
        self.is_alive()
        self.process.terminate()
        assert await self.process.wait() == 0, self.log.read_text()[-2000:]

    async def ask(self, *words):
        command = (*COMMAND, *words, self.config, "--json")
        child = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        return json.loads((await child.communicate())[0] or "null")

    def reading_journal(self):
        return closing(sqlite3.connect(f"{self.journal.as_uri()}?mode=ro", uri=True))

    def memory_mb(self, field):
        """VmRSS is what is resident, and VmHWM its peak. Linux only."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) / 1024

    def cpu_s(self):
        """User and system time: fields 14 and 15 in proc_pid_stat(5). Linux only."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
