"""The courier's promises to the journal and the service, over MLLP."""

import asyncio
import random
from contextlib import closing

import pytest

from gateway.destinations._courier import Courier
from gateway.destinations._factory import courier_for, route_for
from gateway.destinations._transport import Transport, Unavailable
from gateway.journal._database import connect
from gateway.journal._journal import Journal
from gateway.journal._outbox import Counts
from gateway.journal._routing import Route
from gateway.journal._writer import Amendment
from gateway.model._backoff import retry_delay_s
from gateway.service import _clock
from gateway.service._tasks import cancel
from tests.support import wire
from tests.support.bedside import Bedside, every_alarm
from tests.support.hurry import hurried  # noqa: F401
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import delivering, destination, site
from tests.support.scripted_hl7 import ack, id_of, readings, scripted


def accept(message_id, _):
    return [ack("AA", message_id)]


def test_back_off_doubles_up_to_five_seconds_with_jitter():
    random.seed(1)
    for failures, longest_s in {1: 0.25, 2: 0.5, 5: 4, 6: 5, 10**6: 5}.items():
        delays = {retry_delay_s(failures) for _ in range(50)}
        assert len(delays) == 50
        assert 0.7 * longest_s <= min(delays) < max(delays) <= longest_s


@pytest.mark.parametrize(("asked_s", "waited_s"), [(7, 7), (10**9, 300), (-5, 0), (None, 0)])
async def test_retry_after_is_heeded_up_to_a_cap(tmp_path, monkeypatch, asked_s, waited_s):
    class Busy(Transport):
        async def send(self, groups):
            raise Unavailable("busy", asked_s)

        def reset(self):
            pass

    async def sleep(seconds):
        slept.append(seconds)
        await asyncio.Event().wait()

    slept, really_sleep = [], asyncio.sleep

    with closing(Journal(tmp_path, [Route("ehr")])) as journal:
        journal.append(every_alarm()[:1])
        await journal.end_periods()
        monkeypatch.setattr("gateway.destinations._courier._HANDOVER_S", 0)
        monkeypatch.setattr(asyncio, "sleep", sleep)
        sending = asyncio.create_task(
            Courier(Route("ehr"), Busy(), journal, _clock.now, False).run()
        )
        while not slept:
            await really_sleep(0)
        await cancel([sending])
    assert waited_s < slept[0] <= waited_s + 0.25


async def test_a_live_alarm_cuts_the_back_off_short_and_passes_the_backlog(tmp_path, monkeypatch):
    delays = iter([0.01, 3600])
    monkeypatch.setattr("gateway.destinations._courier.retry_delay_s", lambda _: next(delays, 0.01))
    port, alarm = free_port(), every_alarm()[0]
    async with delivering(tmp_path, destination(f"mllp://{HOST}:{port}"), readings(5)) as running:
        courier, counts, journal = running
        await until(lambda: courier.problem)
        assert (courier.state, journal.in_doubt) == ("retrying", set())
        async with hl7_listener(port) as (_, messages):
            journal.append([alarm])
            await until(lambda: counts() == Counts(delivered=6))
            await until(lambda: courier.state == "idle")
    assert messages[0]["MSH.F10"] == alarm.id
    health = courier.health
    assert (health.problem, health.last_error.text) == (None, "Connection refused")
    assert health.last_error.wall_ms <= health.last_delivery_ms
    assert sum(health.latency.counts) == 6


async def test_an_unanswered_try_stays_in_doubt_through_an_outage(tmp_path):
    receiver = scripted(lambda *_: [])
    url, received = await receiver.__aenter__()
    async with delivering(tmp_path, destination(url), readings(1)) as (courier, _, journal):
        await until(lambda: received)
        await receiver.__aexit__(None, None, None)
        await until(lambda: courier.problem == "Connection refused")
        assert journal.in_doubt == {1}


async def test_a_message_that_is_never_answered_does_not_block_its_device(tmp_path):
    (bad, behind), others = readings(), iter(readings(200, id="other", stream="t"))

    def answer(message_id, times):
        if message_id != bad.id:
            return accept(message_id, times)
        journal.append([next(others)])
        return []

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url, ack_timeout="80ms"), [bad, behind]) as running,
    ):
        _, counts, journal = running
        await until(lambda: counts().refused and behind.id in map(id_of, received))
        assert journal.outbox.reasons()[0][2].startswith("never accepted: no acknowledgement")
        assert 1 in journal.in_doubt


