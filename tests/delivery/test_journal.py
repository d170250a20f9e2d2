import sqlite3
from contextlib import asynccontextmanager, closing
from datetime import datetime

import pytest

from gateway.journal._database import FILE_NAME, SCHEMA_VERSION, connect
from gateway.journal._journal import Journal
from gateway.journal._outbox import Counts
from gateway.journal._routing import SENDING_LANES, Lane, Route
from gateway.mappers._json import events_as_json
from gateway.model._errors import UserError
from gateway.model._events import Alarm, FactSet, LinkChange, Reading, Waveform
from gateway.model._metrics import Module
from gateway.model._reports import Age, Clock, Frame, Light, Trace, Value
from tests.support import wire
from tests.support.bedside import Bedside, alarms, events, every_kind, spo2
from tests.support.needs import ROOT

ALL = Route("ehr")
EACH_10_S = Route("ehr", every_ms=10_000)


@asynccontextmanager
async def recording(folder, *routes, **keys):
    """A bedside whose groups go to a journal, which is committed when the block ends."""
    with closing(Journal(folder, routes)) as journal:
        bed = Bedside(resume=journal.outbox.resume("bed-1"), **keys)
        bed.keep = lambda groups: journal.append(groups) or groups
        yield bed, journal
        assert await journal.commit(lambda: bed.now.wall_ms)


def lane(folder, name=Lane.READINGS, routes=()):
    with closing(Journal(folder, routes)) as journal:
        return [parcel.group for parcel in journal.outbox.fetch("ehr", name, 0, 1000)]


def send_rising(bed, count, first=60):
    for value in range(first, first + count):
        bed.send(wire.masimo(f"{value:03d}"))


def test_it_is_durable_versioned_and_private(tmp_path):
    with closing(Journal(tmp_path / "state", [])), closing(connect(tmp_path / "state")) as database:
        names = ("journal_mode", "synchronous", "user_version")
        settings = [database.execute(f"PRAGMA {name}").fetchone()[0] for name in names]
    assert settings == ["wal", 2, SCHEMA_VERSION]  # 2 is FULL
    assert (tmp_path / "state").stat().st_mode & 0o077 == 0


async def test_every_kind_of_event_comes_back_as_it_went_in(tmp_path):
    async with recording(tmp_path, ALL) as (_, journal):
        for group in every_kind():
            journal.append([group])
    back = {group.id: group for name in SENDING_LANES for group in lane(tmp_path, name)}
    for group in every_kind():
        assert back[group.id].events == group.events
        assert events_as_json(back[group.id]) == events_as_json(group)
        assert repr(back[group.id]) == repr(group)


def restore(folder, schema):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.executescript((ROOT / f"tests/fixtures/journal-{schema}.sql").read_text())


def stored_result(systolic):
    values = (Value("nibp_systolic", systolic), Value("nibp_diastolic", 80))
    return Frame(Module.NIBP, values, device_time=datetime(2019, 5, 5, 11), age=Age.STORED)


def test_a_journal_of_schema_1_opens_whole(tmp_path):
    restore(tmp_path, 1)
    groups = [group for name in Lane for group in lane(tmp_path, name)]
    assert {type(group.events[0]) for group in groups} == {
        Reading,
        Waveform,
        Alarm,
        LinkChange,
        FactSet,
    }
    assert spo2(groups) == [85]
    assert {(group.patient.id, group.source.bed) for group in groups} == {("MRN1", "ICU^3^12")}
    with closing(Journal(tmp_path, [])) as journal:
        assert alarms(journal.outbox.resume("bed-1").open_alarms) == ["+spo2_low"]


