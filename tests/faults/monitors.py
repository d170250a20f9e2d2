"""Oximeters behind a serial device server, each frame with a number of its own."""

import asyncio
import time

from tests.faults.evidence import Sent, values_of
from tests.faults.ports import HOST, Server
from tests.support import wire

_LOW_SPO2 = "0012"


def frame(number, alarming=False):
    spo2, pulse, index = values_of(number).values()
    alarm = _LOW_SPO2 if alarming else "0000"
    return wire.masimo(f"{spo2:03}", f"{pulse:03}", f"{index:05.2f}", alarm)


class Monitor(Server):
    def __init__(self, place, sent):
        super().__init__()
        self.id, self.bed = f"bed-{place}", f"ICU^1^{place}"
        self.patient = None  # else the feed says
        self.alarming = False
        self.sensor_off_until_s = 0.0
        self._sent = sent

    @property
    def table(self):
        link = f"tcp://{HOST}:{self.port}"
        table = {"id": self.id, "profile": "masimo-rad8", "link": link, "bed": self.bed}
        return table | ({"patient": self.patient} if self.patient else {})

    async def serve(self, reader, writer):
        await reader.read()

    async def stream(self, period_s, after_s):
        await asyncio.sleep(after_s)
        while True:
            if self.connections and time.time() >= self.sensor_off_until_s:
                self._send()
            await asyncio.sleep(period_s)

    def send_alarm(self):
        """At once. Returns when."""
        self.alarming = True
        return self._send().time_s

    async def drop_cable(self, seconds, rng):
        """In the middle of a frame's numbers."""
        self._write(frame(len(self._sent))[: rng.randrange(30, 58)])
        self.stop()
        await asyncio.sleep(seconds)
        await self.start()

    def _send(self):
        number = len(self._sent)
        self._sent[number] = Sent(self.id, time.time())
        self._write(frame(number, self.alarming))
        return self._sent[number]

    def _write(self, data):
        if self.connections:
            next(reversed(self.connections)).write(data)
