"""The present state, the streams and the operator's routes, over HTTP."""

import asyncio
import json
import re
import socket
from urllib.parse import quote

import jsonschema
from prometheus_client.parser import text_string_to_metric_families

from gateway.cli._main import main
from gateway.model._time import iso_time
from gateway.service.overview._board import Board
from tests.service.rig import charted, monitor
from tests.support import adt, wire
from tests.support.bedside import HOSTILE
from tests.support.needs import ROOT
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import Clock, destination
from tests.support.web import idle_device, server_events, serving

API = "/api/v1"


async def get(client, path, **query):
    response = await client.get(API + path, params=query)
    assert response.status_code == 200, response.text
    return response.json()


async def post(client, path, status=200, **body):
    response = await client.post(API + path, json=body)
    assert response.status_code == status, response.text
    return response.json()


async def shown(gateway, bed, spo2, **fields):
    """Once the gateway has judged and committed it."""
    station = gateway.ward.stations[bed.entry["id"]]
    before = station.received_bytes
    await bed.show(spo2, **fields)
    await until(lambda: station.received_bytes > before)
    await gateway.journal.commit(lambda: gateway.clock().wall_ms)


async def test_a_device_goes_through_each_state_and_an_old_value_has_no_number(tmp_path):
    async def look():
        device = await get(client, "/devices/bed-1")
        values = [(v["value"], v["quality"], v["current"]) for v in device["values"]]
        return device["state"], values[:1] + values[2:]

    clock = Clock()
    async with monitor() as bed, serving(tmp_path, [bed], clock=clock) as (gateway, client):
        assert await look() == ("waiting", [])
        await shown(gateway, bed, 97)
        assert await look() == ("good", [(97, "good", True), (3.1, "good", True)])
        await shown(gateway, bed, 96, exc="000804")
        assert (await look())[0] == "inadequate"
        clock.skipped_s = 31
        assert await look() == ("not_current", [(None, "invalid", False)] * 2)
        assert (await get(client, "/devices/bed-1/latest"))[2]["age"] >= 31
        assert [each["id"] for each in await get(client, "/devices", state="not_current")] == [
            "bed-1"
        ]
        assert await get(client, "/devices", bed="elsewhere") == []
        gateway.ward.stations["bed-1"].disconnected("unplugged")
        device = await get(client, "/devices/bed-1")
        assert (device["state"], device["link"]["reason"]) == ("disconnected", "unplugged")
        assert (await client.get(f"{API}/devices/bed-2")).status_code == 404


async def test_the_last_patients_values_do_not_stand_beside_the_next_ones_name(tmp_path):
    feed = {"listen": str(free_port())}
    async with monitor() as bed, serving(tmp_path, [bed], adt=feed) as (gateway, client):
        await adt.send(gateway.feed.listener.port, adt.adt("A01", "A"))
        await shown(gateway, bed, 97)
        assert (await get(client, "/devices/bed-1/latest"))[0]["value"] == 97
        await post(client, "/associations", device="bed-1", patient="B")
        device = await get(client, "/devices/bed-1")
    assert (device["association"]["patient"]["id"], device["values"]) == ("B", [])


async def test_settings_on_query_say_where_each_fact_came_from(tmp_path):
    async with (
        monitor("a/b c", site="finger") as bed,
        serving(tmp_path, [bed]) as (gateway, client),
    ):
        await shown(gateway, bed, 97)
        path = f"/devices/{quote('a/b c', safe='')}"
        sets, settings = await get(client, f"{path}/sets"), await get(client, f"{path}/settings")
    facts = {f["name"]: (f["value"], f["origin"]) for n in list(sets)[1:] for f in sets[n]}
    assert (len(sets), sets["settings"], sets["parameters"][0]["value"]) == (6, settings, 97)
    assert (facts["site"], facts["manufacturer"]) == (("finger", "site"), ("Masimo", "profile"))
    assert (facts["serial_number"][1], facts["spo2_limit_low"]) == ("device", (None, None))


