import asyncio
import json
import random
from contextlib import closing
from dataclasses import replace

import pytest
from pydantic import TypeAdapter

from gateway.journal import _finding
from gateway.journal._database import connect
from gateway.journal._finding import Search
from gateway.journal._writer import Batch, Writer
from gateway.model._metrics import Module
from gateway.model._reports import Age, Frame, Value
from gateway.web.api._history_shapes import Trace
from tests.service.rig import monitor
from tests.support import wire
from tests.support.bedside import START, Bedside, derived_groups, every_alarm, every_kind
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import destination
from tests.support.scripted_hl7 import ack, readings, scripted
from tests.support.web import serving
from tests.web.past import Past, at, journalled


def down(**keys):
    return destination(f"mllp://{HOST}:{free_port()}", **keys)


async def settled(past, name, count=1, what="delivered"):
    def reached():
        counts = past.gateway.journal.outbox.counts().get(name)
        return counts and getattr(counts, what) >= count

    await until(reached)


async def output(past, group, name="hl7v2"):
    trace = await past.get(f"trace/{group.id}", None)
    return next(each for each in trace["outputs"] if each["destination"] == name)


async def post(past, route, **request):
    (await past.client.post(f"/api/v1/{route}", json=request)).raise_for_status()


def test_a_reading_from_its_bytes_to_the_receivers_answer(tmp_path):
    async def scenario():
        async with (
            hl7_listener() as (url, messages),
            monitor("icu/1", patient="MRN1") as device,
            serving(tmp_path, [device], [destination(url)]) as running,
        ):
            past = Past(*running)
            await device.show(93)
            (message,) = await until(lambda: [m for m in messages if "150456" in str(m)])
            await settled(past, "hl7v2", len(messages))
            trace = await past.get(f"trace/{message['MSH.F10']}", None)
            assert trace == await past.get("trace", "icu/1")
            assert bytes.fromhex(trace["raw"]["hex"]) == wire.masimo("093")
            assert trace["raw"]["text"].endswith("EXC=000800\\r\\n")
            assert trace["events"][0]["value"] == 93
            hl7, fhir, mqtt = trace["outputs"]
            assert (hl7["state"], hl7["answer"], hl7["message"]) == (
                "delivered",
                "AA",
                str(message),
            )
            assert hl7["time"] >= trace["time"]
            assert [
                (each["format"], each["destination"], each["state"]) for each in (fhir, mqtt)
            ] == [
                ("fhir", None, "not_sent"),
                ("mqtt", None, "not_sent"),
            ]
            assert mqtt["message"][0]["payload"]["value"] == 93
            assert "rebuilt" in trace["note"]
            resource = fhir["message"][0]["entry"][-1]["resource"]
            (identifier,) = resource["identifier"]
            pasted = f"{identifier['system']}|{identifier['value'].upper()} "
            again = await past.get("trace", "icu/1", id=pasted)
            assert (again["id"], again["message_id"]) == (identifier["value"], trace["id"])
            assert again["id"] != trace["id"]

    asyncio.run(scenario())


def test_every_kind_of_event_has_a_trace(tmp_path):
    async def scenario():
        async with journalled(tmp_path, every_kind(), [down()]) as past:
            for group in {(type(g.events[0]), g.stream): g for g in every_kind()}.values():
                trace = await past.get(f"trace/{group.event_id(len(group.events) - 1)}", None)
                TypeAdapter(Trace).validate_json(json.dumps(trace), strict=True)
                assert (trace["message_id"], trace["raw"]) == (group.id, None)

    asyncio.run(scenario())


