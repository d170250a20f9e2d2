import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from gateway.journal._database import FILE_NAME
from gateway.journal._journal import Journal
from gateway.journal._routing import Lane
from gateway.model._patients import Patient
from tests.delivery.test_journal import restore
from tests.storage.support import parcels, rows, storing
from tests.support.bedside import alarms

PAGE = 4096
STALE = "SELECT count(*) FROM meta WHERE name = 'census_stale_ms'"


async def filled(store):
    """300 delivered, then 5 held and 600 waiting. Returns the undelivered parcels."""
    await store.add(300)
    await store.deliver()
    await store.add(5, hold="stored")
    for number in range(3):
        await store.add(200, patient=Patient(f"MRN{number}"))
    await store.write("INSERT INTO census VALUES ('bed', '12', '[]')")
    return store.parcels(Lane)


async def stopped(folder):
    async with storing(folder) as store:
        return await filled(store)


def root_page(folder, name):
    return rows(folder, f"SELECT rootpage FROM sqlite_master WHERE name = '{name}'")[0][0]


def leaves(folder, name):
    """Of a table with one interior page, in order: SQLite's file format, section 1.6."""
    start = (root_page(folder, name) - 1) * PAGE
    page = (folder / FILE_NAME).read_bytes()[start : start + PAGE]
    assert page[0] == 5
    cells = [int.from_bytes(page[12 + 2 * n :][:2]) for n in range(int.from_bytes(page[3:5]))]
    return [int.from_bytes(page[at : at + 4]) for at in (*cells, 8)]


def smash(folder, *pages):
    """Returns how many rows the pages had."""
    count = 0
    with (folder / FILE_NAME).open("r+b") as file:
        for page in pages:
            file.seek((page - 1) * PAGE)
            count += int.from_bytes(file.read(5)[3:])
            file.seek((page - 1) * PAGE)
            file.write(b"\xee" * PAGE)
    return count


async def test_only_the_rows_of_the_damaged_pages_are_lost(tmp_path, caplog):
    before = await stopped(tmp_path)
    pages = leaves(tmp_path, "groups")
    lost = smash(tmp_path, pages[-30], pages[-28], pages[-27], pages[-1])
    history = smash(tmp_path, pages[0])
    damaged = (tmp_path / FILE_NAME).read_bytes()
    async with storing(tmp_path) as store:
        after = [parcel for parcel in store.parcels(Lane) if parcel.position <= 905]
        assert (len(after), all(each in before for each in after)) == (605 - lost, True)
        assert store.kinds() == (905 - lost - history, 0)
        assert store.keeper.status().lost == {"damage": lost}
        assert (store.own.active, store.rows(STALE)) == ({"journal_damaged", "data_lost"}, [(0,)])
        assert f"{605 - lost} undelivered messages were salvaged, {lost} are lost" in caplog.text
        await store.tend(3600)
        assert store.own.active == set()
    assert [path.read_bytes() == damaged for path in tmp_path.glob("set-aside-*/*")] == [True]


@pytest.mark.parametrize(
    ("offset", "damage"),
    [(0, bytes(16)), (0, bytes(PAGE)), (47, b"\x77"), (63, b"\0"), (63, b"\1")],
    ids=["magic", "whole", "format", "no schema", "older schema"],
)
async def test_nothing_is_lost_with_the_first_page(tmp_path, offset, damage):
    before = await stopped(tmp_path)
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(offset)
        file.write(damage)
    async with storing(tmp_path) as store:
        assert [parcel for parcel in store.parcels(Lane) if parcel.position <= 905] == before
        assert store.own.active == {"journal_damaged"}


async def test_the_outbox_is_rebuilt_from_its_indexes_and_what_was_held_stays_so(tmp_path):
    before = await stopped(tmp_path)
    smash(tmp_path, root_page(tmp_path, "outbox"))
    async with storing(tmp_path) as store:
        assert [parcel for parcel in store.parcels(Lane) if parcel.position <= 905] == before


async def test_readings_whose_patient_is_lost_are_never_the_next_patients(tmp_path):
    await stopped(tmp_path)
    smash(tmp_path, *(root_page(tmp_path, name) for name in ("associations", "census")))
    async with storing(tmp_path) as store:
        new = await store.add(1, patient=Patient("NEXT"))
        assert [p.group.id for p in store.parcels(Lane) if p.group.patient] == new
        assert (len(store.owed([Lane.HELD])), store.rows(STALE)) == (605, [(1,)])