async def test_a_journal_of_schema_1_migrates_and_then_takes_records(tmp_path):
    restore(tmp_path, 1)
    taken = []
    for _ in range(2):
        async with recording(tmp_path, ALL, profile="and-tm2655") as (bed, _):
            taken.append(len(events(bed.send(stored_result(120)), Reading)))
    assert (taken, spo2(lane(tmp_path)), len(lane(tmp_path, Lane.HELD))) == ([2, 0], [85], 1)
    with closing(connect(tmp_path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (SCHEMA_VERSION,)


async def test_a_journal_of_schema_2_opens_whole(tmp_path):
    restore(tmp_path, 2)
    groups = [group for name in Lane for group in lane(tmp_path, name)]
    assert len(groups) == 12
    found = {each.metric: each for g in groups if g.derivation for each in g.events}
    assert (found["rso2"].value, found["rso2"].derivation.method) == (72.3, "spatially-resolved-1")
    assert dict(found["delta_hb"].derivation.parameters)["distance_cm"] == 4
    assert (found["delta_hb"].value, found["delta_hb"].derivation.reason) == (None, "no_baseline")
    samples = {each.trace: each.samples for each in events(groups, Waveform)}
    assert samples[Trace("intensity", 2, 0, 4096, False, 2, "2", Light(760, 25, "a"))] == (
        1.25,
        None,
    )
    assert samples[Trace("envelope_pressure", None, 0, 999, False)] == (150, 140)
    with closing(Journal(tmp_path, [])) as journal:
        bed = Bedside("and-tm2655", resume=journal.outbox.resume("cuff"))
        await journal.end_periods()
        assert journal.outbox.fetch("slow", Lane.READINGS, 0, 99)[-1].group.derivation
    bed.send(Clock(datetime(2019, 5, 5, 12)))
    assert [len(events(bed.send(stored_result(each)), Reading)) for each in (120, 121)] == [0, 2]


async def test_a_frame_that_lacks_a_value_does_not_replace_the_one_that_has_it(tmp_path):
    async with recording(tmp_path, EACH_10_S, profile="ieee-11073-oximeter") as (bed, _):
        for number in range(90, 94):
            for metric in ("spo2", "pulse_rate", "perfusion_index"):
                bed.send(Frame(Module.OXIMETER, (Value(metric, number),)), after=0.5)
        bed.wait(5)
    assert [each.value for each in events(lane(tmp_path), Reading)] == [93, 93, 93]


async def test_nothing_can_be_sent_before_it_is_committed(tmp_path):
    async with recording(tmp_path, ALL) as (bed, journal):
        bed.send(wire.masimo())
        assert journal.outbox.counts() == {}
    assert spo2(lane(tmp_path)) == [97]


async def test_one_commit_takes_everything_that_is_waiting(tmp_path):
    statements = []
    async with recording(tmp_path, ALL) as (bed, journal):
        journal._database.set_trace_callback(statements.append)
        send_rising(bed, 30)
    assert (statements.count("COMMIT"), len(spo2(lane(tmp_path)))) == (1, 30)


async def test_every_selects_the_latest_of_each_period(tmp_path):
    async with recording(tmp_path, EACH_10_S) as (bed, _):
        send_rising(bed, 25)  # at 1 s to 25 s
    assert spo2(lane(tmp_path)) == [68, 78]


async def test_a_period_ends_by_the_clock_and_across_a_restart(tmp_path):
    async with recording(tmp_path, EACH_10_S) as (bed, _):
        send_rising(bed, 5)
    assert spo2(lane(tmp_path)) == []
    async with recording(tmp_path, EACH_10_S) as (bed, _):
        bed.wait(10)
    assert spo2(lane(tmp_path)) == [64]


async def test_alarms_and_settings_go_at_once_without_letting_extra_readings_through(tmp_path):
    async with recording(tmp_path, EACH_10_S) as (bed, _):
        for exc in ("000800", "000804", "000800", "000804"):
            bed.send(wire.masimo(exc=exc))
    assert (spo2(lane(tmp_path)), len(lane(tmp_path))) == ([], 4)
    assert alarms(lane(tmp_path, Lane.ALARMS)) == [
        "+low_perfusion",
        "-low_perfusion",
        "+low_perfusion",
    ]


async def test_not_current_goes_at_once_and_after_the_last_good_value(tmp_path):
    async with recording(tmp_path, Route("ehr", every_ms=3_600_000)) as (bed, _):
        send_rising(bed, 3)
        bed.wait(31)
        send_rising(bed, 3, first=90)
    groups = lane(tmp_path)
    assert spo2(groups) == [62, None, 90]
    assert [group.sequence for group in groups] == sorted(group.sequence for group in groups)


async def test_readings_without_a_patient_are_held_but_never_their_alarms(tmp_path):
    async with recording(tmp_path, Route("ehr", hold_unassigned=True), patient=None) as (bed, _):
        bed.send(wire.masimo("085", alarm="0012"))
    assert (spo2(lane(tmp_path)), spo2(lane(tmp_path, Lane.HELD))) == ([], [85])
    assert alarms(lane(tmp_path, Lane.ALARMS)) == ["+spo2_low"]
    (released,) = lane(tmp_path, Lane.LATE, [ALL])
    assert (spo2([released]), released.patient) == ([85], None)


async def test_another_devices_readings_stay_held_whatever_the_setting(tmp_path):
    async with recording(tmp_path, ALL, serial="0000000001") as (bed, _):
        bed.send(wire.masimo())
    assert lane(tmp_path, Lane.LATE, [ALL]) == []
    assert spo2(lane(tmp_path, Lane.HELD)) == [97]


async def test_the_patient_is_the_one_at_the_time_of_measuring(tmp_path):
    for patient in ("FIRST", "SECOND"):
        async with recording(tmp_path, ALL, patient=patient) as (bed, _):
            bed.send(wire.masimo())
    groups = [group for group in lane(tmp_path) if spo2([group])]
    assert [group.patient.id for group in groups] == ["FIRST", "SECOND"]
    assert groups[0].sequence < groups[1].sequence


async def test_each_destination_resumes_where_it_stopped(tmp_path):
    async with recording(tmp_path, ALL, Route("other", sets=False)) as (bed, journal):
        send_rising(bed, 4)
        await journal.end_periods()
        parcels = journal.outbox.fetch("ehr", Lane.READINGS, 0, 3)
        journal.delivered("ehr", parcels[0])
        journal.delivered("ehr", parcels[1])
        journal.refused(parcels[2].id, "AE")
    assert spo2(lane(tmp_path)) == [62, 63]
    with closing(Journal(tmp_path, [])) as journal:
        assert journal.outbox.counts() == {"ehr": Counts(2, 2, 0, 1), "other": Counts(waiting=4)}


async def test_a_full_disk_loses_nothing_that_fits_in_memory(tmp_path, caplog):
    async with recording(tmp_path, Route("ehr", every_ms=2000)) as (bed, journal):
        journal._database.execute("PRAGMA max_page_count = 1")
        for first in (1, 51):
            send_rising(bed, 50, first)
            assert not await journal.commit(lambda: bed.now.wall_ms)
        assert "disk is full" in caplog.text
        journal._database.execute("PRAGMA max_page_count = 100000")
    assert spo2(lane(tmp_path)) == list(range(1, 100, 2))


def test_a_second_gateway_is_refused(tmp_path):
    with closing(Journal(tmp_path, [])), pytest.raises(UserError, match="another gateway"):
        Journal(tmp_path, [])


def test_a_newer_or_foreign_file_is_refused_untouched(tmp_path):
    Journal(tmp_path, []).close()
    path = tmp_path / FILE_NAME
    for change, message in (
        ("user_version = 99", "newer release"),
        ("application_id = 1", "not a Vit"),
    ):
        with closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA {change}")
        before = path.read_bytes()
        with pytest.raises(UserError, match=message):
            Journal(tmp_path, [])
        assert path.read_bytes() == before
    path = tmp_path / "never used" / FILE_NAME
    path.parent.mkdir()
    path.write_bytes(b"not a database" * 100)
    for _ in range(2):
        with pytest.raises(UserError, match="not a Vitalgate journal"):
            Journal(path.parent, [])
    assert path.read_bytes() == b"not a database" * 100


async def test_the_next_patient_does_not_replace_the_last_ones_final_reading(tmp_path):
    for patient in ("FIRST", "SECOND"):
        async with recording(tmp_path, EACH_10_S, patient=patient) as (bed, _):
            bed.send(wire.masimo())
    assert [group.patient.id for group in lane(tmp_path) if spo2([group])] == ["FIRST"]


async def test_a_blood_pressure_sent_again_after_a_restart_is_not_the_next_patients(tmp_path):
    for patient in ("FIRST", "SECOND", "THIRD"):
        async with recording(tmp_path, ALL, profile="and-tm2655", patient=patient) as (bed, _):
            bed.send(wire.and_frame())
    assert [g.patient.id for g in lane(tmp_path) if events([g], Reading)] == ["FIRST"]
    assert [group.hold for group in lane(tmp_path, Lane.HELD)] == ["unknown_age"] * 2


async def test_a_backlog_is_written_in_slices_and_past_the_cap_keeps_what_is_urgent(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("gateway.journal._journal._SLICE_STEPS", 3)
    monkeypatch.setattr("gateway.journal._journal.MAX_UNWRITTEN_STEPS", 10)
    async with recording(tmp_path, ALL) as (bed, _):
        send_rising(bed, 14)
        bed.wait(31)
    assert spo2(lane(tmp_path)) == [*range(60, 70), None]
    assert "4 messages were lost" in caplog.text
