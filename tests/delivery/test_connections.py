"""Several connections to one MLLP receiver."""

import asyncio
import random
from collections import Counter, defaultdict
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from gateway.demo._loopback import serving
from gateway.journal._outbox import Counts, Outbox
from gateway.journal._writer import Amendment
from gateway.model._errors import UserError
from tests.support.bedside import every_alarm
from tests.support.hurry import hurried  # noqa: F401
from tests.support.receivers import HOST, free_port, until
from tests.support.running import delivering, destination, site
from tests.support.scripted_hl7 import ack, id_of, readings


def ward(devices, rounds):
    firsts = [readings(1, id=name, stream=name)[0] for name in devices]
    return [replace(first, sequence=10 * n) for n in range(rounds) for first in firsts]


def device_of(message_id):
    return message_id.partition("-")[0]


def by_device(ids):
    found = defaultdict(list)
    for each in ids:
        found[device_of(each)].append(each)
    return found


class Receiver:
    """`answer` is awaited with an id, and gives the codes to answer with, or None to hang up."""

    def __init__(self, answer, most_connections=99):
        self.frames, self.accepted, self.in_hand, self.overlaps = [], [], [], []
        self._answer, self._room = answer, most_connections

    async def serve(self, reader, writer):
        if not self._room:
            return
        self._room -= 1
        try:
            while codes := await self._take(await reader.readuntil(b"\x1c\r")):
                writer.write(codes)
        finally:
            self._room += 1

    async def _take(self, frame):
        self.frames.append(frame)
        message_id = id_of(frame)
        self.overlaps += [each for each in self.in_hand if device_of(each) == device_of(message_id)]
        self.in_hand.append(message_id)
        codes = await self._answer(message_id) or []
        self.in_hand.remove(message_id)
        if codes[:1] in (["AA"], ["CA"]):
            self.accepted.append(message_id)
        return b"".join(ack(code, message_id) for code in codes)


@asynccontextmanager
async def sending(folder, receiver, groups, connections=4):
    async with serving(receiver.serve) as port:
        table = destination(f"mllp://{HOST}:{port}", connections=connections, ack_timeout="60s")
        async with delivering(folder, table, groups) as running:
            yield running


def after(event, only=lambda _: True):
    async def answer(message_id):
        if only(message_id):
            await event.wait()
        return ["AA"]

    return answer


async def test_each_connection_has_one_in_flight_and_a_backlog_is_read_once(tmp_path, monkeypatch):
    fetch, fetched, go = Outbox.fetch, [], asyncio.Event()

    def counting(*arguments):
        fetched.extend(parcels := fetch(*arguments))
        return parcels

    monkeypatch.setattr(Outbox, "fetch", counting)
    receiver, groups = Receiver(after(go)), ward("abcdefgh", 40)
    async with sending(tmp_path, receiver, groups) as (courier, counts, journal):
        await until(lambda: len(receiver.in_hand) == 4)
        assert (journal.in_doubt, courier.is_sending) == ({1, 2, 3, 4}, True)
        go.set()
        await until(lambda: counts() == Counts(delivered=320) and courier.state == "idle")
    assert by_device(receiver.accepted) == by_device(group.id for group in groups)
    assert (len(fetched), receiver.overlaps, journal.in_doubt) == (320, [], set())


async def test_a_slow_device_with_a_long_backlog_holds_up_no_other(tmp_path):
    go, groups = asyncio.Event(), ward("a", 350) + ward("bc", 5)
    receiver = Receiver(after(go, lambda each: device_of(each) == "a"))
    async with sending(tmp_path, receiver, groups, connections=2) as (_, counts, _):
        await until(lambda: counts() == Counts(delivered=10, waiting=350))
        go.set()
        await until(lambda: counts() == Counts(delivered=360))
    assert by_device(receiver.accepted) == by_device(group.id for group in groups)


async def test_an_alarm_takes_the_next_free_connection(tmp_path):
    turns, alarm = asyncio.Semaphore(0), every_alarm()[0]

    async def answer(_):
        await turns.acquire()
        return ["AA"]

    receiver = Receiver(answer)
    async with sending(tmp_path, receiver, ward("abcdefgh", 3)) as (_, _counts, journal):
        await until(lambda: len(receiver.frames) == 4)
        journal.append([alarm])
        await journal.end_periods()
        turns.release()
        await until(lambda: len(receiver.frames) == 5)
    assert id_of(receiver.frames[4]) == alarm.id


async def test_what_was_read_ahead_follows_a_change_of_patient(tmp_path):
    def rename(writer):
        change = "UPDATE associations SET patient = CAST(replace(patient, 'MRN1', 'MRN2') AS BLOB)"
        writer.database.execute(change)

    go = asyncio.Event()
    receiver = Receiver(after(go))
    async with sending(tmp_path, receiver, ward("abcdef", 3)) as (_, counts, journal):
        await until(lambda: len(receiver.frames) == 4)
        journal.amend(Amendment(rename))
        go.set()
        await until(lambda: counts() == Counts(delivered=18))
    assert [b"MRN2" in frame for frame in receiver.frames] == [False] * 4 + [True] * 14