async def test_a_file_cut_short_gives_what_is_left(tmp_path):
    before = await stopped(tmp_path)
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.truncate(file.seek(0, 2) - 5 * PAGE - 77)
    async with storing(tmp_path) as store:
        after = [parcel for parcel in store.parcels(Lane) if parcel.position <= 905]
        assert (len(after) > 400, all(each in before for each in after)) == (True, True)


async def test_with_nothing_readable_it_starts_afresh_and_says_so(tmp_path, caplog):
    await stopped(tmp_path)
    (tmp_path / FILE_NAME).write_bytes(random.Random(1).randbytes(50_000))
    async with storing(tmp_path) as store:
        assert await store.add(2) == store.owed()
        assert (store.own.active, store.rows(STALE)) == ({"journal_damaged", "data_lost"}, [(1,)])
    assert "an unknown number more" in caplog.text


async def test_whichever_pages_go_no_parcel_changes_and_none_goes_uncounted(tmp_path):
    before = {parcel.id: parcel for parcel in await stopped(tmp_path / "sound")}
    pages = (tmp_path / "sound" / FILE_NAME).stat().st_size // PAGE
    for seed in range(12):
        folder = tmp_path / str(seed)
        shutil.copytree(tmp_path / "sound", folder)
        smash(folder, *random.Random(seed).sample(range(1, pages + 1), 1 + seed // 2))
        with closing(Journal(folder, [])) as journal:
            after = parcels(journal, Lane)
        for parcel in after:
            was = before[parcel.id]
            assert parcel == was or (
                (parcel.lane, parcel.group) == (Lane.HELD, replace(was.group, patient=None))
            )
        losses = dict(rows(folder, "SELECT destination, count FROM losses"))
        assert len(after) + losses.get("ehr", 0) == 605 or None in losses
        assert rows(folder, "PRAGMA integrity_check") == [("ok",)]


def test_a_damaged_journal_of_schema_2_is_salvaged_and_migrated(tmp_path):
    restore(tmp_path, 2)
    owed = rows(tmp_path, "SELECT * FROM outbox")
    smash(tmp_path, root_page(tmp_path, "records"))
    Journal(tmp_path, []).close()
    assert (rows(tmp_path, "SELECT * FROM outbox"), len(owed) > 0) == (owed, True)
    assert len(list(tmp_path.glob("set-aside-*"))) == 1


@pytest.mark.parametrize("finder", ["writer", "courier", "daily check"])
async def test_damage_while_running_loses_nothing_that_was_in_memory(tmp_path, finder, monkeypatch):
    monkeypatch.setattr("gateway.journal._opening.CHECKED_AT_START_BYTES", 0)
    before = await stopped(tmp_path)
    lost = smash(tmp_path, leaves(tmp_path, "groups")[-1 if finder == "writer" else -9])
    async with storing(tmp_path) as store:
        store.made, replaced = 1000, []
        store.journal.on_replaced.append(lambda: replaced.append(store.rows(STALE)))
        store.journal.delivered("ehr", before[0])
        new = store.append(50)
        assert await store.commit() == (finder != "writer")
        if finder == "courier":
            with pytest.raises(sqlite3.DatabaseError):
                store.parcels()
        elif finder == "daily check":
            await store.keeper.check()
            store.now = store.now.plus(86_400)
            await store.keeper.check()
        assert store.keeper.status().state != "ok"
        await store.tend()
        await store.tend()
        owed = store.owed(Lane)
        assert (len(owed), before[0].group.id in owed) == (605 - 1 - lost + 50, False)
        assert (store.owed([Lane.READINGS])[-50:], replaced) == (new, [[(0,)]])
        assert alarms(store.bypassed)[0] == "+journal_damaged"
        assert store.own.active == {"journal_damaged", "data_lost"}
    assert rows(tmp_path, "PRAGMA integrity_check") == [("ok",)]


async def test_a_crash_in_the_middle_of_the_swap_is_finished_at_the_next_start(tmp_path):
    before = await stopped(tmp_path)
    (tmp_path / FILE_NAME).rename(tmp_path / "journal.next")
    (tmp_path / f"{FILE_NAME}-wal").write_bytes(b"of the damaged one")
    async with storing(tmp_path) as store:
        assert store.parcels(Lane) == before
    assert [path.read_bytes() for path in tmp_path.glob("set-aside-*/*")] == [b"of the damaged one"]
