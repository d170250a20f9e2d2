"""Reloading, stopping, and a wall clock that jumps."""

import asyncio
import signal
import socket
import time
from dataclasses import replace

import pytest

from gateway.config._site import load_site
from gateway.model._errors import UserError
from gateway.model._events import Reading
from tests.service.rig import alerts, charted, configure, logged, monitor
from tests.support import adt
from tests.support.bedside import alarms, events, spo2
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import Clock, destination, gateway_running, process


async def test_sighup_changes_what_changed_and_disturbs_nothing_else(tmp_path):
    async with (
        monitor("kept", "1", patient="A") as kept,
        monitor("gone", "2", patient="G") as gone,
        monitor("new", "3", patient="N") as new,
        hl7_listener() as (url, messages),
        hl7_listener() as (second_url, second),
    ):
        config = configure(tmp_path, [kept, gone], [destination(url)])
        async with process(config) as child:
            await kept.show(91)
            await gone.show(81, alarm="0012")
            await until(lambda: len(charted(messages)) == 2)

            config.write_text(config.read_text() + "[[device]\n")
            child.send_signal(signal.SIGHUP)
            await logged(child, "not reloaded, and running as before")

            kept.entry["patient"] = "B"
            configure(
                tmp_path, [kept, new], [destination(url), destination(second_url, name="2nd")]
            )
            child.send_signal(signal.SIGHUP)
            log = await logged(child, "reloaded;")
            await kept.show(92)
            await new.show(93)
            await until(lambda: len(charted(messages)) == 4 and len(charted(second)) == 2)
            await until(lambda: "end spo2_low" in alerts(messages))
    assert sum("MDC_ID_MODEL_MANUFACTURER" in str(message) for message in second) == 2
    assert log.endswith("started, restarted or stopped: 2nd, gone, new\n")
    assert sorted(charted(messages)) == ["81 G", "91 A", "92 B", "93 N"]
    assert (sorted(charted(second)), len(kept.connections)) == (["92 B", "93 N"], 1)


async def test_a_changed_device_keeps_its_alarm_and_a_moved_destination_its_backlog(tmp_path):
    async with monitor(patient="A") as bed, hl7_listener() as (url, messages):
        down = destination(f"mllp://{HOST}:{free_port()}")
        async with gateway_running(load_site(configure(tmp_path, [bed], [down]))) as (
            gateway,
            made,
        ):
            await bed.show(81, alarm="0012")
            await until(lambda: spo2(made))
            bed.entry["site"] = "finger"
            await gateway.reload(load_site(configure(tmp_path, [bed], [destination(url)])))
            await until(lambda: len(bed.connections) == 2)
            await bed.show(95)
            await until(lambda: len(charted(messages)) == 2 and len(alerts(messages)) == 2)
    assert charted(messages) == ["81 A", "95 A"]
    assert alerts(messages) == ["start spo2_low", "end spo2_low"]
    assert [group.sequence for group in made] == sorted({group.sequence for group in made})


async def test_a_reload_that_cannot_be_done_changes_nothing(tmp_path):
    port = free_port()
    async with monitor() as bed, monitor("other", "2") as other:
        site = load_site(configure(tmp_path, [bed], [], adt={"listen": str(port)}))
        async with gateway_running(site) as (gateway, _):
            await gateway.started.wait()
            with pytest.raises(UserError, match="only at a restart"):
                await gateway.reload(replace(site, state=tmp_path / "elsewhere"))
            taken = other.entry["link"].rpartition(":")[2]
            with pytest.raises(UserError, match="in use"):
                await gateway.reload(
                    load_site(configure(tmp_path, [other], [], adt={"listen": taken}))
                )
            assert (await adt.send(port, adt.adt("A01"))).code == "AA"
            assert list(gateway.ward.stations) == ["bed-1"]


async def test_a_fault_in_reading_the_file_does_not_stop_the_gateway(tmp_path, monkeypatch):
    def fail(_):
        raise KeyError("a secret")

    async with monitor() as bed:
        site = load_site(configure(tmp_path, [bed], []))
        async with gateway_running(site) as (gateway, _):
            monkeypatch.setattr("gateway.service._gateway.load_site", fail)
            gateway.reload_wanted.set()
            problem = await until(lambda: gateway.reload_problem)
    assert problem.endswith("reading it failed with KeyError")


