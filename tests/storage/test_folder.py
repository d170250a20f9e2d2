"""The state folder's lock and modes, and backups of it."""

import asyncio
import fcntl
import json
import os
import resource
import subprocess
from contextlib import closing

import pytest

from gateway.cli._main import main
from gateway.journal._backup import back_up
from gateway.journal._database import FILE_NAME, SCHEMA_VERSION, connect
from gateway.journal._journal import Journal
from gateway.model._errors import UserError
from tests.delivery.test_journal import restore
from tests.storage.support import rows, storing
from tests.storage.test_damage import STALE, leaves, smash, stopped
from tests.support.running import COMMAND, DEVICE, toml


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site.toml").write_text(toml([DEVICE | {"link": "tcp://127.0.0.1:9"}], []))
    return str(tmp_path / "site.toml")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_second_process_is_told_who_has_the_folder(tmp_path, config):
    with closing(Journal(tmp_path / "state", [])):
        second = subprocess.run(
            [*COMMAND, "run", config], capture_output=True, text=True, timeout=60
        )
    assert second.returncode == 2
    assert f"another gateway (process {os.getpid()}) is using" in second.stderr


def test_a_reader_does_not_migrate_under_an_older_gateway(tmp_path):
    restore(tmp_path, 2)
    with (tmp_path / "lock").open("wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(UserError, match="older schema"):
            connect(tmp_path)
        assert rows(tmp_path, "PRAGMA user_version") == [(2,)]
    connect(tmp_path).close()
    assert rows(tmp_path, "PRAGMA user_version") == [(SCHEMA_VERSION,)]


@pytest.mark.parametrize("is_damaged", [False, True])
async def test_everything_is_its_owners_alone_however_it_was_found(
    tmp_path, is_damaged, monkeypatch
):
    monkeypatch.setattr("gateway.journal._room._TRIAL_PAGES", 0)
    await stopped(tmp_path)
    if is_damaged:
        smash(tmp_path, 1)
    for path in (tmp_path, *tmp_path.iterdir()):
        path.chmod(0o777)
    usual = os.umask(0)
    try:
        async with storing(tmp_path):
            modes = {each.name: each.stat().st_mode for each in (tmp_path, *tmp_path.rglob("*"))}
    finally:
        os.umask(usual)
    assert modes.keys() >= {f"{FILE_NAME}-wal", f"{FILE_NAME}-shm", "lock", "reserve"}
    assert [name for name, mode in modes.items() if mode & 0o077] == []


def test_a_folder_that_everybody_shares_is_not_taken_from_them(tmp_path, caplog):
    tmp_path.chmod(0o1777)
    Journal(tmp_path, []).close()
    assert (tmp_path.stat().st_mode & 0o7777, "open to other" in caplog.text) == (0o1777, True)


async def test_a_backup_made_while_it_is_written_is_one_moment(tmp_path):
    copy = tmp_path / "copy" / FILE_NAME
    copy.parent.mkdir()
    async with storing(tmp_path / "state") as store:
        await store.add(2000)
        backing_up = asyncio.create_task(asyncio.to_thread(back_up, tmp_path / "state", copy))
        while not backing_up.done():
            await store.add(7)
        count = await backing_up
    assert (names(copy.parent), copy.stat().st_mode & 0o777) == ([FILE_NAME], 0o600)
    assert (count >= 2000, (count - 2000) % 7) == (True, 0)
    assert rows(copy.parent, "SELECT count(*) FROM groups") == [(count,)]
    assert rows(copy.parent, STALE) == [(1,)]


async def test_a_restored_journal_owes_the_same_and_the_old_one_is_kept(tmp_path, config, capsys):
    state, file = tmp_path / "state", str(tmp_path / "night? 100%.db")
    async with storing(state) as store:
        await store.add(20)
        before = store.parcels()
        assert main(["backup", config, file]) == 0
        await store.add(5)
        assert main(["backup", config, file, "--restore"]) == 2
        assert "another gateway" in capsys.readouterr().err
    assert main(["backup", config, file, "--restore"]) == 0
    async with storing(state) as store:
        assert (store.parcels(), store.rows(STALE)) == (before, [(1,)])
    (aside,) = state.glob("set-aside-*")
    assert rows(aside, "SELECT count(*) FROM outbox") == [(25,)]


def test_a_restored_journal_lists_nobody_even_before_it_runs(tmp_path, capsys):
    def state():
        assert main(["patients", "list", config, "--json"]) == 0
        return json.loads(capsys.readouterr().out)[0]["state"]

    device = {"id": "bed-1", "profile": "masimo-rad8", "link": "tcp://127.0.0.1:9"}
    (tmp_path / "site.toml").write_text(toml([device], []))
    config, file = str(tmp_path / "site.toml"), str(tmp_path / "backup")
    assert main(["patients", "associate", config, "bed-1", "A", "--from", "1h ago"]) == 0
    assert (main(["backup", config, file]), state()) == (0, "associated")
    assert (main(["backup", config, file, "--restore"]), state()) == (0, "none")


async def test_only_the_gateways_user_may_restore(tmp_path, config, capsys, monkeypatch):
    await stopped(state := tmp_path / "state")
    assert main(["backup", config, file := str(tmp_path / "backup")]) == 0
    if os.geteuid():
        monkeypatch.setattr(os, "geteuid", lambda: 0)
    else:
        os.chown(state / FILE_NAME, 10001, -1)
    before = names(state)
    assert (main(["backup", config, file, "--restore"]), names(state)) == (2, before)
    assert "restore as the gateway's own user" in capsys.readouterr().err


def test_a_backup_neither_migrates_nor_overwrites(tmp_path, config, capsys):
    (state := tmp_path / "state").mkdir()
    restore(state, 1)
    source, file = (state / FILE_NAME).read_bytes(), tmp_path / "backup"
    assert main(["backup", config, str(file)]) == 0
    first = file.read_bytes()
    assert main(["backup", config, str(file)]) == 2
    assert "already exists" in capsys.readouterr().err
    assert (file.read_bytes(), (state / FILE_NAME).read_bytes()) == (first, source)
    assert main(["backup", config, str(file), "--restore"]) == 0
    assert (rows(state, "PRAGMA user_version"), file.read_bytes()) == ([(SCHEMA_VERSION,)], first)


async def test_a_backup_that_fails_leaves_no_file(tmp_path, config, capsys):
    command = ["backup", config, str(tmp_path / "backup")]
    assert (main(command), "no journal yet" in capsys.readouterr().err) == (2, True)
    await stopped(tmp_path / "state")
    short = await asyncio.create_subprocess_exec(
        *COMMAND,
        *command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert (b"cannot back up" in (await short.communicate())[1], short.returncode) == (True, 2)
    smash(tmp_path / "state", leaves(tmp_path / "state", "groups")[3])
    assert (main(command), "malformed" in capsys.readouterr().err) == (2, True)
    assert names(tmp_path) == ["site.toml", "state"]


@pytest.mark.parametrize("content", [b"", b"not a database" * 100, None])
async def test_only_a_whole_backup_is_restored(tmp_path, config, content):
    await stopped(state := tmp_path / "state")
    journal, files = (state / FILE_NAME).read_bytes(), names(state)
    (tmp_path / "backup").write_bytes(journal[:-9000] if content is None else content)
    assert main(["backup", config, str(tmp_path / "backup"), "--restore"]) == 2
    assert ((state / FILE_NAME).read_bytes(), names(state)) == (journal, files)
