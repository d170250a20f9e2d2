"""Pages are exact, ids last, and the work of a request does not grow with the journal."""

import random
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from gateway.journal import _charted
from gateway.journal._folder import FILE_NAME
from gateway.model._events import Reading
from gateway.model._patients import Patient
from tests.support import adt, wire
from tests.support.bedside import START, Bedside
from tests.support.fhir_pull import SPO2, endpoint, matches, next_link, values
from tests.support.running import Clock


def frame(device="bed-1", stream="a", **keys):
    groups = Bedside(id=device, stream=stream, **keys).send(wire.masimo())
    return next(group for group in groups if isinstance(group.events[0], Reading))


def reading(like, number, time_ms, spo2=97, **fields):
    events = (Reading("spo2", spo2), Reading("pulse_rate", 60))
    return replace(like, sequence=2 * number, time_ms=time_ms, events=events, **fields)


def events_of(observations):
    return [each["identifier"][0]["value"] for each in observations]


@pytest.mark.parametrize(("steps", "decoded"), [(150_000, 5000), (100, 5000), (150_000, 3)])
async def test_pages_are_exact_while_data_arrives(tmp_path, monkeypatch, steps, decoded):
    monkeypatch.setattr(_charted, "MAX_STEPS", steps)
    monkeypatch.setattr(_charted, "MAX_GROUPS", decoded)
    chance = random.Random(1)
    frames = [frame("d1", "a"), frame("d2", "b"), frame("d3", "c", patient="MRN2")]

    def some(count):
        """Out of order, and many at the same time."""
        times = [START.wall_ms + chance.randrange(0, 40_000, 500) for _ in range(count)]
        return [reading(chance.choice(frames), len(made) + n, t) for n, t in enumerate(times)]

    made = []
    made += some(60)
    async with endpoint(tmp_path, groups=made) as served:
        for order, step in (("date", 1), ("-date", -1)):
            in_order = sorted(made, key=lambda group: group.time_ms)
            expected = [g.event_id(n) for g in in_order if g.patient.id == "MRN1" for n in (0, 1)]
            path, found = f"Observation?patient=MRN1&_count=13&_sort={order}", []
            while path:
                bundle = await served.get(path)
                found += matches(bundle)
                path, late = next_link(bundle), some(1)
                made += late
                await served.journal(late)
            assert events_of(found) == expected[::step]


async def test_a_patient_of_last_week_is_found_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(_charted, "MAX_STEPS", 500)
    clock, like = Clock(), frame()
    async with endpoint(tmp_path, clock=clock) as served:
        for patient, spo2, count in (("A", 91, 400), ("B", 92, 3), ("C", 93, 400)):
            start_ms = clock().wall_ms + 1000
            await served.tell(adt.adt("A01", patient, time=start_ms))
            times = range(start_ms, start_ms + count * 1000, 1000)
            owner = Patient(patient, "HOSP", "MR", "Doe", "Jo")
            await served.journal(reading(like, t // 1000, t, spo2, patient=owner) for t in times)
            await served.tell(adt.adt("A03", patient, time=times.stop))
            clock.skipped_s += 7 * 86_400
        for order in ("date", "-date"):
            bundle = await served.get(f"Observation?patient=B&code={SPO2}&_sort={order}")
            assert (values(matches(bundle)), bundle["total"]) == ([92] * 3, 3)
        assert await served.values(f"Observation/$lastn?patient=B&code={SPO2}") == [92]
        # The census forgets after 90 days, which the journal need not.
        clock.skipped_s += 100 * 86_400
        served.gateway.registrar.forget_the_past()
        assert await served.values(f"Observation?patient=B&code={SPO2}") == [92] * 3


async def test_the_work_of_a_page_does_not_grow_with_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(_charted, "MAX_STEPS", 1000)
    monkeypatch.setattr(_charted, "_PROBE_ROWS", 10)
    like, work = frame(), []

    def counting(self, database):
        database.set_progress_handler(lambda: work.append(1), 100)
        begin(self, database)

    async def costs(*paths):
        found = []
        for path in paths:
            work.clear()
            found.append((await served.get(path), len(work)))
        return zip(*found, strict=True)

    begin = _charted.Chart.__init__
    monkeypatch.setattr(_charted.Chart, "__init__", counting)
    groups = [reading(like, n, START.wall_ms + n * 1000) for n in range(6000)]
    paths = ("Observation?code=150488", f"Observation?identifier={groups[7].event_id(1)}")
    async with endpoint(tmp_path, groups=groups[:600]) as served:
        _, small = await costs(*paths)
        await served.journal(groups[600:])
        (rare, by_identifier), large = await costs(*paths)
    assert (matches(rare), bool(next_link(rare))) == ([], True)
    assert events_of(matches(by_identifier)) == [groups[7].event_id(1)]
    assert sum(large) < 1.2 * sum(small)


async def test_an_identifier_that_bisection_misses_is_still_found(tmp_path, monkeypatch):
    monkeypatch.setattr(_charted, "_PROBE_ROWS", 1)
    monkeypatch.setattr(_charted, "_PROBES", 1)
    busy, rare = frame(), reading(frame("spot", "b"), 1, START.wall_ms)
    groups = [reading(busy, n, START.wall_ms + n * 1000) for n in range(20)]
    async with endpoint(tmp_path, groups=[*groups[:9], rare, *groups[9:]]) as served:
        assert events_of(await served.all(f"Observation?identifier={rare.id}")) == [rare.id]


async def test_an_id_outlasts_a_restart_and_never_means_another_reading(tmp_path):
    async with endpoint(tmp_path, groups=[reading(frame(), 1, START.wall_ms, 91)]) as served:
        (before,) = await served.all(f"Observation?code={SPO2}")
        path, position = f"Observation/{before['id']}", before["id"].rpartition(".")[2]
    async with endpoint(tmp_path) as served:
        assert await served.get(path) == before
        # As in a restored journal, where another run has written to the same place.
        with closing(sqlite3.connect(served.gateway.site.state / FILE_NAME)) as database, database:
            database.execute("UPDATE groups SET stream = 'z' WHERE position = ?", (position,))
        await served.get(path, 404)
        assert await served.all(f"Observation?_id={before['id']}") == []


async def test_a_damaged_row_is_passed_over_with_a_warning(tmp_path):
    groups = [reading(frame(), n, START.wall_ms + n * 1000, 90 + n) for n in (1, 2)]
    async with endpoint(tmp_path, groups=groups) as served:
        with closing(sqlite3.connect(served.gateway.site.state / FILE_NAME)) as database, database:
            change = "UPDATE groups SET body = substr(body, 1, 30) WHERE time_ms = ?"
            database.execute(change, (groups[1].time_ms,))
        bundle = await served.get(f"Observation?code={SPO2}")
    assert (values(matches(bundle)), "total" in bundle) == ([91], False)
    assert bundle["entry"][-1]["resource"]["issue"][0]["code"] == "incomplete"