async def test_an_outage_is_probed_by_one_connection_and_backed_off_from_once(
    tmp_path, monkeypatch
):
    port, failures, tries = free_port(), [], []
    connect = asyncio.get_running_loop().create_connection

    async def counting(*arguments, **keys):
        tries.append(len(failures))
        return await connect(*arguments, **keys)

    async def back_off(_, count, __):
        failures.append(count)
        await asyncio.sleep(0.01)

    monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", counting)
    monkeypatch.setattr("gateway.destinations._courier.Courier._back_off", back_off)
    table = destination(f"mllp://{HOST}:{port}", connections=8)
    async with delivering(tmp_path, table, ward("abcdefgh", 2)) as (courier, _, _):
        await until(lambda: len(failures) >= 12)
        assert courier.state == "retrying"
    assert failures[:12] == list(range(1, 13))
    assert [tries.count(each) for each in range(2, 12)] == [1] * 10


async def test_a_receiver_that_takes_fewer_connections_gets_everything(tmp_path):
    async def answer(_):
        await asyncio.sleep(0.002)
        return ["AA"]

    receiver, groups = Receiver(answer, most_connections=1), ward("abcdefgh", 25)
    async with sending(tmp_path, receiver, groups, connections=8) as (_, counts, _):
        await until(lambda: not counts().waiting)
        assert counts() == Counts(delivered=200)
    assert by_device(receiver.accepted) == by_device(group.id for group in groups)


async def test_an_acceptance_from_before_an_outage_is_no_evidence_against_a_message(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.destinations._suspicion._REJECTED_WAIT_S", 0.05)
    rejected, code = asyncio.Event(), ["AR"]

    async def answer(message_id):
        if message_id == "a-0":
            await rejected.wait()
            return ["AA"]
        if len(receiver.frames) > 2:
            rejected.set()
        return code

    receiver = Receiver(answer)
    monkeypatch.setattr("gateway.destinations._backlog.REFUSAL_WAITS_S", (0.05, 0.05))
    async with sending(tmp_path, receiver, ward("a", 1) + ward("b", 9)) as (courier, counts, _):
        await until(lambda: courier.state == "refusing" or not counts().waiting)
        code[0] = "AA"
        await until(lambda: not counts().waiting and not counts().refused)
        assert counts() == Counts(delivered=10)


async def test_an_alarm_from_memory_goes_once_and_before_the_journals(tmp_path):
    go, alarm = asyncio.Event(), every_alarm()[0]
    later = replace(alarm, sequence=999, events=(replace(alarm.events[0], active=False),))
    receiver = Receiver(after(go, lambda each: each == alarm.id))
    async with sending(tmp_path, receiver, []) as (courier, counts, journal):
        courier.bypass(alarm)
        for group in (later, *ward("xy", 3)):
            journal.append([group])
        await until(lambda: len(receiver.accepted) >= 6)
        go.set()
        await until(lambda: counts() == Counts(delivered=7))
    assert receiver.accepted[6:] == [alarm.id, later.id]


@pytest.mark.parametrize("seed", range(4))
async def test_order_and_verdicts_hold_through_delays_hang_ups_and_refusals(tmp_path, seed):
    chance, groups, times = random.Random(seed), ward("abcdefghijkl", 25), Counter()
    troubles = [[], [], [], [], [], [None], [None, None], [["AR"]], [None, ["AE"]]]
    scripts = {group.id: [*chance.choice(troubles), ["AA"]] for group in groups}
    delays = {group.id: chance.choice((0, 0, 0.001, 0.004, 0.03)) for group in groups}
    # Never a device's next message too: after a dead letter, that gets only one try.
    refused, overturned = ({g.id for g in chance.sample(groups[-12:], 3)} for _ in range(2))
    scripts |= {each: [["AE"]] * 3 for each in refused}
    scripts |= {each: [["CA", "AE"]] for each in overturned}

    async def answer(message_id):
        await asyncio.sleep(delays[message_id])
        times[message_id] += 1
        return scripts[message_id][times[message_id] - 1]

    receiver, dead = Receiver(answer), len(refused | overturned)
    async with sending(tmp_path, receiver, groups, connections=6) as (_, counts, journal):
        await until(lambda: counts() == Counts(delivered=300 - dead, refused=dead))
        reasons = {reason: count for *_, reason, count in journal.outbox.reasons()}
    taken = (group.id for group in groups if group.id not in refused - overturned)
    assert by_device(receiver.accepted) == by_device(taken)
    assert reasons["accepted, then AE"] == 3
    assert (receiver.overlaps, journal.in_doubt) == ([], set())


@pytest.mark.parametrize(
    ("url", "connections", "words"),
    [
        ("mllp://ehr.test:1", 0, "connections"),
        ("http://ehr.test", 65, "64"),
        ("mqtt://ehr.test", 2, "one connection"),
    ],
)
def test_a_number_of_connections_that_cannot_work_is_refused(tmp_path, url, connections, words):
    with pytest.raises(UserError, match=words):
        site(tmp_path, [destination(url, connections=connections)])
