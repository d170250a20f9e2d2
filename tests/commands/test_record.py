import asyncio
import codecs
import errno
import json
import os
import re
import signal
import stat
import subprocess
from datetime import datetime
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.cli._main import main
from gateway.config._captures import Read, open_capture
from gateway.config._recordings import Entry, Header, Kind, Recording
from gateway.demo._loopback import serving
from gateway.diagnosis._stand_in import device_from
from gateway.links._file import _reads
from gateway.model._errors import UserError
from gateway.model._events import LinkChange
from gateway.service._recorder import Recorder, new_file
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice, perform_on_stream
from tests.support import wire
from tests.support.bedside import events, spo2
from tests.support.needs import ROOT
from tests.support.radio import virtual_radio
from tests.support.radio_devices import ADDRESS, simulated
from tests.support.receivers import HOST, until
from tests.support.running import COMMAND, gateway_running, site, terminal

FIXTURE = ROOT / "tests/fixtures/recording-1.txt"
TEXT = FIXTURE.read_text()
GREETING = bytes.fromhex("02 70 04 02 02 00 78 03")


@pytest.fixture
def decode(tmp_path, capsys):
    def run(saved, *options, status=0):
        path = tmp_path / "saved"
        path.write_bytes(saved.encode() if isinstance(saved, str) else saved)
        assert main(["decode", str(path), *options]) == status
        output = capsys.readouterr()
        run.errors = output.err
        return list(map(json.loads, output.out.splitlines()))

    return run


def readings(found):
    spo2 = [each for each in found if (each["kind"], each.get("metric")) == ("reading", "spo2")]
    return [(each["time"][14:23], each["value"]) for each in spo2]


def entries(path):
    with open_capture(path) as capture:
        return list(capture.recording)


def test_version_1_decodes_as_run_would_have(decode):
    found = decode(TEXT)
    assert readings(found) == [
        ("00:00.470", 91),
        ("00:01.520", 92),
        ("00:31.600", None),  # the first tick after 30 s
        ("00:45.000", 93),
        ("00:48.250", 94),  # the halves of 80 % lie on either side of the reconnection
    ]
    links = [each["time"] for each in found if each["kind"] == "link"]
    assert links == [f"2026-03-01T08:00:{s}+00:00" for s in ("00.010", "46.500", "47.000")]
    assert found == decode(TEXT)
    assert "cut short" not in decode.errors


def test_another_start_moves_the_times_and_another_recording_has_other_ids(decode):
    start = ("--start", "2027-01-01T00:10:00Z")
    moved, other = decode(TEXT, *start), decode(TEXT.replace("2026-03-01", "2026-03-02"), *start)
    assert readings(moved)[0] == ("10:00.470", 91)
    assert {each["id"] for each in moved}.isdisjoint(each["id"] for each in other)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").rstrip().encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r"),
        f"\n# bed 4, caf\xe9\n{TEXT}\x1a".replace(" ", "\t ").encode("latin-1"),
        TEXT + "\0" * 99,
    ],
    ids=["notepad", "powershell", "no mark", "cr", "edited", "power cut"],
)
def test_a_recording_as_people_save_it(decode, saved):
    assert decode(saved) == decode(TEXT)


def test_a_recording_on_standard_input():
    done = subprocess.run([*COMMAND, "decode", "-"], input=TEXT.encode(), capture_output=True)
    assert readings(map(json.loads, done.stdout.splitlines()))[-1] == ("00:48.250", 94)


def test_a_recording_cut_anywhere_gives_only_whole_entries():
    whole = list(Recording(iter(TEXT.split("\n")), "whole"))
    for size in range(TEXT.index("0.010 up"), len(TEXT) - 1):
        recording = Recording(iter(TEXT[:size].split("\n")), "cut")
        data = [entry.data for entry in recording]
        assert data == [entry.data for entry in whole[: len(data)]]
        assert len(data) >= TEXT[:size].count("\n") - 8
        assert recording.cut_short


