from dataclasses import replace

import pytest

from gateway.config._checking import checked
from gateway.config._storage import StorageTable
from gateway.journal._routing import Lane, Route
from gateway.journal._window import CommitWindow
from gateway.model._errors import UserError
from gateway.model._events import Alarm, Waveform
from tests.storage.support import DAY_S, EHR, storing
from tests.support.bedside import alarms

YEAR_MS = 365 * DAY_S * 1000


async def delivered(store, readings, waveforms=0, **fields):
    await store.add(waveforms, Waveform, **fields)
    await store.add(readings, **fields)
    await store.deliver()
    await store.tend(60)


def test_ages_and_sizes_are_read_as_people_write_them():
    keys = {"keep": "1.5 D", "keep_waveforms": "90min", "keep_audit": "forever"}
    table = StorageTable(**keys, max_size="20 GB", min_free="2GiB")
    assert (table.keep, table.keep_waveforms, table.keep_audit) == (129_600, 5400, None)
    assert (table.max_size, table.min_free) == (20_000_000_000, 2_147_483_648)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({"keep": each}, "keep: .* not an age") for each in (30, "30", "0d", "6m", "-1d", "")),
        *(({"max_size": each}, "not a size") for each in (10**9, "5", "1,5GB", "1kB", "0GB")),
        ({"keep": "1d", "keep_waveforms": "2d"}, "must not be longer"),
    ],
)
def test_a_doubtful_limit_is_refused(keys, message):
    with pytest.raises(UserError, match=message):
        checked(StorageTable, keys, "site.toml")


async def test_with_no_keys_nothing_is_pruned(tmp_path):
    async with storing(tmp_path) as store:
        await delivered(store, 5, 5)
        await store.tend(5000 * DAY_S)
        assert (store.kinds(), store.own.active) == ((5, 5), set())


async def test_waveforms_go_first_and_receipts_go_along(tmp_path):
    async with storing(tmp_path, keep="30d", keep_waveforms="2d") as store:
        await delivered(store, 600, 600)
        await store.tend(2 * DAY_S - 10)
        await delivered(store, 3, 4)
        assert store.kinds() == (603, 4)
        await store.tend(28 * DAY_S - 10)
        assert (store.kinds(), store.rows("SELECT count(*) FROM sent")) == ((3, 0), [(3,)])


async def test_age_counts_from_arrival_whatever_the_wall_clock_does(tmp_path):
    async with storing(tmp_path, keep="30d") as store:
        await delivered(store, 5, time_ms=store.now.wall_ms - 7 * YEAR_MS)
        store.now = replace(store.now, wall_ms=store.now.wall_ms + 20 * YEAR_MS)
        await store.tend(29 * DAY_S)
        assert store.kinds() == (5, 0)
    async with storing(tmp_path, keep="30d") as store:  # both clocks start again
        await store.tend(DAY_S - 100)
        assert store.kinds() == (5, 0)
        await store.tend(200)
        assert store.kinds() == (0, 0)


async def test_age_takes_nothing_undelivered_but_comes_back_for_it(tmp_path):
    async with storing(tmp_path, [EHR, Route("slow", 10**12)], keep="1d") as store:
        await store.add(3, urgent=False)
        await store.add(1, hold="stored", urgent=True, stream="other")
        await store.write("DELETE FROM outbox WHERE destination = 'slow'")
        store.journal.refused(store.parcels()[0].id, "AE")
        await store.tend(60)
        await store.tend(2 * DAY_S)
        assert store.kinds() == (4, 0)
        await store.deliver()
        await store.tend(60)
        # Refused, in the other destination's open period, and held.
        assert store.rows("SELECT position FROM groups") == [(1,), (3,), (4,)]
        assert store.rows("SELECT * FROM losses") == []


async def test_what_a_restart_or_a_correction_needs_stays(tmp_path):
    async with storing(tmp_path, keep="1d") as store:
        await store.add(1, Alarm)
        await delivered(store, 4)
        await store.write("INSERT INTO last_results VALUES ('cuff', 2)")
        await store.write("INSERT INTO corrections VALUES (3, 'ehr', 1, 0), (4, 'ehr', 1, 1)")
        await store.tend(2 * DAY_S)
        assert store.rows("SELECT position FROM groups") == [(1,), (2,), (3,)]
        assert store.rows("SELECT position FROM corrections") == [(3,)]


