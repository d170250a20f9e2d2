"""An operator at the command, with our simulator as an oximeter that sends 50 lines a second."""

import asyncio
import csv
import json
import re
import signal
import socket
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from datetime import date, datetime

import pytest

from gateway.config._profiles import Profiles
from gateway.lab.calibration._points import Measured
from gateway.lab.calibration._quantities import SPO2
from gateway.lab.calibration._record import open_record
from gateway.model._device import Source
from gateway.model._errors import UserError
from gateway.simulation._network import answer_calls
from gateway.simulation._scenarios import State
from gateway.simulation._simulator import SimulatedDevice
from gateway.simulation._terminal import Terminal
from tests.lab.support import EXAMPLES
from tests.support.needs import ROOT
from tests.support.running import COMMAND, terminal

HEAD = (
    "# Vitalgate guided calibration (format 1)\n"
    "quantity,set,r1,r2,r3,r4,r5,r6,time,manufacturer,model,serial\n"
)
TAKEN = "spo2,100,99,99,99,99,99,99,2027-03-31T10:00:00+08:00,,,0000000007\n"


class Bench:
    def __init__(self, folder, settings):
        self.folder = folder
        profile = (ROOT / "devices/bench-oximeter.toml").read_text()
        (folder / "profiles").mkdir()
        (folder / "profiles/quick.toml").write_text(profile.replace("= 1.0", "= 0.02"))
        (folder / "settings.toml").write_text(settings)
        self.record = folder / "record.csv"
        self.show(97, 72)

    def show(self, spo2, pulse_rate, *conditions):
        status = frozenset((each, None) for each in conditions)
        self.state = State({"spo2": spo2, "pulse_rate": pulse_rate}, status)

    def switch_on(self):
        profile = Profiles(self.folder / "profiles").get("quick")
        return SimulatedDevice(profile, lambda _: self.state, datetime.now())

    @asynccontextmanager
    async def running(self, *, serial=False):
        with closing(Terminal() if serial else socket.create_server(("127.0.0.1", 0))) as end:
            link = end.path if serial else f"tcp://127.0.0.1:{end.getsockname()[1]}"
            serve = end.serve(self.switch_on) if serial else answer_calls(end, self.switch_on)
            serving = asyncio.create_task(serve)
            self.child = await asyncio.create_subprocess_exec(
                *(*COMMAND, "calibrate", link, "--profile", "quick", "--profiles", "profiles"),
                *("--settings", "settings.toml", "--record", self.record, "--settle", "0.1"),
                "--json",
                cwd=self.folder,
                # A shell's background job ignores SIGINT, and so would its children.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE),
            )
            try:
                async with asyncio.timeout(120):
                    yield
            finally:
                if self.child.returncode is None:
                    self.child.kill()
                await self.child.wait()
                serving.cancel()
                await asyncio.wait([serving])

    async def prompt(self):
        """What was said up to the next question, or to the end."""
        try:
            return (await self.child.stderr.readuntil(b"q stops:")).decode()
        except asyncio.IncompleteReadError as end:
            return end.partial.decode()

    async def answer(self, line):
        self.child.stdin.write(f"{line}\n".encode())
        return await self.prompt()

    async def read(self, until="Saved|Is the simulator"):
        """On a loaded machine the command may give up, and the operator tries again."""
        while not re.search(until, said := await self.answer("")):
            assert "No readings" in said
        return said

    async def result(self):
        out = await self.child.stdout.read()
        return await self.child.wait(), out and json.loads(out)


def test_a_killed_run_is_carried_on_and_gives_what_its_record_gives(vitalgate, tmp_path):
    bench = Bench(tmp_path, "spo2.points = [100, 95, 90]\npulse_rate.points = [30, 200]")

    async def operate():
        async with bench.running(serial=True):
            assert "SpO2 100 %, Pulse rate 75 /min" in await bench.prompt()
            bench.show(100, 75, "motion")
            await bench.read(until="No readings: .*motion")
            assert bench.record.read_text() == HEAD
            bench.show(99, 75)
            assert "SpO2 95 %" in await bench.read()
            assert "settled at 99 %. Is the simulator at 95 %?" in await bench.read()
            bench.show(96, 75)
            assert "Saved: 96 96 96 96 96 96" in await bench.read()
            bench.child.kill()
        async with bench.running():
            assert "[3/5]" in await bench.prompt()
            assert "Pulse rate 30 /min, SpO2 95 %" in await bench.answer("s")
            bench.show(70, 31)
            assert "SpO2 settled at 70 %. Is the simulator at 95 %?" in await bench.read()
            bench.show(95, 31)
            await bench.read()
            bench.show(95, 180)
            assert "Is the simulator at 200 /min?" in await bench.read()
            await bench.answer("k")
            return await bench.result()

    status, result = asyncio.run(operate())
    assert status == 0
    assert [(each["set"], each["readings"]) for each in result["points"]] == [
        (100, [99] * 6),
        (95, [96] * 6),
        (30, [31] * 3),
        (200, [180] * 3),
    ]
    assert 0 <= (date.today() - date.fromisoformat(result["date"])).days <= 1
    assert "device.serial" not in result["blanks"]
    again = vitalgate("calibrate", bench.record, "--settings", tmp_path / "settings.toml", "--json")
    assert again.json == result


