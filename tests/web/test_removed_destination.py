"""Giving up what a removed destination is owed."""

import asyncio
import json
from contextlib import closing

from gateway.cli._main import main
from gateway.config._site import load_site
from gateway.journal._journal import Journal
from gateway.journal._routing import Route
from tests.service.rig import configure, monitor
from tests.support.receivers import HOST, free_port, until
from tests.support.running import destination
from tests.support.scripted_hl7 import readings
from tests.support.web import idle_device, serving
from tests.web.test_api import get, shown


def unreachable(name):
    return destination(f"mllp://{HOST}:{free_port()}", name=name, sets=False)


async def test_only_a_backlog_that_nothing_will_send_can_go(tmp_path, capsys, monkeypatch):
    async def discard(name):
        arguments = ["queue", str(tmp_path / "site.toml"), "--discard-backlog", name]
        return await asyncio.to_thread(main, arguments), capsys.readouterr().err

    async def waiting():
        gateway.overview.recount()
        return {each["name"]: each["waiting"] for each in await get(client, "/destinations")}

    monkeypatch.setattr("gateway.cli._queue_backlog._SLICE", 2)
    kept, old, web = unreachable("kept"), unreachable("old"), {"listen": str(free_port())}
    async with (
        monitor(patient="A") as bed,
        serving(tmp_path, [bed], [kept, old], web=web) as (gateway, client),
    ):
        for value in (91, 92, 93):
            await shown(gateway, bed, value)
        assert "remove it there first" in (await discard("old"))[1]
        configure(tmp_path, [bed], [kept], web=web)
        assert "reload it first" in (await discard("old"))[1]
        gateway.reload_wanted.set()
        await until(lambda: "old" not in gateway.dispatch.couriers)
        assert 'did you mean "old"' in (await discard("olt"))[1]
        assert await waiting() == {"kept": 3, "old": 3}
        assert await discard("old") == (0, "3 message(s) discarded\n")
        assert await waiting() == {"kept": 3}
        (entry,) = await get(client, "/audit", about="old")
        history = await get(client, "/devices/bed-1/history", metric="spo2")
    assert (entry["event"], entry["groups"], len(history["events"])) == ("discard_backlog", 3, 3)


def test_with_no_gateway_an_open_period_goes_too_and_all_is_counted(tmp_path, capsys):
    config = configure(tmp_path, [idle_device(tmp_path)], ())
    routes = [Route("old", every_ms=60_000), Route("other")]
    with closing(Journal(load_site(config).state, routes)) as journal:
        journal.append(readings(1))
        asyncio.run(journal.commit(lambda: 0))
    arguments = ["queue", str(config), "--json", "--discard-backlog", "old"]
    assert main(arguments) == 0
    report = json.loads(capsys.readouterr().out)
    (loss,) = report["old"]["losses"]
    assert (loss["cause"], loss["count"], report["other"]["waiting"]) == ("backlog discarded", 1, 1)
    assert main(arguments) == 2
