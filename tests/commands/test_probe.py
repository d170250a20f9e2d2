import asyncio
import errno
import json
import random
import tomllib
from functools import partial
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager
from serial.tools.list_ports_common import ListPortInfo

from gateway.cli._main import main
from gateway.config._site import build_site
from gateway.demo._loopback import serving
from gateway.diagnosis._probing import Probe
from gateway.diagnosis._search import Patience
from gateway.links._bluetooth_scan import Sighting
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import simulate
from tests.support import wire
from tests.support.needs import ROOT
from tests.support.radio import virtual_radio
from tests.support.radio_devices import ADDRESS, simulated
from tests.support.receivers import HOST, free_port
from tests.support.running import terminal
from tests.support.uart import resampled, serial_device

CONTEC_START = bytes.fromhex("7d 81 a1 80 80 80 80 80 80")
# 60 packets of 97 % and 72 /min, with a pleth that rises.
CONTEC_SECOND = b"".join(
    bytes([1, 0x80, 0x85, 0x80 + n, 0x88, 0xC8, 0xE1, 0xC0, 0x81]) for n in range(60)
)


@pytest.fixture
def probe(capsys, monkeypatch):
    hasty = partial(Patience, next_byte_s=0.3, garbled_s=0.06, promising_s=0.5, answer_s=0.3)
    monkeypatch.setattr("gateway.diagnosis._probing.Patience", hasty)

    async def run(*options, status=0, text=False):
        command = ["probe", *map(str, options), *([] if text else ["--json"])]
        assert await asyncio.to_thread(main, command) == status
        output = capsys.readouterr()
        run.errors = output.err
        return output.out if text else json.loads(output.out)

    return run


def names(result):
    return [each["name"] for each in result["profiles"]]


def values(result):
    return {each["metric"]: each["value"] for each in result["profiles"][0]["values"]}


async def test_a_device_at_the_first_setting_is_named_without_trying_another(probe):
    async with serial_device(9600, lambda _: wire.masimo("091")) as line:
        result = await probe(line.path)
    assert names(result) == ["masimo-rad8", "masimo-radical7"]
    assert "same bytes" in result["notes"][0]
    assert values(result)["spo2"] == 91
    assert (probe.errors.count("listening"), line.commands) == (1, b"")


@pytest.mark.parametrize("baud", [2400, 38400])
async def test_the_right_rate_is_found_and_the_lines_can_be_pasted(probe, tmp_path, baud):
    async with serial_device(baud, lambda _: wire.and_frame()) as line:
        output = await probe(f"serial://{line.path}?baud=9600", text=True)
    assert f"Wrong baud rate: the device sends at {baud}, not 9600." in output
    assert "nibp_systolic 121 mm[Hg]" in output
    pasted = tomllib.loads(output[output.index("[[device]]") :])
    (device,) = build_site(pasted, tmp_path / "site.toml").devices
    assert (device.profile.protocol, device.link.line.baud) == ("and-tm2655", baud)
    assert line.commands == b""


async def test_a_silent_line_is_not_walked_or_written_to(probe):
    async with serial_device(115200, lambda _: b"") as line:
        result = await probe(line.path, "--timeout", 0.2, status=1)
        asked = await probe(line.path, "--timeout", 0.2, "--profile", "contec-cms50e", status=1)
    assert result["verdict"] == asked["verdict"] == "silence"
    assert line.bauds[-2:] == [9600, 115200]
    assert len(line.bauds) <= 3
    assert line.commands == b""
    assert "until it is asked" in asked["message"]
    assert wire.PROFILES.get("contec-cms50e").cable in asked["message"]


async def test_transmit_starts_a_silent_device_but_leaves_a_talking_one_alone(probe):
    async with serial_device(115200, lambda heard: CONTEC_SECOND * (CONTEC_START in heard)) as line:
        result = await probe(line.path, "--timeout", 0.1, "--transmit")
    assert "contec-cms50e" in names(result)
    assert (values(result)["spo2"], result["line"]) == (97, "115200 8N1")
    async with serial_device(9600, lambda _: wire.masimo()) as line:
        await probe(line.path, "--transmit")
    assert line.commands == b""