async def test_events_come_as_they_happen_in_the_published_form(tmp_path):
    schema = json.loads((ROOT / "docs/event.schema.json").read_text())
    async with (
        monitor() as bed,
        monitor("other", "2") as other,
        serving(tmp_path, [bed, other]) as (gateway, client),
        client.stream("GET", f"{API}/events?device=bed-1&kind=alarm&kind=reading") as response,
    ):
        events = server_events(response)
        assert await anext(events) == ("ready", {})
        await shown(gateway, other, 70)
        await bed.show(81, alarm="0012")
        (first, alarm), (second, reading) = await anext(events), await anext(events)
    assert (first, alarm["condition"], second, reading["value"]) == (
        "alarm",
        "spo2_low",
        "reading",
        81,
    )
    jsonschema.validate(reading, schema)


async def test_a_mistyped_choice_of_events_is_an_error_and_not_silence(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        for query, status in (("device=bed-1&device=bed1", 404), ("devices=bed-1", 422)):
            async with client.stream("GET", f"{API}/events?{query}") as response:
                assert response.status_code == status
                assert (b"'bed1'" in await response.aread()) == (status == 404)


async def test_the_ward_stream_has_everything_and_then_what_changes(tmp_path):
    async with (
        monitor() as bed,
        monitor("other", "2") as other,
        serving(tmp_path, [bed, other]) as (_, client),
        client.stream("GET", f"{API}/ward") as response,
    ):
        events, seen = server_events(response), {}
        name, first = await anext(events)
        await bed.show(91)
        while len(seen) < 2:
            kind, data = await anext(events)
            if kind == "status" or any(each["values"] for each in data["devices"]):
                seen[kind] = data
    assert (name, first["whole"], len(first["devices"])) == ("devices", True, 2)
    assert (seen["devices"]["whole"], seen["devices"]["devices"][0]["values"][0]["text"]) == (
        False,
        "91",
    )
    assert sum(seen["status"]["devices"].values()) == 2


async def test_a_large_ward_is_looked_over_a_part_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.service.overview._status.DEVICES_PER_TURN", 10)
    devices = [idle_device(tmp_path) for _ in range(90)]
    for number, device in enumerate(devices):
        device.entry |= {"id": f"bed-{number}", "link": f"file://{tmp_path}/{number}"}
    async with serving(tmp_path, devices) as (gateway, _):
        await until(lambda: all(each.latest.link for each in gateway.ward.stations.values()))
        board, overview, looks = Board(gateway), gateway.overview, [0]
        view = overview.view

        def counted(name):
            if not looks[-1]:
                asyncio.get_running_loop().call_soon(looks.append, 0)
            looks[-1] += 1
            return view(name)

        monkeypatch.setattr(overview, "view", counted)
        await overview.status()
        assert (sum(looks), max(looks)) == (90, 10)
        redrawn = []
        for uptime_s in (0.001, 0.251, 0.501, 0.751, 1.001):
            monkeypatch.setattr(type(overview), "uptime_s", uptime_s)
            before = sum(looks)
            await board.devices(set())
            redrawn.append(sum(looks) - before)
    assert redrawn[0] == 90 == sum(redrawn[1:])
    assert max(redrawn[1:]) < 30


async def test_a_reader_that_stalls_holds_up_nothing_and_is_told_what_it_missed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.web.api._streams.MAX_BEHIND", 5)
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, messages),
        serving(tmp_path, [bed], [destination(url)]) as (gateway, client),
        client.stream("GET", f"{API}/events?kind=reading") as response,
    ):
        events = server_events(response)
        await anext(events)
        with socket.create_connection((HOST, client.base_url.port)) as stalled:
            host = client.base_url.netloc
            stalled.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: %s\r\n\r\n" % host)
            await until(lambda: len(gateway.observers) == 2 and bed.connections)
            gateway.ward.stations["bed-1"].received(wire.masimo() * 50)
            await until(lambda: len(charted(messages)) == 50)
        assert await anext(events) == ("missed", {"events": 45 * 3})
        await until(lambda: len(gateway.observers) == 1)


