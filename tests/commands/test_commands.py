import json
import os
import re
import subprocess
import sys
import zipfile
from datetime import datetime
from itertools import count, takewhile

import pytest

from gateway.cli._main import main
from gateway.demo._ward import WARD
from gateway.simulation._simulator import SimulatedDevice
from tests.support import wire
from tests.support.bedside import START, Bedside, alarms
from tests.support.needs import ROOT
from tests.support.running import COMMAND


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "decode" in result.stdout
    assert "argparse" in result.stderr
    assert not re.search(r"pydantic|asyncio|httpx|rich|hl7apy|fhir|paho|sqlite3", result.stderr)


def test_init_writes_a_valid_file_and_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "vitalgate.toml"
    assert main(["init"]) == main(["run", "--check", path.name]) == 0
    uncommented = re.sub(r"(?m)^# (?!Vitalgate|profiles|mappings)", "", path.read_text())
    path.write_text(uncommented)
    assert main(["run", "--check", path.name]) == 0
    assert "2 device(s), 3 destination(s)" in capsys.readouterr().err
    assert main(["init"]) == 2
    assert path.read_text() == uncommented
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("command", [["run"], ["queue"], ["decode", "--profile", "nonin-df2"]])
def test_a_missing_file(tmp_path, capsys, command):
    assert main([*command, str(tmp_path / "absent")]) == 2
    assert "absent: No such file or directory" in capsys.readouterr().err


def test_profiles_state_their_evidence(capsys):
    assert main(["profiles", "--json"]) == 0
    evidence = {each["name"]: each["evidence"] for each in json.loads(capsys.readouterr().out)}
    assert (evidence["masimo-rad8"], evidence["nonin-x100m"]) == (
        "real capture",
        "maker's document",
    )
    assert main(["profiles"]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "nellcor-n560" in line]
    assert main(["profiles", "nellcor-n560"]) == 0
    described = capsys.readouterr().out
    assert all("19200 8N1" in text for text in (row, described))
    assert all(f"\n{label}: " in described for label in ("Gives", "Cable", "Menu"))


def test_the_demo_wards_first_minute():
    seen = []
    for _, _, profile, scenario, keys in WARD:
        bed = Bedside(profile, **keys)
        device = SimulatedDevice(wire.PROFILES.get(profile), scenario, datetime(2026, 3, 1))
        for elapsed_s in takewhile(lambda each: each < 55, count(0, device.period_s)):
            bed.wait(START.monotonic_s + elapsed_s - bed.now.monotonic_s)
            bed.send(device.transmit(elapsed_s), after=0)
        seen += alarms(bed.groups)
    assert seen == [
        sign + name for name in ("spo2_low", "sensor_off", "not_current") for sign in "+-"
    ]


def test_the_demo_runs_from_a_wheel_in_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    (folder := tmp_path / "elsewhere").mkdir()

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed"), "COLUMNS": "100"}
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    assert "installed" in run(sys.executable, "-c", "import gateway; print(gateway)").stdout
    assert "[[device]]" in run(*COMMAND, "init", "-").stdout
    demo = run(*COMMAND, "demo", "--duration", "4")
    assert (demo.returncode, demo.stderr, list(folder.iterdir())) == (0, "", [])
    table = demo.stdout.split("Vitalgate demo")[-1]
    assert len(re.findall(r"SpO2 9\d|sys 118|rSO2/2 7\d", table)) == 6
    assert re.findall(r"(?m)^(\w+) +\S+ +[1-9]\d* +\d+ +\d+ +0 *$", table) == [
        "hl7v2",
        "fhir",
        "mqtt",
    ]
    assert re.match(r"The console is at http://127.0.0.1:\d+", demo.stdout)
    assert "bed-4-spo2 alarm start: Not clear who the patient is" in table
