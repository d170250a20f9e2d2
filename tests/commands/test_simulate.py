import asyncio
import json
import os
import signal
from contextlib import asynccontextmanager, closing
from datetime import datetime
from itertools import pairwise

import pytest

from gateway.cli import _main
from gateway.cli._main import main
from gateway.config._site import build_site
from gateway.model._errors import UserError
from gateway.model._events import Reading
from gateway.simulation._scenarios import SCENARIOS, steady
from gateway.simulation._simulator import SimulatedDevice
from gateway.simulation._terminal import Terminal, linked
from tests.support import wire
from tests.support.bedside import events, spo2
from tests.support.receivers import HOST, free_port, until
from tests.support.running import COMMAND, gateway_running, site


@asynccontextmanager
async def simulator(*options):
    """Yields the link that it prints, and its notes."""
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(*COMMAND, "simulate", *options, **pipes)
    try:
        link = (await child.stdout.readline()).decode().strip()
        yield link, (await child.stderr.readuntil(b"patient's.\n")).decode()
    finally:
        child.send_signal(signal.SIGTERM)
        _, errors = await child.communicate()
    assert (child.returncode, b"Traceback" in errors) == (0, False)


@pytest.fixture
def written(capsysbinary):
    def run(*options):
        assert main(["simulate", *options, "--output", "-"]) == 0
        return capsysbinary.readouterr().out

    return run


def test_the_help_offers_every_scenario():
    assert tuple(SCENARIOS) == _main._SCENARIOS


@pytest.mark.parametrize("profile", ["contec-5byte", "contec-cms50e"], ids=["parity", "dialogue"])
async def test_a_gateway_can_restart_against_the_terminal(tmp_path, profile):
    name = tmp_path / "oximeter"
    async with simulator(profile, "--symlink", name) as (link, notes):
        assert link == f"serial://{name}"
        assert "demo = true" in notes
        for _ in range(2):
            async with gateway_running(site(tmp_path, profile=profile, link=link)) as (_, groups):
                assert (await until(lambda: spo2(groups)))[0] == 97
    assert not name.is_symlink()


async def test_tcp_is_served_on_loopback(tmp_path):
    async with simulator("masimo-rad8", "--tcp") as (link, _):
        assert link.startswith("tcp://127.0.0.1:")
        async with gateway_running(site(tmp_path, link=link)) as (_, groups):
            assert (await until(lambda: spo2(groups)))[0] == 97


async def test_devices_that_call_share_a_port_by_their_numbers(tmp_path):
    port, profile = free_port(), "ieee-11073-oximeter"
    link = f"listen://{HOST}:{port}"
    devices = [
        {"id": f"bed-{n}", "profile": profile, "link": link, "serial": f"020000000000000{n}"}
        for n in (1, 2)
    ]
    async with (
        gateway_running(build_site({"device": devices}, tmp_path / "site.toml")) as (_, groups),
        simulator(profile, "--connect", str(port)) as (printed, _),
        simulator(profile, "--connect", link, "--serial", "2"),
    ):
        assert printed == link
        await until(lambda: len({g.source.device for g in groups if events([g], Reading)}) == 2)


async def test_a_terminal_keeps_nothing_for_its_next_reader_and_never_blocks():
    sessions = []

    class Talker(SimulatedDevice):
        def transmit(self, elapsed_s):
            sessions[-1] += 1
            return bytes([len(sessions)]) * 50_000

    def switch_on():
        sessions.append(0)
        device = Talker(wire.PROFILES.get("masimo-rad8"), steady, datetime.now())
        device.period_s = 0.01
        return device

    with closing(Terminal()) as terminal:
        serving = asyncio.create_task(terminal.serve(switch_on))
        await asyncio.sleep(0.15)
        assert sessions == []
        for number in (1, 2):
            host = os.open(terminal.path, os.O_RDWR | os.O_NOCTTY)
            await until(lambda: len(sessions) == number and sessions[-1] > 5)  # noqa: B023
            assert set(os.read(host, 100)) == {number}
            os.close(host)
            await asyncio.sleep(0.1)
        serving.cancel()
        await asyncio.wait([serving])


def test_a_symlink_replaces_only_one_that_leads_to_a_dead_terminal(tmp_path):
    name = tmp_path / "name"
    with closing(Terminal()) as terminal:
        name.symlink_to(terminal.path.with_name("999999"))
        with linked(name, terminal.path):
            assert name.readlink() == terminal.path
        name.symlink_to(tmp_path / "the user's")
        with pytest.raises(UserError, match="already exists"), linked(name, terminal.path):
            pass