@given(st.binary(), st.sampled_from([None, "", "2a35", "6e400003-b5a3-f393-e0a9-e50e24dcca9e"]))
def test_bytes_and_their_characteristic_survive_the_file(data, characteristic):
    header, entry = Header(10**12, "ble://X"), Entry(1.5, Kind.RECEIVED, data, characteristic)
    recording = Recording(iter((header.text + entry.text).split("\n")), "made")
    assert (recording.header, list(recording)) == (header, [entry])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("recording 1", "recording 2", "version 2, but this release reads up to version 1"),
        ("recording 1", "recording", "the first line must be"),
        ("+00:00", "", "start: write a time with its zone"),
        ("9600 8N1", "fast", "line: must have the form 9600 8N1"),
        ("profile: masimo-rad8", "", "--profile: needed"),
        ("[2] 0d 0a", "[2] 0d", "line 10: has 1 bytes, but says [2]"),
        ("[2] 0d 0a", "[2] 0d zz", "line 10: its bytes are not pairs"),
        ("0.011 tx", "0.011 hum", "line 10: must be seconds and then one of"),
        ("0.011 tx", "0.001 tx", "line 10: its time is before"),
    ],
)
def test_a_wrong_recording_is_refused_with_its_cause(decode, old, new, message):
    decode(TEXT.replace(old, new), status=2)
    assert message in decode.errors


def test_a_gap_of_years_is_passed_quickly(decode):
    assert readings(decode(TEXT.replace("49.000 end", "99999999.000 end")))[-1][1] is None


def test_a_recording_that_gives_nothing_is_status_1_with_the_diagnosis(decode):
    decode(TEXT, "--profile", "nonin-df2", status=1)
    assert "use the profile masimo-rad8 or masimo-radical7" in decode.errors
    decode(TEXT[: TEXT.index("0.400")], status=1)
    assert "silence" in decode.errors
    assert "cut short" in decode.errors


def test_decode_counts_repeated_records(decode):
    result = "2a35 [14] 02 79 00 4f 00 5d 00 ea 07 03 01 08 00 00"  # 121/79, with its time
    head = TEXT[: TEXT.index("0.011")].replace("masimo-rad8", "ble-blood-pressure")
    found = decode(head + "".join(f"{second} rx {result}\n" for second in (1, 2, 3)))
    assert [each["value"] for each in found if each.get("metric") == "nibp_systolic"] == [121]
    assert "skipped 2 repeated records" in decode.errors


async def test_a_file_link_replays_the_connections_and_the_timing(tmp_path):
    async with gateway_running(site(tmp_path, link=f"file://{FIXTURE}?speed=100")) as (_, groups):
        await until(lambda: len(events(groups, LinkChange)) == 4)
    assert spo2(groups) == [91, 92, 93, 94]
    changes = [group for group in groups if events([group], LinkChange)]
    assert [group.events[0].up for group in changes] == [True, False, True, False]
    assert changes[1].time_ms - changes[0].time_ms > 300


async def test_a_file_link_does_not_replay_the_good_part_of_a_damaged_recording(tmp_path):
    (tmp_path / "bad").write_text(TEXT.replace("47.000 up", "47.000 ?"))
    async with gateway_running(site(tmp_path, link="file://bad?speed=1000")) as (_, groups):
        await until(lambda: len(events(groups, LinkChange)) == 2)
        await asyncio.sleep(0.4)
    assert spo2(groups) == [91, 92, 93]


@pytest.mark.parametrize(
    ("profile", "text", "last_s"),
    [
        ("bench-cuff", "cuff_mmhg\n" + "120\n" * 300, 3),
        ("niro-200nx", "elpsec,TOI_1\n0,60\n5,61\n20,62\n", 20),
    ],
    ids=["samples", "export"],
)
def test_a_capture_is_paced_by_its_own_contents(profile, text, last_s):
    paced = list(_reads([Read(text.encode())], wire.decoder(profile), text=True))
    times = sorted({due_s for read, due_s in paced if read.data})
    assert b"".join(read.data for read, _ in paced) == text.encode()
    assert len(times) >= 3
    assert times[-1] == pytest.approx(last_s)