async def test_an_operator_assigns_associates_and_corrects(tmp_path):
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        serving(tmp_path, [bed], [destination(url)]) as (gateway, client),
    ):
        start = {"from": iso_time(gateway.clock().wall_ms), "device": "bed-1"}
        await shown(gateway, bed, 91)
        (held,) = await get(client, "/held")
        del held["count"]
        assert (await post(client, "/held/assign", patient="A", **held))["count"] == 1
        await until(lambda: charted(messages) and not gateway.journal.in_doubt)
        await post(client, "/associations", patient="B", **start)
        (wrong,) = await get(client, "/corrections")
        assert (await get(client, "/status"))["corrections"] == 1
        await post(client, "/corrections/done", correction=wrong["id"])
        assert (await post(client, "/associations/end", device="bed-1"))["state"] == "none"
        await shown(gateway, bed, 92)
        await post(client, "/associations/follow-bed", device="bed-1")
        assert await post(client, "/held/discard", until="2999-01-01T00:00Z") == {"count": 1}
        assert (
            "unknown device" in (await post(client, "/associations/end", 409, device="x"))["detail"]
        )
        await post(client, "/associations", 422, device="bed-1", patient="^")
        newest = await get(client, "/audit", limit=2)
        older = await get(client, "/audit", before=newest[-1]["id"], about="B")
    assert (charted(messages), wrong["belongs_to"]["id"]) == (["91 A"], "B")
    assert [each["event"] for each in newest] == ["discard", "follow_bed"]
    assert [each["event"] for each in older] == ["disassociate", "associate"]


async def test_a_dead_letter_is_read_and_sent_again_or_discarded(tmp_path):
    ehr = destination(f"mllp://{HOST}:{(port := free_port())}", sets=False)
    async with monitor(patient="A") as bed, serving(tmp_path, [bed], [ehr]) as (gateway, client):
        for value in (91, 92, 93):
            await shown(gateway, bed, value)
        for parcel in gateway.journal.outbox.fetch("hl7v2", "readings", 0, 2):
            gateway.journal.refused(parcel.id, "AE: no such visit")
        await gateway.journal.end_periods()
        await until(lambda: gateway.dispatch.couriers["hl7v2"].problem)
        (state,) = await get(client, "/destinations")
        (first,) = await get(client, "/dead-letters", limit=1)
        (second,) = await get(client, "/dead-letters", after=first["id"])
        opened = await get(client, f"/dead-letters/{first['id']}")
        for action in ("/dead-letters/resend", "/dead-letters/discard"):
            await post(client, action, 404, destination="nowhere")
            wrong = await post(client, action, 409, destination="hl7v2", ids=[first["id"], 999])
            assert wrong["detail"].startswith("1 of the 2 chosen")
        assert await get(client, "/dead-letters") == [first, second]
        assert (await get(client, "/status"))["storage"]["lost"] == {}
        assert "resend" not in str(await get(client, "/audit"))
        assert (await client.get(f"{API}/dead-letters?destination=hl7")).status_code == 404
        await post(client, "/dead-letters/discard", destination="hl7v2", ids=[second["id"]])
        assert await post(client, "/dead-letters/resend", destination="hl7v2") == {"count": 1}
        async with hl7_listener(port) as (_, messages):
            await until(lambda: len(charted(messages)) == 2)
    assert (state["state"], state["waiting"], state["refused"]) == ("retrying", 1, 2)
    assert (state["last_error"]["text"], state["oldest_waiting_age"] >= 0) == (
        "Connection refused",
        True,
    )
    assert (opened["reason"], charted(messages)) == ("AE: no such visit", ["93 A", "91 A"])
    assert opened["message"] == str(messages[-1])