async def test_the_alarms_of_a_device_removed_between_runs_are_ended(tmp_path):
    async with monitor(patient="A") as bed, monitor("other", "2") as other, hl7_listener() as ehr:
        url, messages = ehr
        async with gateway_running(load_site(configure(tmp_path, [bed], [destination(url)]))):
            await bed.show(81, alarm="0012")
            await until(lambda: alerts(messages))
        async with gateway_running(load_site(configure(tmp_path, [other], [destination(url)]))):
            await until(lambda: len(alerts(messages)) == 2)
    assert (alerts(messages)[1], messages[-1]["PID.F3"]) == ("end spo2_low", "A")


async def test_sigterm_sends_the_open_period_and_systemd_hears_of_it(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(10)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        async with (
            monitor(patient="A") as bed,
            hl7_listener() as (url, messages),
            process(configure(tmp_path, [bed], [destination(url, every="24h")])) as child,
        ):
            await bed.show(81, alarm="0012")
            await until(lambda: alerts(messages))
            child.terminate()
            assert await child.wait() == 0
        heard = [systemd.recv(99)]
        while heard[-1] != b"STOPPING=1":
            heard.append(systemd.recv(99))
    assert (charted(messages), heard[:2]) == (["81 A"], [b"READY=1", b"WATCHDOG=1"])


async def test_a_desaturation_does_not_wait_for_a_full_disk(tmp_path):
    async with monitor(patient="A") as bed, hl7_listener() as (url, messages):
        site = load_site(configure(tmp_path, [bed], [destination(url)]))
        async with gateway_running(site) as (gateway, made):
            await bed.show(97)
            await until(lambda: charted(messages))
            limit = gateway.journal.with_database
            await limit(lambda database: database.execute("PRAGMA max_page_count = 1"))
            for _ in range(200):
                await bed.show(96)
            await until(lambda: gateway.journal.failure)
            await bed.show(81, alarm="0012")
            await until(lambda: {"start spo2_low", "start storage_failed"} <= {*alerts(messages)})
            assert "81 A" not in charted(messages)
            await gateway.reload(site)
            with pytest.raises(UserError, match="until the journal is in order"):
                await gateway.reload(replace(site, devices=()))
            await limit(lambda database: database.execute("PRAGMA max_page_count = 1000000"))
            await until(lambda: len(charted(messages)) == len(spo2(made)) == 202)


class JumpingClock(Clock):
    jump_ms = 0

    def __call__(self):
        now = super().__call__()
        return replace(now, wall_ms=now.wall_ms + self.jump_ms)


@pytest.mark.parametrize("hours", [-1, 1, -24 * 365])
async def test_a_jump_of_the_wall_clock_neither_reorders_nor_fakes_nor_hides(tmp_path, hours):
    clock = JumpingClock()
    async with monitor(patient="A") as bed, hl7_listener() as (url, messages):
        site = load_site(configure(tmp_path, [bed], [destination(url, every="60s")]))
        async with gateway_running(site, clock) as (_, made):
            await bed.show(91)
            await until(lambda: spo2(made))
            clock.jump_ms = hours * 3_600_000
            await until(lambda: charted(messages))  # so the clock has been read since the jump
            await bed.show(92)
            await until(lambda: len(spo2(made)) == 2)
            assert (alarms(made), events(made, Reading)[-1].flags) == ([], ())
            clock.skipped_s, clock.jump_ms = 31, clock.jump_ms - 31_000
            await until(lambda: "start not_current" in alerts(messages))
    assert charted(messages) == ["91 A", "92 A"]


async def test_summer_time_does_not_show_in_the_messages(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    clock, times = JumpingClock(), []
    try:
        async with monitor(patient="A") as bed, hl7_listener() as (url, messages):
            site = load_site(configure(tmp_path, [bed], [destination(url)]))
            # 02:30 on 31 October 2027 comes twice in that zone.
            clock.jump_ms = 1_824_942_600_000 - clock().wall_ms
            async with gateway_running(site, clock):
                for count in (1, 2):
                    await bed.show(90 + count)
                    await until(lambda: len(charted(messages)) == count)  # noqa: B023
                    times.append(str(messages[-1].segment("OBR")[7]))
                    clock.jump_ms += 3_600_000
                    await asyncio.sleep(0)
    finally:
        monkeypatch.undo()
        time.tzset()
    assert [(each[:12], each[-5:]) for each in times] == [
        ("202710310030", "+0000"),
        ("202710310130", "+0000"),
    ]
    assert alerts(messages) == []