@pytest.mark.parametrize(
    ("data", "options", "verdict", "words", "settings"),
    [
        (wire.masimo(), ["--profile", "nonin-df2"], "another_protocol", "masimo-rad8", 1),
        (b"$GPGGA,123519,4807.038,N*47\r\n", [], "another_protocol", "baud rate is right", 1),
        (
            wire.nonin1().replace(b"64", b"65"),
            ["--profile", "nonin-x100m"],
            "bad_checksums",
            "cable",
            1,
        ),
        (random.Random(1).randbytes(99), [], "another_protocol", "or only noise", 9),
    ],
    ids=["known", "unknown", "checksums", "noise"],
)
async def test_troubles_are_told_apart(probe, data, options, verdict, words, settings):
    baud = wire.PROFILES.get(options[1]).line.baud if options else 9600
    async with serial_device(baud, lambda _: data) as line:
        result = await probe(line.path, *options, status=1)
    assert (result["verdict"], probe.errors.count("listening")) == (verdict, settings)
    assert words in result["message"]


async def test_a_port_that_cannot_be_opened_is_status_2(probe, tmp_path, monkeypatch):
    assert (await probe(tmp_path / "ttyUSB0", status=2))["verdict"] == "no_such_port"
    assert (await probe(f"tcp://{HOST}:{free_port()}", status=2))["verdict"] == "no_such_port"
    async with serving(None) as port:
        assert (await probe(f"listen://{HOST}:{port}", status=2))["verdict"] == "port_in_use"
    with terminal() as (_, path):
        with serial.Serial(path, exclusive=True):
            assert (await probe(path, status=2))["verdict"] == "port_in_use"

        def refuse(*_, **__):  # no file's mode refuses root, who may be running the tests
            raise serial.SerialException(errno.EACCES, "")

        monkeypatch.setattr(serial, "Serial", refuse)
        assert (await probe(path, status=2))["verdict"] == "no_permission"
        assert await probe(path, status=2, text=True) == ""
        assert "the port's group" in probe.errors


async def test_protocols_that_frame_alike_are_left_to_the_user(probe):
    async with serving(partial(simulate, wire.PROFILES.get("berry-bci"), steady)) as port:
        output = await probe(f"tcp://{HOST}:{port}", text=True)
    assert "cannot tell these protocols apart" in output
    assert '# profile = "berry-bci"' in output
    assert '# profile = "contec-5byte"' in output
    assert "\nprofile =" not in output


async def test_a_device_that_calls_is_known_by_its_opening(probe):
    port = free_port()
    probing = asyncio.create_task(probe(f"listen://{HOST}:{port}"))
    while True:
        try:
            reader, writer = await asyncio.open_connection(HOST, port)
            break
        except ConnectionRefusedError:
            await asyncio.sleep(0.02)
    await simulate(wire.PROFILES.get("ieee-11073-oximeter"), steady, reader, writer)
    writer.close()
    result = await probing
    assert "ieee-11073-phd" in names(result)
    assert result["identification"]["system_id"] == "0200000000000001"


async def test_files_are_read_at_once(probe, tmp_path):
    result = await probe(ROOT / "tests/fixtures/recording-1.txt")
    assert (values(result)["spo2"], result["line"]) == (94, "9600 8N1")
    (tmp_path / "saved").write_bytes(wire.masimo(exc="000004").decode().encode("utf-16"))
    assert "masimo-rad8" in names(await probe(f"file://{tmp_path}/saved"))
    (tmp_path / "empty").touch()
    assert (await probe(tmp_path / "empty", status=1))["verdict"] == "silence"


async def test_a_terminal_server_is_asked_for_each_rate(probe):
    port = serial.serial_for_url("loop://")

    async def serve(reader, writer):
        manager, sent = PortManager(port, writer), False
        while data := await reader.read(999):
            assert not b"".join(manager.filter(data))
            if not sent and b"\xff\xfa\x2c\x01" in data:  # it has set the rate
                sent = True
                writer.write(
                    b"".join(manager.escape(resampled(wire.masimo(), 19200, port.baudrate)))
                )

    async with serving(serve) as number:
        result = await probe(f"rfc2217://{HOST}:{number}")
    assert result["profiles"][0]["link"] == f"rfc2217://{HOST}:{number}?baud=19200"


