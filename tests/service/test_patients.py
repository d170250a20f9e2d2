"""The feed, the command line and a receiver, around a running gateway."""

import asyncio
import json
import time

import pytest

from gateway.cli._main import main
from gateway.config._site import load_site
from tests.service.rig import alerts, charted, configure, monitor
from tests.support import adt
from tests.support.needs import outside
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import Clock, destination, gateway_running, process


async def patients(capsys, action, config, *arguments):
    status = await asyncio.to_thread(main, ["patients", action, str(config), *arguments])
    output, errors = capsys.readouterr()
    assert status == 0, errors
    return json.loads(output) if "--json" in arguments else output + errors


async def test_an_acknowledged_admission_survives_a_kill_and_no_log_names_the_patient(tmp_path):
    port = free_port()
    async with monitor() as bed, hl7_listener() as (url, messages):
        config = configure(tmp_path, [bed], [destination(url)], adt={"listen": f"{HOST}:{port}"})
        async with process(config) as child:
            ack = await adt.send(port, adt.adt("A01", "MRN7731", name="Quillfeather^Jo"))
            child.kill()
            log = await child.stderr.read()
        async with process(config) as child:
            await until(lambda: len(bed.connections) == 2)
            await bed.show(91)
            await until(lambda: charted(messages))
            await adt.send(port, adt.adt("A01", "MRN8842", name="Quillfeather^Al"))
            await until(lambda: "start patient_conflict" in alerts(messages))
            child.terminate()
            log += await child.stderr.read()
    assert (ack.code, charted(messages)) == ("AA", ["91 MRN7731"])
    assert b"the patient is in doubt" in log
    assert not any(word in log for word in (b"MRN", b"Quillfeather"))


async def test_an_operator_mends_a_late_transfer_from_the_command_line(tmp_path, capsys):
    tmp_path = tmp_path / ("a-folder-with-a-name-too-long-for-a-socket" * 2)
    tmp_path.mkdir()
    async with monitor() as bed, hl7_listener() as (url, messages):
        config = configure(tmp_path, [bed], [destination(url)], adt={"listen": str(free_port())})
        async with gateway_running(load_site(config)) as (gateway, _):
            await gateway.started.wait()
            port, start_ms = gateway.feed.listener.port, time.time_ns() // 10**6
            await adt.send(port, adt.adt("A01", "A", name="Doe\\X1B\\[2J", time=start_ms - 9000))
            assert "A^^^HOSP (Doe" in (listed := await patients(capsys, "list", config))
            await bed.show(91)
            await until(lambda: charted(messages))
            await adt.send(port, adt.adt("A02", "A", "WARD^1^1", time=start_ms - 1))
            await bed.show(92)
            await until(lambda: gateway.journal.outbox.counts()["hl7v2"].held)

            (wrong,) = await patients(capsys, "corrections", config, "--json")
            assert "belongs to nobody known" in await patients(capsys, "corrections", config)
            await patients(capsys, "corrected", config, wrong["id"])
            (held,) = await patients(capsys, "held", config, "--json")
            span = ("--from", held["from"], "--until", held["until"])
            assert "1 held" in await patients(capsys, "assign", config, "bed-1", "B", *span)
            assert "now has B" in await patients(capsys, "associate", config, "bed-1", "B")
            await bed.show(93)
            await until(lambda: len(charted(messages)) == 3)
        assert "now has nobody" in await patients(capsys, "disassociate", config, "bed-1")
        trail = await patients(capsys, "audit", config, "--about", "bed-1", "--json")
        assert "=> bed-1: B from" in await patients(capsys, "audit", config)
    assert "\x1b" not in listed
    assert sorted(charted(messages)) == ["91 A", "92 B", "93 B"]
    assert wrong["messages"] == [
        str(m.segment("MSH")[10]) for m in messages if charted([m]) == ["91 A"]
    ]
    events = [entry["event"] for entry in reversed(trail)]
    assert events == ["A01", "A02", "corrected", "assign", "associate", "disassociate"]