def test_ctrl_c_says_how_to_carry_on(tmp_path):
    bench = Bench(tmp_path, "")
    bench.record.write_text(HEAD + TAKEN)

    async def operate():
        async with bench.running():
            await bench.prompt()
            bench.child.send_signal(signal.SIGINT)
            assert f"run this again with --record {bench.record}" in await bench.prompt()
            return await bench.result()

    assert asyncio.run(operate()) == (130, b"")
    assert bench.record.read_text() == HEAD + TAKEN


@pytest.mark.parametrize("typed", ["", "what\nk\nq\n", "s\n" * 10])
def test_a_run_without_points_leaves_nothing(vitalgate, tmp_path, monkeypatch, typed):
    monkeypatch.chdir(tmp_path)
    (keys := tmp_path / "keys").write_text(typed)
    with keys.open() as stdin, terminal() as (_, port):
        monkeypatch.setattr("sys.stdin", stdin)
        run = vitalgate("calibrate", port, "--profile", "masimo-rad8")
    assert (run.status, run.out, [*tmp_path.iterdir()]) == (1, "", [keys])


def test_a_record_is_of_one_oximeter_and_holds_no_formula(tmp_path):
    (path := tmp_path / "r.csv").write_text(HEAD + TAKEN.strip())
    point, source = Measured(SPO2, 95, [95] * 6), Source("", "", "", (), serial_number="8")
    with open_record(path) as record:
        with pytest.raises(UserError, match="serial '0000000007', and this one has '8'"):
            record.add(point, 0, source)
        record.add(point, 0, replace(source, serial_number="7", model="=A1,\n"))
    before, added = [*csv.reader(path.read_text().splitlines())][2:]
    assert (before, added[-2:]) == (TAKEN.strip().split(","), ["A1,\\n", "7"])


def test_a_record_gives_the_date_and_the_serial_number_and_a_cut_row_is_no_point(
    vitalgate, tmp_path
):
    (record := tmp_path / "r.csv").write_text(HEAD + TAKEN + "spo2,95,95,9")
    (settings := tmp_path / "s.toml").write_text("device.serial = '8'")
    result = vitalgate("calibrate", record, "--settings", settings, "--json").json
    assert (len(result["points"]), result["excluded"][0]["row"]) == (1, 4)
    assert result["due"] == "2028-03-31"
    assert any("0000000007, which is not the one stated, 8" in each for each in result["notes"])


@pytest.mark.parametrize(
    ("link", "flags", "message"),
    [
        (None, (), "give its --profile"),
        (None, ("--profile", "masimo-rad8"), "no such port"),
        (None, ("--profile", "and-tm2655"), "streams no SpO2"),
        (None, ("--profile", "nonin-df13"), "streams no SpO2"),
        (None, ("--profile", "masimo-rad8", "--record", "mine.csv"), "not as a guided run left it"),
        (None, ("--profile", "masimo-rad8", "--record", "no/r.csv"), "--record no/r.csv"),
        (EXAMPLES / "synthetic-calibrate.csv", ("--profile", "masimo-rad8"), "no live oximeter"),
        (EXAMPLES / "synthetic-calibrate.csv", ("--settle", "5"), "are for a guided run"),
    ],
)
def test_a_run_that_cannot_work_is_refused(vitalgate, tmp_path, monkeypatch, link, flags, message):
    monkeypatch.chdir(tmp_path)
    (mine := tmp_path / "mine.csv").write_text("mine")
    run = vitalgate("calibrate", link or f"serial://{tmp_path}/port", *flags)
    assert (run.status, [*tmp_path.iterdir()], mine.read_text()) == (2, [mine], "mine")
    assert message in run.err
