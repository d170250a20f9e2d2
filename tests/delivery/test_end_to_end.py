"""The whole service, from a pseudo-terminal to receivers that other people wrote."""

import asyncio
import json
import signal
import subprocess

import pytest

from gateway.demo._loopback import serving
from tests.support import wire
from tests.support.needs import REAL_PROFILES, real_capture, real_values
from tests.support.receivers import (
    HOST,
    assert_all_received,
    free_port,
    hl7_listener,
    hl7_values,
    mqtt_values,
    until,
)
from tests.support.running import (
    COMMAND,
    DEVICE,
    Clock,
    destination,
    gateway_running,
    process,
    site,
    terminal,
    toml,
)


def write_config(folder, port, destinations, **device):
    path = folder / "site.toml"
    path.write_text(toml([DEVICE | {"link": f"serial://{port}"} | device], destinations))
    return path


def queue(config):
    return json.loads(subprocess.check_output([*COMMAND, "queue", config, "--json"]))


@pytest.mark.parametrize("profile", REAL_PROFILES)
async def test_real_bytes_reach_all_three_receivers(tmp_path, medplum, broker, profile):
    expected, store = real_values(profile), medplum.new_store()
    count = len(expected["pulse_rate"])
    with terminal() as (device, port), broker.subscription() as published:
        async with hl7_listener() as (url, messages):
            tables = [destination(each, questionable="flag") for each in (url, store, broker.url)]
            config = write_config(tmp_path, port, tables, profile=profile)
            async with process(config) as child:
                await asyncio.to_thread(device.write, real_capture(profile))
                await until(lambda: len(mqtt_values(published, "pulse_rate")) == count)
                while any(
                    each["waiting"] for each in (await asyncio.to_thread(queue, config)).values()
                ):
                    pass
                child.send_signal(signal.SIGTERM)
                assert await child.wait() == 0
    assert_all_received(expected, messages, medplum.search(store, "Observation"), published)


async def test_after_sigkill_the_backlog_is_sent_once_in_order_to_the_same_patient(tmp_path):
    down_port = free_port()
    with terminal() as (device, port):
        async with hl7_listener() as (url, early):
            tables = [destination(url), destination(f"mllp://{HOST}:{down_port}", name="down")]
            config = write_config(tmp_path, port, tables)
            async with process(config):
                device.write(b"".join(wire.masimo(f"0{n}") for n in range(80, 100)))
                await until(lambda: len(early) == 21)
                await until(lambda: queue(config)["hl7v2"]["delivered"] == 21)
            assert queue(config)["down"]["waiting"] == 21
            write_config(tmp_path, port, tables, patient="NEXT")
            async with hl7_listener(down_port) as (_, late), process(config):
                await until(lambda: len(late) >= 21)
    assert hl7_values(early, "150456") == list(range(80, 100))
    assert list(map(str, late[:21])) == list(map(str, early[:21]))


async def test_a_killed_gateway_leaves_its_last_will(tmp_path, broker):
    with terminal() as (_, port), broker.subscription() as published:
        async with process(write_config(tmp_path, port, [destination(broker.url)])):
            await until(
                lambda: any(payload.get("state") == "online" for _, payload, *_ in published)
            )
        await until(lambda: published[-1][1].get("state") == "offline")
    with broker.subscription() as later:
        await until(lambda: later)
    assert [(m[0], m[1]["state"], m[2]) for m in later] == [
        ("vitalgate/icu/status", "offline", True)
    ]


async def test_a_silent_receiver_delays_no_other_and_not_current_ignores_every(tmp_path):
    clock = Clock()
    with terminal() as (device, port):
        async with (
            serving(lambda reader, _: reader.read()) as silent,
            hl7_listener() as (url, messages),
        ):
            tables = [
                destination(f"mllp://{HOST}:{silent}", name="silent", ack_timeout="1h"),
                destination(url, every="24h"),
            ]
            config = site(tmp_path, tables, link=f"serial://{port}")
            async with gateway_running(config, clock) as (_, groups):
                await until(lambda: groups)
                device.write(wire.masimo("091") + wire.masimo("092"))
                await until(lambda: messages)
                clock.skipped_s = 31
                await until(lambda: hl7_values(messages, "150456") == [92, None])
    assert any("VG_NOT_CURRENT" in str(message) for message in messages)


async def test_stopping_sends_the_latest_value_of_an_unfinished_period(tmp_path):
    with terminal() as (device, port):
        async with hl7_listener() as (url, messages):
            config = site(tmp_path, [destination(url, every="24h")], link=f"serial://{port}")
            async with gateway_running(config) as (_, groups):
                await until(lambda: groups)
                device.write(wire.masimo("091") + wire.masimo("092"))
                await until(lambda: messages)
    assert hl7_values(messages, "150456") == [92]