async def test_pcim_puts_a_patient_on_a_device_and_takes_them_off(tmp_path):
    async with monitor(eui64="231A8456B1CB2366") as bed, hl7_listener() as (url, messages):
        config = configure(tmp_path, [bed], [destination(url)], adt={"listen": str(free_port())})
        async with gateway_running(load_site(config)) as (gateway, _):
            await gateway.started.wait()
            port, device = gateway.feed.listener.port, "MON^^231A8456B1CB2366^EUI-64"
            await adt.send(port, adt.pcim(device, "P", begin=time.time_ns() // 10**6))
            await bed.show(91)
            await until(lambda: charted(messages))
            await adt.send(
                port, adt.pcim(device, "P", end=time.time_ns() // 10**6, associate=False)
            )
            await bed.show(92)
            await until(lambda: gateway.journal.outbox.counts()["hl7v2"].held)
    assert charted(messages) == ["91 P"]


async def test_a_refused_move_into_a_watched_bed_is_an_alarm_for_an_hour(tmp_path):
    clock = Clock()
    async with monitor() as bed:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(free_port())}))
        async with gateway_running(site, clock) as (gateway, _):
            await gateway.started.wait()
            port, nameless = gateway.feed.listener.port, "^^^HOSP^MR"
            await adt.send(port, adt.adt("A02", nameless, "WARD^1^1"))
            await adt.send(port, adt.adt("A02", msh={11: "T"}))
            gateway.feed.tick(clock())
            assert gateway.own_alarms.active == set()
            assert (await adt.send(port, adt.adt("A02", nameless))).code == "AE"
            await until(lambda: "adt_refused" in gateway.own_alarms.active)
            clock.skipped_s = 3601
            await until(lambda: "adt_refused" not in gateway.own_alarms.active)


async def test_a_message_that_meets_an_unreadable_journal_is_not_refused(tmp_path):
    """An engine would set a refused transfer aside, but it repeats an unanswered one."""
    async with monitor() as bed:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(free_port())}))
        async with gateway_running(site) as (gateway, _):
            await gateway.started.wait()
            port, message = gateway.feed.listener.port, adt.adt("A02")
            await gateway.journal.transact(lambda d: d.execute("ALTER TABLE audit RENAME TO gone"))
            with pytest.raises(ConnectionError):
                await adt.send(port, message)
            await gateway.journal.transact(lambda d: d.execute("ALTER TABLE gone RENAME TO audit"))
            assert (await adt.send(port, message)).code == "AA"


async def test_the_published_samples_end_with_the_bed_empty(tmp_path):
    """They admit one patient twice, and cancel that after the discharge."""
    present = []
    async with monitor(bed="HUH AE OMU^OMU B^Bed 03") as bed:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(free_port())}))
        async with gateway_running(site) as (gateway, _):
            await gateway.started.wait()
            post = gateway.registrar.census.post("bed-1", bed.entry["bed"])
            for sample in sorted(outside("data/hl7v2/adt").glob("ADT-A[01]*")):
                ack = await adt.send(gateway.feed.listener.port, sample.read_bytes())
                present.append((ack.code, bool(post.at(gateway.clock().wall_ms).patient)))
    assert present == [("AA", True)] * 3 + [("AA", False)] * 3


async def test_a_feed_that_is_whole_hours_off_is_warned_of_once(tmp_path, caplog):
    async with monitor() as bed:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(free_port())}))
        async with gateway_running(site) as (gateway, _):
            await gateway.started.wait()
            for minutes in (0, -17, -300, -300):
                sent = adt.hl7_time(gateway.clock().wall_ms + minutes * 60_000)
                await adt.send(gateway.feed.listener.port, adt.adt("A01", msh={7: sent}))
    (warning,) = [each for each in caplog.messages if "adt.timezone" in each]
    assert "stamped -5 h" in warning


async def test_a_validation_without_a_start_keeps_the_associations_own(tmp_path):
    async with monitor() as bed:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(free_port())}))
        async with gateway_running(site) as (gateway, _):
            await gateway.started.wait()
            port, start_ms = gateway.feed.listener.port, time.time_ns() // 10**6 - 60_000
            await adt.send(port, adt.pcim("bed-1", "P", begin=start_ms, reference="R1"))
            await adt.send(port, adt.pcim("bed-1", "P", status="F", parent="R1"))
            post = gateway.registrar.census.post("bed-1", bed.entry["bed"])
    assert post.at(start_ms).patient.id == "P"


async def test_a_silent_feed_is_an_alarm_until_it_speaks_even_across_a_restart(tmp_path):
    def own(messages):
        return [each for each in alerts(messages) if "adt_silent" in each]

    clock = Clock()
    async with monitor() as bed, hl7_listener() as (url, messages):
        feed = {"listen": str(free_port()), "silence": "10m"}
        site = load_site(configure(tmp_path, [bed], [destination(url)], adt=feed))
        async with gateway_running(site, clock) as (gateway, _):
            await gateway.started.wait()
            clock.skipped_s = 590
            await until(lambda: "start not_current" in alerts(messages))
            assert own(messages) == []
            clock.skipped_s = 601
            await until(lambda: own(messages))
        async with gateway_running(site, clock) as (gateway, _):
            await gateway.started.wait()
            assert gateway.own_alarms.active == {"adt_silent"}
            await adt.send(gateway.feed.listener.port, adt.adt("A31"))
            await until(lambda: len(own(messages)) == 2)
    assert own(messages) == ["start adt_silent", "end adt_silent"]