async def test_the_newest_fingerprints_outlive_their_groups(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.journal._pruning.MAX_FINGERPRINTS", 3)
    async with storing(tmp_path, keep="1d") as store:
        await store.write("INSERT INTO records VALUES ('another', 1, 99)")
        for fingerprint in range(5):
            await delivered(store, 1, fingerprints=(fingerprint,))
        await store.tend(2 * DAY_S)
        assert store.kinds() == (0, 0)
        assert store.rows("SELECT fingerprint FROM records") == [(99,), (2,), (3,), (4,)]


async def test_the_audit_trail_has_its_own_age_which_a_reload_can_set(tmp_path):
    async with storing(tmp_path, keep="1d") as store:
        for _ in range(2):
            await store.write("INSERT INTO audit VALUES (NULL, 0, NULL, '{}')")
            await store.tend(60)
            await store.tend(300 * DAY_S)
        assert store.rows("SELECT id FROM audit") == [(1,), (2,)]
        store.keeper.table = StorageTable(keep_audit="365d")
        await store.tend()
        assert store.rows("SELECT id FROM audit") == [(2,)]


async def test_by_size_waveforms_go_before_older_readings(tmp_path):
    async with storing(tmp_path, max_size="1MB") as store:
        await delivered(store, 800)
        await delivered(store, 0, 2500)
        readings, waveforms = store.kinds()
        assert (readings, store.own.active) == (800, set())
        assert 0 < waveforms < 2500


async def test_the_file_stops_growing(tmp_path):
    async with storing(tmp_path, max_size="1MB") as store:
        for _ in range(30):
            await delivered(store, 150, 50)
        ((pages,),) = store.rows("PRAGMA page_count")
        assert (pages * 4096 <= 1.1e6, store.keeper.status().state) == (True, "ok")
        assert store.keeper.status().journal_bytes < 6 * 10**6  # with a WAL of 1,000 pages


async def test_the_last_resort_is_announced_counted_and_takes_the_oldest(tmp_path, caplog):
    async with storing(tmp_path, max_size="1MB") as store:
        store.set_alarm("adt_silent", True)
        store.set_alarm("adt_silent", False)
        ids = await store.add(10, hold="stored") + await store.add(20, Waveform)
        states = []
        while "lost" not in states[:-3]:
            ids += await store.add(100)
            await store.tend()
            states.append(store.keeper.status().state)
        left = store.owed(Lane)
        lost = len(ids) - len(left)
        assert list(dict.fromkeys(states)) == ["ok", "low", "lost"]
        assert (left, lost < len(ids) / 2) == (ids[lost:], True)
        assert store.rows("SELECT cause, destination, count FROM losses") == [
            ("max_size", "ehr", lost)
        ]
        assert "undelivered messages were deleted" in caplog.text
        told = alarms(parcel.group for parcel in store.parcels([Lane.ALARMS]))
        assert told == ["+adt_silent", "-adt_silent", "+storage_low", "+data_lost"]
        await store.deliver()
        await store.tend(60)
        assert store.own.active == {"data_lost"}
    async with storing(tmp_path, max_size="1MB") as store:
        assert store.own.active == {"data_lost"}
        await store.tend(3600)
        assert (store.own.active, store.keeper.status().lost) == (set(), {"max_size": lost})


async def test_an_audit_trail_larger_than_the_limit_does_not_cost_the_live_readings(tmp_path):
    async with storing(tmp_path, max_size="1MB") as store:
        await store.write("INSERT INTO audit VALUES (NULL, 0, NULL, zeroblob(2000000))")
        ids = await store.add(50)
        await store.tend()
        assert (store.owed(), store.own.active) == (ids, {"storage_low"})


async def test_min_free_takes_only_what_is_delivered(tmp_path):
    async with storing(tmp_path, min_free="1000TB") as store:
        await delivered(store, 10)
        ids = await store.add(10)
        await store.tend(60)
        assert (store.kinds(), store.owed(), store.own.active) == ((10, 0), ids, {"storage_low"})


async def test_a_backlog_is_not_gone_through_again_each_second(tmp_path):
    async with storing(tmp_path, keep="1h", max_size="1GB") as store:
        await store.add(3000)
        await store.tend(60)
        await store.tend(7200)
        steps = []
        store.journal._database.set_progress_handler(lambda: steps.append(1), 100)
        await store.tend()
        assert len(steps) < 20


async def test_each_step_is_timed_and_shown_once_it_is_committed(tmp_path):
    async with storing(tmp_path) as store:
        seen = []
        store.journal.on_commit.append(lambda steps: seen.extend(step[0].id for step in steps))
        ids = store.append(1200)
        assert (seen, store.journal.window.count) == ([], 0)
        await store.commit()
        assert (seen, store.journal.window.count) == (ids, 1200)


def test_the_window_is_a_cumulative_histogram():
    window = CommitWindow()
    assert window.quantile_s(0.99) is None
    for appended_s in (0.0, 0.905, 0.988, 0.988):
        window.appended(appended_s)
    window.committed(4, 1.0)
    buckets = dict(window.buckets())
    assert [buckets[bound] for bound in (0.01, 0.015, 0.09, 0.1, 1)] == [0, 2, 2, 3, 4]
    assert (window.quantile_s(0.5), window.sum_s) == (0.015, pytest.approx(1.119))
