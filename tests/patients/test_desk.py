"""An operator's commands."""

from datetime import datetime

import pytest

from gateway.journal._audit import read_entries
from gateway.journal._routing import Lane
from gateway.model._errors import UserError
from gateway.model._events import Reading
from gateway.model._metrics import Module
from gateway.model._notices import Location, Move, Movement, Notice
from gateway.model._patients import Patient
from gateway.model._reports import Age, Frame, Value
from tests.patients.ward import ward
from tests.support.bedside import events
from tests.support.census import BED, NEXT_BED, adt

BED_1 = {"device": "bed-1"}


async def test_held_data_goes_to_a_patient_for_a_time_range_and_blocks_nothing(tmp_path):
    async with ward(tmp_path) as w:
        w.stream(61, 62, 63, 64)
        await w.tell(adt("A01", "B", BED, 64))
        result = await w.command("assign", 62, 99, patient="A", **BED_1)
        assert (result["count"], await w.waiting(), w.held()) == (
            2,
            "64B 62A 63A",
            [("unassigned", 1)],
        )
        await w.tell(adt("A01", "B", BED, 0))
        assert await w.waiting() == "64B 62A 63A 61B"
        await w.command("associate", 63, 64, patient="C", **BED_1)
        assert await w.waiting() == "64B 62A 63C 61B"


async def test_another_devices_data_is_released_only_by_name(tmp_path):
    async with ward(tmp_path, serial="0000000001") as w:
        w.stream(61)
        assert (await w.command("assign", 0, 99, patient="A", **BED_1))["count"] == 0
        await w.command("associate", 0, patient="A", **BED_1)
        assert await w.waiting() == ""
        await w.command("assign", 0, 99, patient="A", reason="wrong_device", **BED_1)
        assert await w.waiting() == "61A"


async def test_discarding_is_counted_audited_and_final(tmp_path):
    async with ward(tmp_path) as w:
        w.stream(61, 62, 63)
        assert await w.command("discard", until=63) == {"count": 2}
        await w.tell(adt("A01", "A", BED, 0))
        assert await w.waiting() == "63A"
        losses = w.database.execute("SELECT cause, destination, count FROM losses").fetchall()
        entry = read_entries(w.database, 9)[1]
    assert losses == [("discarded", "ehr", 2)]
    assert (entry["author"], entry["event"], entry["groups"]) == ("tester", "discard", 2)


def remember(w):
    values = (Value("nibp_systolic", 120), Value("nibp_diastolic", 80))
    frame = Frame(Module.NIBP, values, device_time=datetime(2019, 5, 5, 11), age=Age.STORED)
    w.station._handle([frame], w.now)


@pytest.mark.parametrize("release_first", [True, False])
async def test_a_stored_record_goes_out_once_however_it_is_released(tmp_path, release_first):
    keys = {"profile": "and-tm2655", "patient": "A"}
    release = {"start": -(10**9), "until": 9, "patient": "A", "reason": "stored"} | BED_1
    async with ward(tmp_path, **keys) as w:
        remember(w)
        if release_first:
            await w.command("assign", **release)
    async with ward(tmp_path, stored="send", **keys) as w:
        remember(w)
        await w.command("assign", **release)
        sent = events([each.group for each in w.parcels()], Reading)
        assert ([each.value for each in sent], w.held()) == ([120, 80], [])


async def test_a_typed_number_becomes_the_patient_that_the_feed_knows(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(adt("A01", "A", "ED", 0, family="Known"))
        result = await w.command("associate", patient="A", **BED_1)
    assert (result["origin"], result["patient"]["authority"]) == ("hand", "HOSP")
    assert result["patient"]["name"]["family"] == "Known"


@pytest.mark.parametrize("command", ["associate", "assign"])
async def test_a_number_that_two_patients_have_needs_its_authority(tmp_path, command):
    other = Movement(Move.ADMIT, Patient("A", "CLINIC"), Location("ED"))
    async with ward(tmp_path) as w:
        w.stream(61)
        await w.tell(adt("A01", "A", NEXT_BED, 0), Notice("adt", "A01", (other,), None))
        with pytest.raises(UserError, match="several patients"):
            await w.command(command, 0, 99, patient="A", **BED_1)
        assert await w.waiting() == ""
        await w.command(command, 0, 99, patient="A^^^CLINIC", **BED_1)
        assert await w.waiting() == "61A"


async def test_held_data_is_selected_by_a_known_device_even_a_removed_one(tmp_path):
    async with ward(tmp_path) as w:
        w.stream(61, 62)
    async with ward(tmp_path, id="bed-9", second=70) as w:
        for command, fields in (("assign", {"patient": "A"}), ("discard", {})):
            with pytest.raises(UserError, match="unknown device"):
                await w.command(command, 0, 99, device="bed1", **fields)
        assert (await w.command("assign", 0, 62, patient="A", **BED_1))["count"] == 1
        assert (await w.command("discard", 0, 99, **BED_1))["count"] == 1


async def test_a_correction_is_ticked_off_only_as_it_was_listed(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(adt("A01", "A", BED, 0))
        w.stream(61, 62)
        await w.deliver()
        await w.command("disassociate", 62, **BED_1)
        (seen,) = w.corrections()
        await w.command("disassociate", 61, **BED_1)
        with pytest.raises(UserError, match="has changed"):
            await w.command("corrected", correction=seen["id"])
        assert await w.command("corrected", correction=w.corrections()[0]["id"]) == {"count": 2}
        assert (w.corrections(), await w.waiting(Lane.LATE)) == ([], "")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"device": "bed-2"}, 'did you mean "bed-1"'),
        ({"patient": "A^HOSP"}, "three carets"),
        ({"patient": "A\nB"}, "must be an identifier"),
        ({"start": 5, "until": 5}, "after from"),
        ({"until": -5}, "give the start too"),
        ({"from": "2026-03-01T08:00"}, "with its zone"),
    ],
)
async def test_a_bad_command_says_why(tmp_path, fields, message):
    async with ward(tmp_path) as w:
        with pytest.raises(UserError, match=message):
            await w.command("associate", **{"patient": "A"} | BED_1 | fields)
        assert read_entries(w.database, 9) == []


async def test_a_fixed_patient_is_changed_in_the_file_alone(tmp_path):
    async with ward(tmp_path, patient="F") as w:
        with pytest.raises(UserError, match="in the configuration"):
            await w.command("associate", patient="A", **BED_1)


async def test_a_correction_made_in_vain_is_listed_again(tmp_path):
    async with ward(tmp_path) as w:
        await w.tell(adt("A01", "A", BED, 0))
        w.stream(61)
        sent = await w.deliver()
        await w.command("associate", 60, patient="B", **BED_1)
        await w.command("corrected", correction=w.corrections()[0]["id"])
        await w.command("associate", 60, patient="C", **BED_1)
        await w.command("follow_bed", 60, **BED_1)
        (again,) = w.corrections()
    assert (again["sent_as"]["id"], again["belongs_to"]["id"]) == ("B", "A")
    assert sent[61] in again["perhaps"]


@pytest.mark.parametrize(("bed", "expected"), [(NEXT_BED, "61H 71B"), (BED.lower(), "61H 71H")])
async def test_an_association_does_not_go_with_its_device_to_another_bed(tmp_path, bed, expected):
    async with ward(tmp_path, second=60) as w:
        await w.tell(adt("A01", "B", NEXT_BED, 0))
        await w.command("associate", patient="H", **BED_1)
        w.stream(61)
    async with ward(tmp_path, second=70, bed=bed) as w:
        w.stream(71)
        assert await w.waiting() == expected