async def test_a_receiver_whose_database_is_down_is_shown_and_misses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.destinations._suspicion._REJECTED_WAIT_S", 0.05)
    code = ["AR"]
    async with (
        scripted(lambda message_id, _: [ack(code[0], message_id)]) as (url, _),
        delivering(tmp_path, destination(url), readings(9)) as (courier, counts, _),
    ):
        await until(lambda: courier.state == "refusing" and counts() == Counts(0, 6, 0, 3))
        code[0] = "AA"
        await until(lambda: counts() == Counts(delivered=9))
        assert courier.problem is None


@pytest.mark.parametrize("codes", [["AE"], ["CA", "AR"]])
async def test_a_run_of_dead_letters_is_a_problem(tmp_path, codes):
    async with (
        scripted(lambda message_id, _: [ack(code, message_id) for code in codes]) as (url, _),
        delivering(tmp_path, destination(url), readings(12)) as (courier, counts, _),
    ):
        await until(lambda: counts() == Counts(refused=12) and courier.state == "refusing")


async def test_nothing_goes_while_patients_change_and_a_retry_names_the_new_one(tmp_path):
    def rename(writer):
        change = "UPDATE associations SET patient = CAST(replace(patient, 'MRN1', 'MRN2') AS BLOB)"
        writer.database.execute(change)

    def answer(message_id, times):
        if b"MRN2" in received[-1]:
            return accept(message_id, times)
        journal.amend(Amendment(rename))
        return [ack("AE", message_id)]

    async with (
        scripted(answer) as (url, received),
        delivering(tmp_path, destination(url), readings()) as (_, counts, journal),
    ):
        await until(lambda: counts() == Counts(delivered=2))
    assert [b"MRN2" in frame for frame in received] == [False, True, True]
    with closing(connect(tmp_path / "state")) as database:
        assert database.execute("SELECT answer FROM sent").fetchall() == [("AA",)] * 2
    assert not journal.in_doubt


@pytest.mark.parametrize("alarms", [True, False])
async def test_an_unjournalled_alarm_outlasts_an_outage_and_goes_first(tmp_path, alarms):
    port, alarm, groups = free_port(), every_alarm()[0], readings()
    table = destination(f"mllp://{HOST}:{port}", alarms=alarms)
    async with delivering(tmp_path, table, groups) as (courier, counts, _):
        courier.bypass(alarm)
        await until(lambda: courier.problem)
        async with hl7_listener(port) as (_, messages):
            await until(lambda: counts() == Counts(delivered=2))
    assert [m["MSH.F10"] for m in messages] == [g.id for g in [alarm] * alarms + groups]
    assert not courier.bypassing


async def test_an_unjournalled_alarm_that_is_refused_is_kept_and_blocks_nothing(tmp_path):
    alarm = every_alarm()[0]
    async with (
        scripted(lambda id_, _: [ack("AE" if id_ == alarm.id else "AA", id_)]) as (url, _),
        delivering(tmp_path, destination(url), readings()) as (courier, counts, _),
    ):
        courier.bypass(alarm)
        await until(lambda: counts() == Counts(delivered=2))
    assert courier.bypassing == [alarm]


async def test_a_courier_can_be_replaced_at_any_moment(tmp_path):
    chance, bed = random.Random(5), Bedside()
    groups = [bed.send(wire.masimo())[-1] for _ in range(60)]
    async with scripted(accept) as (url, received):
        config = site(tmp_path, [destination(url)])
        (table,) = config.destinations
        with closing(Journal(config.state, [route_for(table)])) as journal:
            for group in groups:
                journal.append([group])
            committing = asyncio.create_task(journal.run(lambda: 0))
            while journal.outbox.counts().get("hl7v2") != Counts(delivered=60):
                courier = courier_for(table, config, journal, _clock.now)
                task = asyncio.create_task(courier.run())
                await asyncio.sleep(chance.uniform(0, 0.03))
                task.cancel()
                await asyncio.wait([task])
                await courier.close()
                assert (task.cancelled(), courier.state) == (True, "stopped")
            journal.stop()
            await committing
    sequences = [int(id_of(frame).split("-")[1], 16) for frame in received]
    assert sequences == sorted(sequences)
    assert set(sequences) == {group.sequence for group in groups}
