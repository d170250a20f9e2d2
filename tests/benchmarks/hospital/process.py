"""A process under measurement, as Linux's /proc shows it."""

import asyncio
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import ROOT

_STOP_S = 60
_CONNECT_S = 120


class Process:
    def __init__(self, popen, log):
        self._popen = popen
        self._log = log
        self._folder = Path(f"/proc/{popen.pid}")

    def times_s(self):
        """CPU used by all its threads and by the first, and how long that waited for a core."""
        self.check()
        rows = [each.read_text().split() for each in self._folder.glob("task/*/schedstat")]
        first = (self._folder / "schedstat").read_text().split()
        return sum(int(row[0]) for row in rows) / 1e9, int(first[0]) / 1e9, int(first[1]) / 1e9

    def memory_mb(self, field="VmRSS"):
        self.check()
        return (
            int((self._folder / "status").read_text().split(f"{field}:")[1].split()[0]) / 976.5625
        )

    def written_bytes(self):
        return int((self._folder / "io").read_text().split("\nwrite_bytes:")[1].split()[0])

    def check(self):
        if self._popen.poll() is not None:
            raise SystemExit(f"it stopped early:\n{self._log.read_text()[-3000:]}")

    async def reach(self, beds):
        for _ in range(_CONNECT_S * 10):
            self.check()
            if beds.are_connected:
                return
            await asyncio.sleep(0.1)
        raise SystemExit(f"it did not connect to every bed in {_CONNECT_S} s")

    async def watch(self, seconds):
        """The span of time, and `times_s` as shares of it."""
        start_s, before = time.time(), self.times_s()
        await asyncio.sleep(seconds)
        end_s, after = time.time(), self.times_s()
        shares = ((a - b) / (end_s - start_s) for a, b in zip(after, before, strict=True))
        return (start_s, end_s), *shares

    async def stop(self):
        self._popen.terminate()
        await asyncio.to_thread(self._popen.wait, _STOP_S)


@contextmanager
def running(folder, module, *arguments):
    log, command = folder / "log", [sys.executable, "-m", module, *arguments]
    with log.open("w") as file, subprocess.Popen(command, cwd=ROOT, stderr=file) as popen:
        try:
            yield Process(popen, log)
        finally:
            popen.kill()
