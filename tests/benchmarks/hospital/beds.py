"""The beds: what their devices send, and a process that sends it and notes when."""

import multiprocessing
import resource
import socket
import time
from array import array
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from heapq import heapify, heapreplace

from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.support.receivers import HOST
from tests.support.wire import PROFILES

OXIMETER, NIRS, NIBP = "nonin-df2", "nonin-x100m", "and-tm2655"
PERIODS_S = {OXIMETER: 1 / 3, NIRS: 1.0, NIBP: 60.0}
PACKET_SAMPLES = 25

_FRAME_BYTES = 5
_SCENARIO_S = 44  # after which `steady` comes round again
_NAP_S = 0.002
_SCATTER = 0.618034  # spreads the devices evenly over their period, in no order of bed


@dataclass(frozen=True)
class Monitor:
    bed: int
    profile: str
    port: int = 0

    @property
    def id(self):
        return f"bed-{self.bed}-{self.profile}"

    def step(self, write):
        """Beds are at different points of the scenario."""
        return write + (0 if self.profile == NIBP else self.bed * 3 % _SCENARIO_S)

    def values(self, write):
        return _values(self.step(write) * PERIODS_S[self.profile])

    def chunk(self, write):
        return _script(self.profile).chunk(self.step(write), is_first=not write)

    def pleth(self, writes):
        """An oximeter's samples in so many writes: the third byte of each frame."""
        return b"".join(map(self.chunk, range(writes)))[2::_FRAME_BYTES]


@cache
def _values(elapsed_s):
    return steady(elapsed_s).values


class _Script:
    """One device's transmissions, encoded once for all the beds."""

    def __init__(self, profile):
        self._device = SimulatedDevice(PROFILES.get(profile), steady, datetime.now())
        self._profile = profile
        self._chunks = []

    def chunk(self, step, is_first):
        while len(self._chunks) < step + 2:
            self._chunks.append(self._device.transmit(len(self._chunks) * PERIODS_S[self._profile]))
        if self._profile != OXIMETER:
            return self._chunks[step]
        # Only the next packet's first frame shows that a packet is whole, so a write ends with it.
        packet, following = self._chunks[step : step + 2]
        return packet[0 if is_first else _FRAME_BYTES :] + following[:_FRAME_BYTES]


_script = cache(_Script)


def _play(beds, pipe):
    monitors = [
        Monitor(bed, profile)
        for bed in range(beds)
        for profile in ((OXIMETER,) if bed % 4 else PERIODS_S)
    ]
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 4 * beds + 100), most_files))
    listeners = [socket.create_server((HOST, 0)) for _ in monitors]
    ports = [each.getsockname()[1] for each in listeners]
    pipe.send([Monitor(m.bed, m.profile, port) for m, port in zip(monitors, ports, strict=True)])
    links = [each.accept()[0] for each in listeners]
    for link in links:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    pipe.send("connected")
    sent = [array("d") for _ in monitors]
    # Not in the first second, when a result may be one that a device server had kept.
    start_s = time.time() + 2
    due = [(start_s + PERIODS_S[m.profile] * (n * _SCATTER % 1), n) for n, m in enumerate(monitors)]
    heapify(due)
    while not pipe.poll(max(_NAP_S, due[0][0] - time.time())):
        while due[0][0] <= (now_s := time.time()):
            due_s, n = due[0]
            monitor, times = monitors[n], sent[n]
            with suppress(ConnectionError):  # a write that fails still counts as sent
                links[n].sendall(monitor.chunk(len(times)))
            times.append(now_s)
            heapreplace(due, (due_s + PERIODS_S[monitor.profile], n))
    pipe.recv()
    pipe.send(sent)
    pipe.recv()  # the links stay open until the gateway has stopped


class Beds:
    def __init__(self, pipe):
        self._pipe = pipe
        self.monitors = pipe.recv()

    @property
    def are_connected(self):
        """True once."""
        return self._pipe.poll() and self._pipe.recv()

    def fall_silent(self):
        """The time of each write, by monitor."""
        self._pipe.send("stop")
        return dict(zip(self.monitors, self._pipe.recv(), strict=True))


@contextmanager
def playing(beds):
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_play, args=(beds, theirs))
    process.start()
    theirs.close()
    try:
        yield Beds(ours)
    finally:
        process.kill()
        process.join()