@pytest.fixture
def air(monkeypatch):
    """What is advertising, and what a connection to it then gives."""
    air = SimpleNamespace(sightings=[], trouble=None, notifications=[], visits=0)

    async def scan(seconds, adapter=None):
        if air.trouble:
            raise OSError(air.trouble)
        await asyncio.sleep(0.01)
        return air.sightings

    async def run_link(device, sink):
        air.visits += 1
        sink.connected(None)
        for characteristic, value in air.notifications:
            sink.received(bytes.fromhex(value), characteristic)
        await asyncio.Event().wait()

    monkeypatch.setattr("gateway.links._bluetooth_scan.scan", scan)
    monkeypatch.setattr("gateway.diagnosis._tap.run_link", run_link)
    return air


async def test_a_spot_device_is_not_emptied_unless_told_to(probe, air):
    air.sightings = [Sighting(ADDRESS, "Cuff", ("1810",), -60)]
    air.notifications = [("2a19", "64"), ("2a35", "00 79 00 4f 00 5d 00")]
    assert names(await probe(f"ble://{ADDRESS}"))[0] == "ble-blood-pressure"
    assert air.visits == 0
    result = await probe(f"ble://{ADDRESS}", "--transmit")
    assert (names(result)[0], values(result)["nibp_systolic"]) == ("ble-blood-pressure", 121)


async def test_a_streaming_device_is_sampled_through_bleak(monkeypatch):
    monkeypatch.setattr("gateway.diagnosis._probing._SCAN_S", 0.2)
    async with virtual_radio() as radio:
        await simulated(radio, "nonin-3230", periods=2).appear()
        finding = await Probe(f"ble://{ADDRESS}", wire.PROFILES, "nonin-3230").run()
    assert ("spo2", 97) in finding.fits[0].numbers


async def test_bluetooth_troubles(probe, air):
    link = f"ble://{ADDRESS}"
    assert (await probe(link, "--timeout", 0.05, status=1))["verdict"] == "silence"
    air.sightings = [Sighting(ADDRESS, "Headphones", (), -60)]
    assert (await probe(link, status=1))["verdict"] == "another_protocol"
    air.sightings = [Sighting(ADDRESS, "Cuff", ("1810",), -60)]
    air.notifications = [("2a29", "41 43 4d 45")]
    assert (await probe(link, "--transmit", status=1))["verdict"] == "silence"
    air.trouble = "no adapter; plug one in"
    assert (await probe(link, status=2))["message"] == air.trouble


async def test_scan_lists_ports_and_devices_and_obeys_no_escape_code(
    probe, air, tmp_path, monkeypatch
):
    port = ListPortInfo(str(tmp_path / "ttyUSB0"))
    port.vid, port.pid, port.manufacturer, port.product = 0x0403, 0x6001, "FTDI", "UART\x1b[2J"
    (tmp_path / "by-path").mkdir()
    (tmp_path / "by-path/usb-0:2").symlink_to(port.device)
    monkeypatch.setattr("gateway.diagnosis._ports.comports", lambda: [port])
    monkeypatch.setattr("gateway.diagnosis._ports.STABLE_NAMES", tmp_path)
    air.sightings = [Sighting(ADDRESS, "Oxi\x1b]0;x\x07\n\u202e", ("1822",), -50)]
    output = await probe("--scan", text=True)
    assert all(line.isprintable() for line in output.split("\n"))
    for words in (f"serial://{tmp_path}/by-path/usb-0:2", "0403:6001", "FTDI UART", "ble-oximeter"):
        assert words in output
    air.trouble = "no adapter; plug one in"
    result = await probe("--scan")
    assert (len(result["serial"]), result["bluetooth_error"]) == (1, air.trouble)
    assert air.trouble in await probe("--scan", text=True)


async def test_a_relative_path_is_printed_in_full_and_a_mistyped_one_is_named(
    probe, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "capture").write_bytes(wire.masimo() * 3)
    result = await probe("capture")
    assert result["profiles"][0]["link"] == f"file://{tmp_path}/capture"
    assert "demo = true" in result["notes"][-1]
    await probe("captrue", status=2, text=True)
    assert "captrue: no such file, and not a link" in probe.errors


async def test_noisy_lines_with_values_are_not_taken_for_a_history_dump(probe, tmp_path):
    good, bad = (b"SN=0000000001 SpO2=97 PR=72 %b=3.2 STATUS=00\r\n" % k for k in (b"PI", b"XI"))
    (tmp_path / "capture").write_bytes((good * 2 + bad) * 10)
    assert names(await probe(tmp_path / "capture")) == ["bench-oximeter"]
