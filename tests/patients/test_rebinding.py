"""What news of a patient does to the journal."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from gateway.journal._audit import read_entries
from gateway.journal._database import FILE_NAME
from gateway.journal._meta import write_meta
from gateway.journal._routing import Lane
from gateway.model._events import Alarm
from tests.patients.ward import BOARD, EHR, ward
from tests.support.bedside import events, spo2
from tests.support.census import BED, ELSEWHERE, adt, merge, ms
from tests.support.needs import ROOT

ADMIT = adt("A01", "A", BED, 0)


def replaced_by_b(at):
    return adt("A02", "A", ELSEWHERE, at), adt("A01", "B", BED, at)


async def test_a_transfer_during_an_outage_leaves_the_backlog_with_its_patient(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61, 62)
        await w.tell(*replaced_by_b(62.5))
        w.stream(63)
        assert (await w.waiting(), w.corrections()) == ("61A 62A 63B", [])


async def test_late_news_rebinds_what_waits_and_lists_what_went_out(tmp_path):
    async with ward(tmp_path, (EHR, BOARD)) as w:
        await w.tell(ADMIT)
        w.stream(61, 62, 63)
        ids = await w.deliver()
        await w.deliver("board")
        w.stream(64, 65)
        await w.tell(*replaced_by_b(62))
        assert await w.waiting() == "64B 65B"
        (found,) = w.corrections()
    assert (found["destination"], found["sent_as"]["id"]) == ("ehr", "A")
    assert (found["belongs_to"]["id"], found["perhaps"]) == ("B", [])
    assert found["messages"] == [ids[62], ids[63]]


async def test_nothing_is_fetched_between_the_news_and_its_commit(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61)
        await w.commit()
        news = w.registrar.submit(adt("A03", "A", BED, 30))
        task = asyncio.ensure_future(news)
        await asyncio.sleep(0)
        assert (w.journal.is_rebinding, task.done()) == (True, False)
        await w.commit()
        await task
        assert (w.journal.is_rebinding, await w.waiting()) == (False, "")


async def test_a_cancellation_puts_it_back_and_clears_the_list(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61)
        await w.deliver()
        w.stream(62)
        await w.tell(adt("A03", "A", BED, 60))
        assert (await w.waiting(), w.held()) == ("", [("unassigned", 1)])
        assert [each["belongs_to"] for each in w.corrections()] == [None]
        await w.tell(adt("A13", "A", BED, 63))
        assert (await w.waiting(Lane.LATE), w.held(), w.corrections()) == ("62A", [], [])


async def test_a_late_admission_releases_only_its_own_time(tmp_path):
    async with ward(tmp_path) as w:
        w.stream(61, 62, 63)
        await w.tell(adt("A01", "A", BED, 62))
        w.stream(64)
        assert await w.waiting(Lane.LATE) == "62A 63A"
        assert (await w.waiting(Lane.READINGS), await w.waiting(Lane.HELD)) == ("64A", "61-")


@pytest.mark.parametrize(("crash", "expected"), [(False, [61]), (True, [61, 62])])
async def test_what_a_receiver_may_have_is_listed_too_across_a_restart(tmp_path, crash, expected):
    async with ward(tmp_path, crash=crash) as w:
        await w.tell(ADMIT)
        w.stream(61, 62)
        await w.commit()
        parcels = {value: each for each in w.parcels() for value in spo2([each.group])}
        w.journal.in_doubt.add(parcels[61].id)
    async with ward(tmp_path, second=63) as w:
        w.stream(63)
        await w.tell(*replaced_by_b(60))
        (found,) = w.corrections()
        assert await w.waiting() == "61B 62B 63B"
    assert (found["messages"], found["perhaps"]) == ([], [parcels[n].group.id for n in expected])


async def test_a_conflict_holds_the_chart_alarms_by_bed_and_spares_a_dashboard(tmp_path):
    async with ward(tmp_path, (EHR | {"unassigned": "send"}, BOARD)) as w:
        await w.tell(ADMIT, adt("A01", "B", BED, 62))
        w.stream(61)
        w.stream(62, 63, alarm="0012")
        assert (await w.waiting(), w.held()) == ("61A", [("patient_conflict", 2)])
        assert await w.waiting(to="board") == "61A 62- 63-"
        assert await w.alarms() == ["+patient_conflict None", "+spo2_low None"]
        await w.tell(adt("A03", "A", BED, 62))
        w.stream(64)
        assert (await w.waiting(), w.held()) == ("61A 64B 62B 63B", [])


async def test_an_alarm_ends_for_one_patient_and_starts_for_the_next(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61, alarm="0012")
        await w.tell(*replaced_by_b(61.5))
        w.stream(62, alarm="0012")
        assert await w.alarms() == ["+spo2_low A", "-spo2_low A", "+spo2_low B"]


async def test_a_rebound_alarm_ends_with_its_start_and_without_anothers_number(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61, 62, alarm="0012")
        w.stream(63)
        w.stream(64, alarm="0012")
        await w.tell(*replaced_by_b(62))
        w.stream(65)
        # B's is announced afresh, since a receiver may have had its start under A.
        assert await w.alarms() == [
            "+spo2_low A",
            "-spo2_low A",
            *["+spo2_low B", "-spo2_low B"] * 2,
        ]
        end = events([each.group for each in w.parcels(Lane.ALARMS)], Alarm)[1]
    assert (end.onset.value, end.reading) == (61, None)


async def test_each_patient_keeps_the_last_reading_of_a_shared_period(tmp_path):
    async with ward(tmp_path, (EHR | {"every": "60s"},)) as w:
        await w.tell(ADMIT, *replaced_by_b(62.5))
        w.stream(61, 62, 63, 64)
        await w.journal.end_periods()
        assert await w.waiting() == "62A 64B"


async def test_an_open_period_is_rebound_too(tmp_path):
    async with ward(tmp_path, (EHR | {"every": "60s"},)) as w:
        await w.tell(ADMIT)
        w.stream(61, 62)
        await w.tell(adt("A11", "A", BED, 62))
        await w.journal.end_periods()
        assert (await w.waiting(), await w.waiting(Lane.HELD)) == ("", "62-")


@pytest.mark.parametrize("news_first", [False, True])
async def test_a_dead_letter_that_loses_its_patient_is_held(tmp_path, news_first):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61)
        await w.commit()
        parcel, cancellation = w.parcels()[-1], [adt("A11", "A", BED, 61)]
        await w.tell(*(cancellation if news_first else []))
        w.journal.refused(parcel.id, "AE")
        await w.tell(*([] if news_first else cancellation))
        assert (await w.waiting(Lane.REFUSED), await w.waiting(Lane.HELD)) == ("", "61-")


async def test_a_merge_renames_the_backlog_and_needs_no_correction(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61)
        await w.deliver()
        w.stream(62)
        assert await w.waiting() == "62A"
        await w.tell(merge("A", "B"), adt("A08", "B", BED, 62, family="Known"))
        w.stream(63)
        assert (await w.waiting(), w.corrections()) == ("62B 63B", [])
        assert {each.group.patient.family for each in w.parcels()} == {"Known"}


async def test_a_resend_changes_nothing_even_after_a_restart(tmp_path):
    admission = adt("A01", "A", BED, digest="1")
    async with ward(tmp_path) as w:
        await w.tell(admission, admission)
        w.stream(61)
        w.go_to(61.5)
        await w.tell(adt("A03", "A", BED, digest="2"))
    async with ward(tmp_path, second=62) as w:
        await w.tell(admission)
        w.stream(63)
        assert await w.waiting() == "61A"
        assert [each["event"] for each in read_entries(w.database, 9)] == ["A03", "A01"]


async def test_the_census_outlasts_a_restart_and_a_change_of_bed(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT, adt("A01", "B", ELSEWHERE, 0))
        w.stream(61)
    async with ward(tmp_path, second=62, bed=ELSEWHERE) as w:
        w.stream(63)
        assert await w.waiting() == "61A 63B"
        await w.tell(adt("A03", "A", BED, 30), adt("A01", "C", BED, 30))
        assert await w.waiting() == "63B 61C"


async def test_a_fixed_patient_keeps_their_time_when_the_feed_takes_over(tmp_path):
    async with ward(tmp_path, patient="F^^^HOSP^MR") as w:
        w.stream(61)
    async with ward(tmp_path, second=62) as w:
        w.stream(63)
        await w.tell(adt("A01", "F", BED, 0), adt("A11", "F", BED, 63))
        assert (await w.waiting(), await w.waiting(Lane.HELD)) == ("61F", "63-")
        trail = [(e["origin"], e["changes"][0]["action"]) for e in read_entries(w.database, 9)]
    assert trail[2:] == [("config", "disassociate"), ("config", "associate")]


async def test_news_never_touches_another_devices_data_or_an_older_journals(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / FILE_NAME)) as database:
        database.executescript((ROOT / "tests/fixtures/journal-1.sql").read_text())
    async with ward(tmp_path, second=60, serial="0000000001") as w:
        w.stream(61)
        await w.tell(adt("A01", "A", BED, -9999))
        assert (await w.waiting(), w.held()) == ("85MRN1", [("wrong_device", 1)])


@pytest.mark.parametrize("restart", [False, True])
async def test_a_clock_set_back_keeps_order_and_every_readings_patient(tmp_path, restart):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT, *replaced_by_b(80))
        w.stream(79, 81)
        if not restart:
            w.stream(60)
    async with ward(tmp_path, second=60) as w:
        w.stream(*([60] if restart else []))
        await w.commit()
        w.stream(70)
        await w.tell(adt("A03", "B", BED, 65))
        assert (await w.waiting(), await w.waiting(Lane.HELD)) == ("79A 81B 60B", "70-")


async def test_beds_count_as_empty_when_news_may_have_been_missed(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(ADMIT)
        w.stream(61)
        await w.journal.transact(lambda db: write_meta(db, "census_stale_ms", ms(62)))
    for second in (70, 80):
        async with ward(tmp_path, second=second) as w:
            w.stream(second)
            await w.tell(*([adt("A02", "A", BED, 75)] if second == 70 else []))
    async with ward(tmp_path, second=90) as w:
        assert (await w.waiting(), await w.waiting(Lane.HELD)) == ("61A 80A", "70-")