@pytest.mark.parametrize(
    ("scenario", "sign"),
    [
        ("desaturation", lambda event: event["value"] == 82),
        ("motion", lambda event: event["quality"] == "questionable"),
        ("sensor-off", lambda event: "sensor_off" in event["flags"]),
        ("silence", lambda event: "not_current" in event["flags"]),
    ],
)
def test_each_scenario_shows_in_a_recording(tmp_path, capsys, scenario, sign):
    for name in (scenario, "steady"):
        options = ["--scenario", name, "--format", "recording", "--output", str(tmp_path / name)]
        assert main(["simulate", "nonin-df2", *options]) == 0
        assert main(["decode", str(tmp_path / name)]) == 0
        found = map(json.loads, capsys.readouterr().out.splitlines())
        readings = [e for e in found if (e["kind"], e.get("metric")) == ("reading", "spo2")]
        assert any(map(sign, readings)) == (name == scenario)


def test_noise_is_seeded_and_spoils_a_few_frames(written):
    clean = written("nonin-df2")
    noisy, again, other = (
        written("nonin-df2", "--scenario", "noise", "--seed", seed) for seed in "112"
    )
    assert noisy == again != other
    assert not wire.damage("nonin-df2", clean)
    assert 140 < len(wire.frames("nonin-df2", noisy)) < len(wire.frames("nonin-df2", clean))


def test_a_device_that_must_be_asked_is_asked_for_a_file(written):
    assert len(wire.frames("contec-cms50e", written("contec-cms50e", "--duration", "30"))) >= 30


def test_a_hex_file_is_written_as_decode_reads_it_and_never_twice(tmp_path, capsys):
    path = str(tmp_path / "result.hex")
    assert [main(["simulate", "and-tm2655", "--output", path]) for _ in range(2)] == [0, 2]
    assert main(["decode", path, "--profile", "and-tm2655"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert sum('"nibp_systolic"' in line and '"origin":"device"' in line for line in lines) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["masimo"], "unknown profile"),
        (["masimo-rad8", "--tcp", "70000"], "--tcp: write PORT or HOST:PORT"),
        (["masimo-rad8", "--format", "hex"], "--format: needs --output"),
    ],
)
def test_what_cannot_run_is_status_2(capsys, options, message):
    assert main(["simulate", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("profile", ["ble-blood-pressure", "ble-oximeter", "creative-pc60fw"])
def test_a_bluetooth_hex_file_decodes_as_the_raw_one_does(tmp_path, capsys, profile):
    def decoded(name):
        path = str(tmp_path / name)
        assert main(["simulate", profile, "--output", path, "--duration", "5"]) == 0
        assert main(["decode", path, "--profile", profile]) == 0
        output = capsys.readouterr()
        assert output.err == ""
        found = map(json.loads, output.out.splitlines())
        return [(each["metric"], each["value"]) for each in found if each["kind"] == "reading"]

    assert decoded("capture.hex") == decoded("capture.bin") != []


@pytest.mark.parametrize(
    ("profile", "metric", "expected"),
    [
        ("bench-red-ir", "pulse_rate", 74),
        ("contec-cms50e", "pulse_rate", 74),
        ("creative-pc60fw", "pulse_rate", 74),
        ("bench-cuff", "nibp_systolic", 120),
    ],
)
def test_a_waveform_that_comes_a_second_at_a_time_is_recomputed(
    tmp_path, capsys, profile, metric, expected
):
    path = str(tmp_path / "recording")
    options = ["--output", path, "--format", "recording", "--duration", "45"]
    assert main(["simulate", profile, *options]) == main(["decode", path]) == 0
    found = list(map(json.loads, capsys.readouterr().out.splitlines()))
    readings = [each for each in found if (each["kind"], each.get("metric")) == ("reading", metric)]
    derived = [each["value"] for each in readings if each["origin"] == "derived"]
    assert derived[0] == pytest.approx(expected, abs=5)
    blocks = [each for each in found if each["kind"] == "waveform"]
    starts = [
        datetime.fromisoformat(b["time"]) for b in blocks if b["metric"] == blocks[0]["metric"]
    ]
    assert {(later - earlier).total_seconds() for earlier, later in pairwise(starts)} == {1}