def test_it_names_the_reading_that_went_out_instead(tmp_path):
    first, second, third, fourth = readings(4)

    async def scenario():
        async with (
            hl7_listener() as (url, _),
            journalled(tmp_path, [], [destination(url, every="1h")]) as past,
        ):
            ahead_ms = (past.gateway.clock().wall_ms // 3_600_000 + 2) * 3_600_000
            fifth = replace(fourth, sequence=99, time_ms=ahead_ms + 1)
            await past.add([first, second, third, replace(fourth, time_ms=ahead_ms), fifth])
            await until(lambda: not past.gateway.journal.outbox.counts()["hl7v2"].waiting)
            for group, instead in ((first, third), (second, third), (fourth, fifth)):
                found = await output(past, group)
                assert found["state"] == "not_sent"
                assert f"{instead.id} took its place" in found["explanation"]
            assert (await output(past, third))["state"] == "delivered"
            found = await output(past, fifth)
            assert (found["state"], "latest of its period" in found["explanation"]) == (
                "waiting",
                True,
            )

    asyncio.run(scenario())


def test_waiting_held_discarded_and_turned_off(tmp_path):
    (owed,), (nobodys,) = readings(1), readings(1, id="idle", patient=None, stream="n")
    alarm, check = every_alarm()[0], derived_groups()["pleth"][0]

    async def scenario():
        async with journalled(
            tmp_path, [owed, nobodys, alarm, check], [down(alarms=False)]
        ) as past:

            async def told(group, state, words):
                found = await output(past, group)
                assert (found["state"], found["answer"], found["time"]) == (state, None, None)
                assert words in found["explanation"]

            await told(owed, "waiting", "readings lane")
            await told(nobodys, "held", "no patient")
            await told(alarm, "not_sent", "alarms = false")
            await told(check, "not_sent", 'derived = "all"')
            await post(past, "held/discard", until=at(9))
            await told(nobodys, "not_sent", "discarded")

    asyncio.run(scenario())


def test_a_refusal_comes_with_the_receivers_words(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.destinations._backlog.REFUSAL_WAITS_S", (0.0, 0.0))
    (group,) = readings(1)

    def answer(message_id, _):
        return [
            ack("AE", message_id, "|No such bed")
            if message_id == group.id
            else ack("AA", message_id)
        ]

    async def scenario():
        async with (
            scripted(answer) as (url, _),
            journalled(tmp_path, [group], [destination(url)]) as past,
        ):
            await settled(past, "hl7v2", what="refused")
            found = await output(past, group)
            assert (found["state"], "No such bed" in found["answer"]) == ("refused", True)

    asyncio.run(scenario())


def test_destinations_that_came_and_went(tmp_path):
    (group,) = readings(1)

    async def scenario():
        async with journalled(tmp_path, [group], [down(name="old")]):
            pass
        async with journalled(tmp_path, [], [down(name="new")]) as past:
            assert "added later" in (await output(past, group, "new"))["explanation"]
            (former,) = (await past.get("trace"))["former_destinations"]
            assert (former["destination"], former["state"]) == ("old", "waiting")

    asyncio.run(scenario())


def test_it_shows_the_patient_that_it_went_out_under(tmp_path):
    async def scenario():
        async with (
            hl7_listener() as (url, messages),
            monitor() as device,
            serving(tmp_path, [device], [destination(url)]) as running,
        ):
            past = Past(*running)
            await post(past, "associations", device="bed-1", patient="WRONG")
            await device.show(93)
            (message,) = await until(lambda: [m for m in messages if "150456" in str(m)])
            await settled(past, "hl7v2", len(messages))
            since = {"from": (await past.get("trace"))["time"]}
            await post(past, "associations", device="bed-1", patient="RIGHT", **since)
            trace = await past.get("trace")
            hl7 = trace["outputs"][0]
            assert (trace["events"][0]["patient"]["id"], hl7["patient"]["id"]) == ("RIGHT", "WRONG")
            assert hl7["message"] == str(message)
            assert "under patient WRONG, and now belongs to patient RIGHT" in hl7["explanation"]

    asyncio.run(scenario())


def test_by_time_and_what_is_not_there(tmp_path):
    groups = readings(3)

    async def scenario():
        async with journalled(tmp_path, [*groups, derived_groups()["pleth"][0]]) as past:
            assert (await past.get("trace"))["id"] == groups[2].id
            assert (await past.get("trace", time=at(2)))["id"] == groups[1].id
            assert (await past.get("trace", time=at(1.999)))["id"] == groups[0].id
            await past.get("trace", status=404, time=at(0))
            await past.get("trace", "idle", 404)
            await past.get("trace", "pleth", 404, id=groups[0].id)
            for unknown in ("s-ffff", "s-0", "zz-1"):
                await past.get(f"trace/{unknown}", None, 404)
            await past.get("trace/MRN1", None, 422)
            past.spoil(groups[0], b"\xff")
            assert "damaged" in (await past.get(f"trace/{groups[0].id}", None, 404))["detail"]

    asyncio.run(scenario())


def ward(chance, seconds, runs):
    """Five oximeters and one that speaks rarely, with stored records and a clock set back."""
    bed = Bedside()
    stored = bed.send(Frame(Module.OXIMETER, (Value("spo2", 60),), age=Age.STORED))[-1]
    live, numbers, groups = readings(1)[0], [1] * 6, []
    for second in range(seconds):
        run = second * runs // seconds
        for n in range(6 if second % 97 == 0 else 5):
            time_ms = START.wall_ms + (second - 50 * (second > seconds // 2)) * 1000
            is_stored = chance.random() < 0.02
            group = replace(
                stored if is_stored else live,
                source=replace(live.source, device=f"bed-{n}"),
                stream=f"r{run}d{n}",
                sequence=numbers[n],
                time_ms=chance.randrange(1, time_ms) if is_stored else time_ms,
            )
            numbers[n] += len(group.events)
            groups.append(group)
    return groups


def find(database, group, index=0, device=None, hint_ms=None):
    search = Search(group.stream, group.sequence + index, device, hint_ms)
    while not search.is_over:
        search.step(database)
    return search.position


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_finding, "_BLOCK_ROWS", 8)
    monkeypatch.setattr(_finding, "_BLOCKS_PER_STEP", 4)
    monkeypatch.setattr(_finding, "_SLACK_ROWS", 0)


@pytest.mark.usefixtures("small_blocks")
def test_every_id_is_found_whatever_the_times(tmp_path):
    chance = random.Random(3)
    groups = ward(chance, 120, runs=3)
    first = groups[0]
    groups += [replace(first, stream="salvaged", sequence=1 + 3 * n) for n in range(9)]
    with closing(connect(tmp_path)) as database:
        Writer(database, []).write(Batch([groups]), 0)
        for position, group in enumerate(groups, 1):
            index = chance.randrange(len(group.events))
            assert find(database, group, index) == position
            if group.source.device != first.source.device:
                hint_ms = chance.choice([None, group.time_ms, 0])
                assert find(database, group, index, group.source.device, hint_ms) == position
        assert find(database, replace(first, stream="r1d0")) is None


@pytest.mark.usefixtures("small_blocks")
def test_the_search_hardly_grows_with_the_journal(tmp_path):
    def work(seconds):
        (folder := tmp_path / str(seconds)).mkdir()
        chance, steps = random.Random(4), []
        groups = ward(chance, seconds, runs=2)
        with closing(connect(folder)) as database:
            Writer(database, []).write(Batch([groups]), 0)
            database.set_progress_handler(lambda: steps.append(1), 100)
            for group in chance.sample([g for g in groups if not g.hold], 40):
                assert find(database, group)
        return len(steps)

    assert work(3200) < 4 * work(200)
