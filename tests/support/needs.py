"""Things that a test may lack: it then skips, or fails in CI."""

import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    need(path, name)
    return path


def outside(relative):
    folder = os.environ.get("VITALGATE_TEST_DATA")
    need(folder and Path(folder, relative).exists(), f"{relative} under $VITALGATE_TEST_DATA")
    return Path(folder, relative)


def outside_records(relative):
    return [json.loads(line) for line in outside(relative).read_text().splitlines()]


def real_capture(profile):
    if profile == "and-tm2655":
        records = outside_records("data/serial/nibp-frames.jsonl")
        return b"".join(bytes.fromhex(r["hex"]) for r in records if r["protocol"] == profile)
    names = {
        "masimo-rad8": "masimo-ascii1.txt",
        "nellcor-n560": "nellcor-n560.txt",
        "nonin-df2": "nonin-9560-df2.bin",
    }
    return outside(f"data/serial/{names[profile]}").read_bytes()


def real_values(profile):
    """The numbers that came with a capture, in order, by metric."""
    if profile == "and-tm2655":
        records = outside_records("data/serial/nibp-frames.jsonl")
        rows = [r["expect"] for r in records if r["expect"].get("record") == "RB"]
        keys = {"nibp_systolic": "sys", "nibp_mean": "map", "nibp_diastolic": "dia"}
    elif profile == "nonin-df2":
        expected = json.loads(outside("data/serial/nonin-9560-df2.expected.json").read_text())
        rows, keys = [expected["packet"]], {"spo2": "spo2"}
    else:
        name = {"masimo-rad8": "masimo-ascii1", "nellcor-n560": "nellcor-n560"}[profile]
        records = outside_records(f"data/serial/{name}.expected.jsonl")
        rows, keys = [r for r in records if r.get("kind", "data") == "data"], {"spo2": "spo2"}
    return {
        metric: [row[key] for row in rows] for metric, key in (keys | {"pulse_rate": "pr"}).items()
    }


REAL_PROFILES = ("masimo-rad8", "nellcor-n560", "nonin-df2", "and-tm2655")
