"""A receiver that fails at random, with the time passed in."""

import asyncio
import random
import tracemalloc
from contextlib import closing

import pytest

from gateway.destinations._backlog import REFUSAL_WAITS_S, Backlog
from gateway.journal._database import connect
from gateway.journal._journal import Journal
from gateway.journal._outbox import Counts
from gateway.journal._routing import Lane, Route
from tests.support import wire
from tests.support.bedside import Bedside


def filled(folder, frames, devices="abc"):
    journal = Journal(folder, [Route("ehr")])
    beds = [Bedside(id=name, stream=name) for name in devices]
    for number in range(frames):
        for bed in beds:
            journal.append(bed.send(wire.masimo(alarm="0012" if number % 4 else "0000")))
    asyncio.run(journal.end_periods())
    return closing(journal)


@pytest.mark.parametrize("seed", range(10))
def test_everything_is_settled_once_and_in_order_for_each_device_and_lane(tmp_path, seed):
    chance, settled = random.Random(seed), {}
    with filled(tmp_path, 20) as journal:
        total = journal.outbox.counts()["ehr"].waiting
        backlog = Backlog("ehr", journal)
        for now_s in range(5000):
            parcels = backlog.next(chance.choice((1, 1, 7)), now_s) or []
            outcome = chance.random() if len(parcels) == 1 else 1
            if outcome < 0.3:
                parcels = parcels if backlog.failed(parcels[0], "silence", now_s) else []
            elif outcome < 0.6:
                parcels = parcels if backlog.refused(parcels[0], "AE", now_s) else []
            elif parcels:
                backlog.delivered(parcels)
            for parcel in parcels:
                settled.setdefault((parcel.lane, parcel.group.source.device), []).append(parcel.id)
        asyncio.run(journal.end_periods())
        counts = journal.outbox.counts()["ehr"]
    assert counts == Counts(delivered=total - counts.refused, refused=counts.refused)
    assert sum(map(len, settled.values())) == total
    assert all(ids == sorted(set(ids)) for ids in settled.values())


def test_after_an_outage_in_which_everything_failed_alarms_go_first_again(tmp_path):
    with filled(tmp_path, 4) as journal:
        backlog, lanes = Backlog("ehr", journal), []
        for now_s in range(200):
            if (parcels := backlog.next(1, now_s)) and now_s < 100:
                backlog.failed(parcels[0], "silence", now_s)
            elif parcels:
                backlog.delivered(parcels)
                lanes.append(parcels[0].lane)
    assert lanes == ["alarms"] * 3 + ["readings"] * 15


@pytest.fixture
def real_waits(monkeypatch):
    monkeypatch.setattr("gateway.destinations._backlog.REFUSAL_WAITS_S", REFUSAL_WAITS_S)


def play(journal, backlog, answer, seconds):
    """Ten steps a second. Returns the parcels that were accepted."""
    accepted = []
    for step in range(seconds.start * 10, seconds.stop * 10):
        now_s = step / 10
        for parcel in backlog.next(1, now_s) or ():
            if (code := answer(parcel)) == "AA":
                backlog.delivered([parcel])
                accepted.append(parcel)
            elif code:
                backlog.refused(parcel, code, now_s, may_pass=code == "AR")
            else:
                backlog.failed(parcel, "silence", now_s)
    asyncio.run(journal.end_periods())
    return accepted


def first_reading(journal):
    return journal.outbox.fetch("ehr", Lane.READINGS, 0, 1)[0]


@pytest.mark.parametrize(("devices", "seconds"), [("abc", 80), ("a", 140)])
@pytest.mark.parametrize("code", [None, "AR"])
def test_one_message_that_is_never_accepted_costs_only_itself(tmp_path, devices, seconds, code):
    with filled(tmp_path, 150 if len(devices) > 1 else 4, devices) as journal:
        total, bad = journal.outbox.counts()["ehr"].waiting, first_reading(journal).id
        backlog = Backlog("ehr", journal)
        play(journal, backlog, lambda p: code if p.id == bad else "AA", range(seconds))
        assert journal.outbox.counts()["ehr"] == Counts(delivered=total - 1, refused=1)
        assert journal.outbox.reasons()[0][2] == (code or "never accepted: silence")


@pytest.mark.parametrize(("code", "given_up"), [("AR", 3 + 6), (None, 1)])
@pytest.mark.usefixtures("real_waits")
def test_a_receiver_that_takes_nothing_for_a_while_gets_it_all_later(tmp_path, code, given_up):
    with filled(tmp_path, 10) as journal:
        total, backlog = journal.outbox.counts()["ehr"].waiting, Backlog("ehr", journal)
        play(journal, backlog, lambda _: code, range(200))
        assert journal.outbox.counts()["ehr"] == Counts(waiting=total - given_up, refused=given_up)
        assert backlog.is_rejecting == bool(code)
        for seconds in (range(200, 220), range(220, 230)):
            play(journal, backlog, lambda _: "AA", seconds)
        assert journal.outbox.counts()["ehr"] == Counts(delivered=total)


@pytest.mark.usefixtures("real_waits")
def test_a_bed_that_is_rejected_while_others_are_not_builds_no_queue(tmp_path):
    with filled(tmp_path, 10) as journal:
        backlog = Backlog("ehr", journal)
        play(journal, backlog, lambda p: "AR" if p.group.stream == "a" else "AA", range(20))
        counts = journal.outbox.counts()["ehr"]
    assert (counts.waiting, counts.refused * 2) == (0, counts.delivered)


@pytest.mark.parametrize("fate", ["DELETE FROM outbox", "UPDATE outbox SET lane = 'held'"])
def test_a_parcel_that_vanishes_while_aside_takes_no_other_with_it(tmp_path, fate):
    with filled(tmp_path, 4) as journal, closing(connect(tmp_path)) as database:
        total, backlog = journal.outbox.counts()["ehr"].waiting, Backlog("ehr", journal)
        (bad,) = backlog.next(1, 0, alarms=False)
        backlog.failed(bad, "silence", 0)
        database.execute(f"{fate} WHERE id = ?", (bad.id,))
        ids = [parcel.id for parcel in play(journal, backlog, lambda _: "AA", range(1, 10))]
    assert sorted(ids) == [each for each in range(1, total + 1) if each != bad.id]


def test_memory_does_not_grow_with_what_waits_behind_a_parcel(tmp_path):
    with filled(tmp_path, 1, "a") as journal, closing(connect(tmp_path)) as database:
        backlog = Backlog("ehr", journal)
        (bad,) = backlog.next(1, 0)
        backlog.failed(bad, "silence", 1)
        database.execute("DELETE FROM outbox WHERE id > ?", (bad.id,))
        database.execute(
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 3000)"
            " INSERT INTO outbox (destination, lane, position) SELECT 'ehr', 'readings',"
            " (SELECT max(position) FROM groups) FROM n"
        )
        tracemalloc.start()
        try:
            while (parcels := backlog.next(1, 0)) is not None:
                assert not parcels
            kept = tracemalloc.take_snapshot().statistics("filename")
        finally:
            tracemalloc.stop()
    assert sum(each.size for each in kept if "destinations/" in str(each.traceback)) < 5000