@pytest.mark.parametrize(
    ("options", "sent"),
    [
        (["--profile", "nonin-df2"], GREETING),
        (["--profile", "nonin-df2", "--listen-only"], None),
        ([], None),
    ],
)
async def test_record_saves_both_directions_as_it_goes(tmp_path, options, sent):
    path = tmp_path / "bed.txt"
    with terminal() as (device, port):
        child = await asyncio.create_subprocess_exec(*COMMAND, "record", port, path, *options)
        try:
            await until(lambda: path.exists() and " up\n" in path.read_text())
            device.write(wire.nonin_packet())
            await until(lambda: " rx " in path.read_text())
        finally:
            child.send_signal(signal.SIGTERM)
        assert await child.wait() == 0
        os.set_blocking(device.fileno(), False)
        assert device.read(100) == sent
    saved = entries(path)
    assert b"".join(e.data for e in saved if e.kind is Kind.RECEIVED) == wire.nonin_packet()
    assert b"".join(e.data for e in saved if e.kind is Kind.SENT) == (sent or b"")
    assert saved[-1].kind is Kind.END
    assert "line: 9600 8N1\n" in path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


async def test_a_bluetooth_recording_keeps_the_characteristics(tmp_path, decode):
    name, path = "ble-blood-pressure", tmp_path / "bed.txt"
    device = device_from(wire.PROFILES, profile=name, link=f"ble://{ADDRESS}")
    async with virtual_radio() as radio:
        with new_file(path) as file:
            recording = asyncio.create_task(Recorder(file, device, "", wire.PROFILES).run())
            await simulated(radio, name, periods=1).appear()
            await until(lambda: " rx 2a35 [" in path.read_text())
            recording.cancel()
            await asyncio.wait([recording])
    assert [e["value"] for e in decode(path.read_text()) if e.get("metric") == "nibp_systolic"] == [
        118
    ]


def test_record_overwrites_nothing_and_leaves_nothing_if_it_cannot_start(tmp_path, capsys):
    path = tmp_path / "bed.txt"
    assert main(["record", f"serial://{tmp_path}/none", str(path)]) == 2
    assert "no such port" in capsys.readouterr().err
    assert not path.exists()
    path.write_text("precious")
    with terminal() as (_, port):
        assert main(["record", port, str(path)]) == 2
        assert path.read_text() == "precious"
        assert main(["record", port, str(tmp_path / "quiet"), "--duration", "0.1"]) == 1


@pytest.mark.parametrize("disk_works", [True, False])
async def test_a_report_is_acknowledged_only_once_it_is_on_disk(tmp_path, monkeypatch, disk_works):
    name, path = "ieee-11073-blood-pressure", tmp_path / "bed.txt"
    on_disk, acknowledged = [""], []

    def fsync(_):
        if not disk_works and path.stat().st_size:
            raise OSError(errno.ENOSPC, "")
        on_disk.append(path.read_text())

    class Agent(SimulatedDevice):
        def answer(self, data, elapsed_s):
            # The answer to a confirmed event report, other than that of the configuration.
            if re.search(rb"(?s)\xe7\0.{6}\x02\x01.{8}(?!\x0d\x1c)", data):
                acknowledged.append(on_disk[-1])
            return super().answer(data, elapsed_s)

    monkeypatch.setattr(os, "fsync", fsync)
    agent = Agent(wire.PROFILES.get(name), steady, datetime.now())
    agent.period_s = 0.05
    async with serving(partial(perform_on_stream, agent)) as port:
        device = device_from(wire.PROFILES, profile=name, link=f"tcp://{HOST}:{port}")
        with new_file(path) as file:
            recording = asyncio.create_task(Recorder(file, device, "", wire.PROFILES).run())
            if not disk_works:
                with pytest.raises(UserError, match="No space left"):
                    await recording
                assert acknowledged == []
                return
            await until(lambda: acknowledged)
            recording.cancel()
            await asyncio.wait([recording])
    saved = Recording(iter(acknowledged[0].split("\n")), "")
    assert wire.frames(name, b"".join(e.data for e in saved if e.kind is Kind.RECEIVED))