async def test_prometheus_reads_the_metrics_and_readiness_follows_the_journal(tmp_path):
    async with (
        monitor(HOSTILE, patient="MRN7731") as bed,
        hl7_listener() as (url, messages),
        serving(tmp_path, [bed], [destination(url)], clock := Clock()) as (gateway, client),
    ):
        await until(lambda: bed.connections)
        bed.connections[-1].write(b"noise\r\n")
        for second in range(0, 14, 2):
            clock.skipped_s = second
            await shown(gateway, bed, 97)
        await until(lambda: len(charted(messages)) == 7)
        text = (await client.get("/metrics")).text
        assert (await client.get("/readyz")).status_code == 200
        await gateway.journal.with_database(lambda db: db.execute("PRAGMA query_only = 1"))
        await bed.show(96)
        await until(lambda: gateway.journal.failure)
        answers = [await client.get(path) for path in ("/healthz", "/readyz")]
        answers += [await client.head(path) for path in ("/healthz", "/readyz")]
        await gateway.journal.with_database(lambda db: db.execute("PRAGMA query_only = 0"))
    families = list(text_string_to_metric_families(text))
    samples = {s.name.removeprefix("vitalgate_"): s for each in families for s in each.samples}
    assert (samples["discarded_bytes_total"].value, samples["link_up"].labels) == (
        5,
        {"device": HOSTILE},
    )
    assert 2 <= samples["update_period_seconds"].value < 3
    assert (
        samples["delivery_latency_seconds_count"].value
        >= 7
        <= samples["commit_seconds_count"].value
    )
    assert ("backlog" in samples, "MRN7731" in text) == (True, False)
    assert [each.status_code for each in answers] == [200, 503] * 2
    manual = (ROOT / "docs/api.md").read_text()
    names = (each.name.removeprefix("vitalgate_") for each in families)
    assert [name for name in names if f"`{name}" not in manual] == []


async def test_status_tells_of_a_feed_that_has_sent_nothing(tmp_path, capsys):
    adt = {"listen": str(free_port())}
    async with monitor(patient="A") as bed, serving(tmp_path, [bed], adt=adt):
        await asyncio.to_thread(main, ["status", str(tmp_path / "site.toml")])
    assert "0 accepted, 0 refused, no message yet" in capsys.readouterr().out


async def test_status_shows_the_same_in_a_terminal(tmp_path, capsys):
    async def status(*flags):
        code = await asyncio.to_thread(main, ["status", str(tmp_path / "site.toml"), *flags])
        return code, "".join(capsys.readouterr())

    clock = Clock()
    async with (
        monitor(patient="A") as bed,
        serving(tmp_path, [bed], clock=clock) as (gateway, client),
    ):
        await shown(gateway, bed, 97)
        code, text = await status()
        assert (code, "SpO2 97 PR 72" in text, text.endswith("No problems.\n")) == (0, True, True)
        report = json.loads((await status("--json"))[1])
        assert report["status"].keys() == (await get(client, "/status")).keys()
        clock.skipped_s = 31
        code, text = await status()
        assert (code, "SpO2 -- PR --" in text, "bed-1: not current" in text) == (1, True, True)
    code, text = await status()
    assert (code, "no gateway is running" in text) == (2, True)


async def test_status_has_the_update_period_discarded_bytes_and_latency(tmp_path, capsys):
    clock = Clock()
    async with (
        monitor(patient="A") as bed,
        hl7_listener() as (url, _),
        serving(tmp_path, [bed], [destination(url, name="ehr")], clock=clock) as (gateway, _),
    ):
        station, health = gateway.ward.stations["bed-1"], gateway.dispatch.couriers["ehr"].health
        await shown(gateway, bed, 97)
        station.received(b"noise\r\n")
        for _ in range(12):
            clock.skipped_s += 2
            station.received(wire.masimo())
        await until(lambda: health.last_delivery_ms)
        await asyncio.to_thread(main, ["status", str(tmp_path / "site.toml")])
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert f" {station.update_period_s:.2f} s " in rows["bed-1"]
    assert f" {station.damage.total} B" in rows["bed-1"]
    assert station.damage.total >= len("noise")
    assert re.match(r"\d+\.\d\d s ", rows["ehr"][rows["DESTINATION"].index("LATENCY") :])


async def test_status_dates_the_last_number_and_gives_a_strangers_no_patient(tmp_path, capsys):
    clock = Clock()
    async with (
        monitor(patient="MRN1") as bed,
        monitor("swapped", "2", patient="MRN2", serial="0000099999") as swapped,
        serving(tmp_path, [bed, swapped], clock=clock) as (gateway, _),
    ):
        await shown(gateway, bed, 97)
        clock.skipped_s = 600
        await until(lambda: gateway.ward.stations["bed-1"].latest.last_numbers)
        await shown(gateway, swapped, 93)
        await asyncio.to_thread(main, ["status", str(tmp_path / "site.toml")])
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert "10 min" in rows["bed-1"]
    assert ("SpO2 93" in rows["swapped"], "MRN2" in rows["swapped"]) == (True, False)
