import asyncio
import resource
import shutil

import pytest

from gateway.journal._room import RESERVE_BYTES
from tests.storage.support import rows, storing
from tests.support import wire
from tests.support.bedside import alarms
from tests.support.receivers import free_port, hl7_listener, until
from tests.support.running import DEVICE, destination, process, toml


def allow(store, pages):
    """More pages than it has now."""
    ((now,),) = store.rows("PRAGMA page_count")
    store.journal._database.execute(f"PRAGMA max_page_count = {now + pages}")


async def test_it_warns_fails_aloud_counts_and_recovers(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("gateway.journal._journal.MAX_UNWRITTEN_STEPS", 200)
    async with storing(tmp_path) as store:
        allow(store, 5)
        await store.tend()
        assert (store.keeper.status().state, store.bypassed) == ("low", [])
        ids = store.append(230, urgent=False)
        for _ in range(15):
            await store.tend()
        status = store.keeper.status()
        assert (status.state, status.is_writable, status.lost) == ("full", False, {"unwritten": 30})
        assert sorted(alarms(store.bypassed)) == ["+data_lost", "+storage_failed"]
        assert caplog.text.count("cannot write the journal") == 1
        allow(store, 10**6)
        await store.tend()
        await store.tend()
        assert (store.owed(), store.own.active) == (ids[:200], {"data_lost"})
        assert store.rows("SELECT cause, count FROM losses") == [("unwritten", 30)]
        assert {each.id for each in store.bypassed} <= {p.group.id for p in store.parcels()}


async def test_delivering_the_backlog_makes_room_on_a_full_disk(tmp_path):
    async with storing(tmp_path, min_free="1MB") as store:
        first = await store.add(2000)
        allow(store, 0)
        second = store.append(500)
        await store.tend()
        assert (store.keeper.status().state, store.owed()) == ("full", first)
        assert not await store.deliver()
        await store.tend(60)
        assert (store.owed(), store.journal.failure) == (second, None)


async def test_the_reserve_is_given_up_and_the_file_kept_out_of_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.journal._room._TRIAL_PAGES", 0)
    reserve = tmp_path / "reserve"
    async with storing(tmp_path) as store:
        assert reserve.stat().st_blocks * 512 >= RESERVE_BYTES
        allow(store, 0)
        ids = store.append(300)
        await store.commit()
        usage = shutil.disk_usage(tmp_path)._replace(free=RESERVE_BYTES)
        with monkeypatch.context() as patch:
            patch.setattr(shutil, "disk_usage", lambda _: usage)
            await store.tend()
            assert (reserve.exists(), store.keeper.status().state) == (False, "full")
        await store.tend()
        await store.tend()
        assert (reserve.exists(), store.owed(), store.own.active) == (True, ids, set())


async def test_a_disk_that_is_full_by_turns_is_one_alarm(tmp_path):
    async with storing(tmp_path) as store:
        for _ in range(3):
            allow(store, 0)
            store.append(300)
            assert not await store.commit()
            await store.tend()
            allow(store, 300)
            assert await store.commit()
            await store.tend(5)
            assert store.own.active == {"storage_low", "storage_failed"}
        await store.tend(60)
        assert store.own.active == {"storage_low"}
        assert alarms([p.group for p in store.parcels()]).count("+storage_failed") == 1


async def test_a_wal_that_cannot_grow_is_used_again(tmp_path, monkeypatch):
    wal = tmp_path / "journal.sqlite3-wal"
    async with storing(tmp_path) as store:
        await store.add(2000)
        await store.write("DELETE FROM outbox")
        await store.write("DELETE FROM groups")
        usage = shutil.disk_usage(tmp_path)._replace(free=0)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        (tmp_path / "reserve").unlink(missing_ok=True)
        await store.tend()
        size = wal.stat().st_size
        for _ in range(100):
            await store.add(1)
        assert wal.stat().st_size <= size


async def test_what_is_still_unwritten_at_the_stop_is_counted(tmp_path):
    async with storing(tmp_path) as store:
        allow(store, 0)
        store.append(300)
        assert not await store.commit()
    async with storing(tmp_path) as store:
        assert (store.keeper.status().lost, store.own.active) == ({"unwritten": 300}, {"data_lost"})


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
async def test_a_running_gateway_rides_out_a_real_limit(tmp_path):
    port, config, state = free_port(), tmp_path / "site.toml", tmp_path / "state"
    async with hl7_listener() as (url, messages):
        device = DEVICE | {"link": f"listen://127.0.0.1:{port}"}
        config.write_text(toml([device], [destination(url)]))

        def told(text):
            return [message for message in messages if text in str(message)]

        async def plug_in():
            while True:
                try:
                    return (await asyncio.open_connection("127.0.0.1", port))[1]
                except OSError:
                    await asyncio.sleep(0.05)

        cable = asyncio.create_task(plug_in())
        async with process(config) as child:
            monitor = await cable
            usual = resource.prlimit(child.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1000, usual[1]))
            monitor.write(b"".join(wire.masimo(f"{value:03d}") for value in range(60, 90)))
            await until(lambda: told("VG_STORAGE_FAILED"))
            assert not told("MDC_PULS_OXIM_SAT_O2")
            resource.prlimit(child.pid, resource.RLIMIT_FSIZE, usual)
            await until(lambda: len(told("MDC_PULS_OXIM_SAT_O2")) >= 30)
            await until(lambda: len(told("VG_STORAGE_FAILED")) == 3)  # at once, journalled, ended
            monitor.close()
    assert (rows(state, "PRAGMA integrity_check"), rows(state, "SELECT * FROM losses")) == (
        [("ok",)],
        [],
    )
