"""Who is truly in each bed, and an ADT feed that tells of it promptly, late or falsely."""

import asyncio
import itertools
import math
import time
from collections import Counter, deque

from tests.faults.evidence import News
from tests.faults.ports import HOST

SENSOR_OFF_S = 1.0  # before an event: a frame on its way at that instant could fall either side

_CANCELS = {"A01": "A11", "A02": "A12", "A03": "A13"}
_ACK_WAIT_S = 2.0


def _stamp(time_s):
    return time.strftime("%Y%m%d%H%M%S+0000", time.gmtime(time_s))


def _dealt(cards, rng):
    """For ever, and each once before any comes again."""
    while True:
        yield from rng.sample(cards, len(cards))


class Feed:
    """Sends one message at a time, again and again until it is acknowledged."""

    def __init__(self, ports, evidence, rng):
        self.queue = asyncio.Queue()
        self._ports, self._evidence = deque(ports), evidence
        self._loses_ack = _dealt([True, False, False, False], rng)

    async def run(self):
        while True:
            news = await self.queue.get()
            await self._deliver(news)
            news.acknowledged_s = time.time()
            if next(self._loses_ack):
                await self._deliver(news)
            self.queue.task_done()

    async def _deliver(self, news):
        while not await self._offer(news):
            self._ports.rotate()
            await asyncio.sleep(0.1)

    async def _offer(self, news):
        try:
            reader, writer = await asyncio.open_connection(HOST, self._ports[0])
        except ConnectionError:
            return False
        self._evidence.faults["ADT resent"] += news.offered_s < math.inf
        news.offered_s = min(news.offered_s, time.time())
        try:
            writer.write(b"\x0b%b\x1c\r" % news.text.encode())
            async with asyncio.timeout(_ACK_WAIT_S):
                answer = (await reader.readuntil(b"\x1c\r")).decode()
        except (ConnectionError, TimeoutError, asyncio.IncompleteReadError):
            return False
        finally:
            writer.close()
        assert f"\rMSA|AA|{news.text.split('|')[9]}" in answer, answer
        return True


class Ward:
    def __init__(self, monitors, feed, evidence, rng):
        self._feed, self._evidence, self._rng = feed, evidence, rng
        self._occupants = dict.fromkeys(monitors)
        self._patients = (f"MRN{number}" for number in itertools.count(1))
        self._owed = Counter()  # messages not yet given to the feed, by monitor
        self._disputed = set()  # the monitors of a false event that is yet to be cancelled
        self._delayed = set()
        for monitor in monitors[2:]:
            self._move("A01", [monitor], math.floor(time.time()) - 60, after_s=0)

    async def run(self, stop):
        manners = _dealt(["prompt", "late", "cancelled"], self._rng)
        triggers = _dealt(["A01", "A02", "A02", "A03", "A17"], self._rng)
        while not stop.is_set():
            manner = next(manners)
            at_s = math.ceil(time.time() + SENSOR_OFF_S - 0.1)
            choices = (
                (each, self._beds_for(each, manner)) for each in itertools.islice(triggers, 9)
            )
            trigger, monitors = next((each for each in choices if each[1]), (None, ()))
            for monitor in monitors:
                monitor.sensor_off_until_s = at_s + 0.01
            await asyncio.sleep(at_s - time.time())
            if trigger:
                self._evidence.faults[f"ADT {manner}"] += 1
                after_s = 0 if manner == "prompt" else self._rng.uniform(1, 4)
                act = self._mislead if manner == "cancelled" else self._move
                act(trigger, monitors, at_s, after_s)
        await asyncio.gather(*self._delayed)
        await self._feed.queue.join()

    def _beds_for(self, trigger, manner):
        """A cancellation names no event, so nothing else may happen to its patient meanwhile."""
        free = [each for each in self._occupants if each not in self._disputed]
        if manner == "cancelled":
            free = [each for each in free if not self._owed[each] and trigger in _CANCELS]
        self._rng.shuffle(free)
        full = [each for each in free if self._occupants[each]]
        empty = [each for each in free if not self._occupants[each]]
        if trigger == "A01":
            return empty[:1] if len(empty) > 1 else []
        if trigger == "A02":
            return [full[0], empty[0]] if full and empty else []
        return full[: 1 if trigger == "A03" else 2] if len(full) > 2 else []

    def _plan(self, trigger, monitors):
        """The visits for the message, as (patient, bed, prior bed), and the beds' new occupants."""
        first, last = monitors[0], monitors[-1]
        patient = self._occupants[first] or next(self._patients)
        if len(monitors) == 1:
            return [(patient, first.bed, "")], {first: patient if trigger == "A01" else None}
        other = self._occupants[last]
        visits = [(patient, last.bed, first.bed), (other, first.bed, last.bed)]
        return visits if other else visits[:1], {first: other, last: patient}

    def _move(self, trigger, monitors, at_s, after_s):
        visits, occupants = self._plan(trigger, monitors)
        self._occupants |= occupants
        self._evidence.stays += [(each.id, at_s, patient) for each, patient in occupants.items()]
        self._tell(trigger, visits, monitors, at_s, after_s)

    def _mislead(self, trigger, monitors, at_s, after_s):
        visits, _ = self._plan(trigger, monitors)
        self._disputed.update(monitors)
        self._tell(trigger, visits, monitors, at_s, 0)
        undone = [(who, prior, bed) if prior else (who, bed, "") for who, bed, prior in visits]
        self._tell(_CANCELS[trigger], undone, monitors, at_s, after_s)

    def _tell(self, trigger, visits, monitors, at_s, after_s):
        news = News(trigger, tuple(each.id for each in monitors), at_s, {who for who, *_ in visits})
        self._evidence.news.append(news)
        control_id = f"N{len(self._evidence.news)}"
        self._owed.update(monitors)

        async def later():
            await asyncio.sleep(after_s)
            now = _stamp(time.time())
            news.text = (
                f"MSH|^~\\&|PAS|HOSP|||{now}||ADT^{trigger}|{control_id}|P|2.5\r"
                f"EVN|{trigger}|{now}||||{_stamp(at_s)}\r"
            ) + "".join(
                f"PID|||{patient}^^^HOSP^MR||Doe^Jo\rPV1||I|{bed}|||{prior}\r"
                for patient, bed, prior in visits
            )
            self._feed.queue.put_nowait(news)
            self._owed.subtract(monitors)
            if trigger in _CANCELS.values():
                self._disputed.difference_update(monitors)

        self._delayed.add(asyncio.create_task(later()))
