import random
from datetime import datetime

import pytest

from gateway.config._recordings import Kind
from gateway.diagnosis import _watch
from gateway.diagnosis._catalogue import readable
from gateway.diagnosis._findings import Verdict, diagnose
from gateway.diagnosis._sample import Sample
from gateway.diagnosis._stand_in import device_from
from gateway.diagnosis._watch import Surveyor
from gateway.model._resume import Resume
from gateway.service._station import Station
from gateway.simulation._rehearsal import rehearse
from gateway.simulation._scenarios import steady
from gateway.simulation._simulator import SimulatedDevice
from tests.support import wire
from tests.support.bedside import START
from tests.support.needs import REAL_PROFILES, outside, real_capture
from tests.support.uart import resampled

CATALOGUE = readable(wire.PROFILES)
BAUDS = (2400, 4800, 9600, 19200, 38400, 57600, 115200)


def finding(*bursts, expected=None):
    sample = Sample(2048)
    for burst in bursts:
        sample.add(burst, paused=True)
    return diagnose(sample, CATALOGUE, expected)


def named(*bursts):
    return [fit.name for fit in finding(*bursts).fits]


def simulated(name, seconds=6):
    profile = CATALOGUE[name]
    entries = rehearse(profile, SimulatedDevice(profile, steady, datetime(2026, 3, 1)), seconds)
    return [entry for entry in entries if entry.kind is Kind.RECEIVED]


def stream(name):
    return b"".join(entry.data for entry in simulated(name))


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_simulator_is_named(name):
    assert name in named(stream(name))


@pytest.mark.parametrize("name", REAL_PROFILES)
def test_a_real_capture_names_its_protocol_alone(name):
    assert {fit.protocol for fit in finding(real_capture(name)).fits} == {CATALOGUE[name].protocol}


@pytest.mark.parametrize(
    ("path", "protocol"),
    [
        ("serial/contec-v7-cms50dplus.bin", "contec-v7"),
        ("serial/contec-v7-cms50e.bin", "contec-v7"),
        ("nirs/exports/moxy_intervals.csv", "moxy-csv"),
    ],
)
def test_more_real_captures(path, protocol):
    assert {fit.protocol for fit in finding(outside(f"data/{path}").read_bytes()).fits} == {
        protocol
    }


def test_the_model_of_a_uart():
    assert resampled(bytes(range(256)), 9600, 9600) == bytes(range(256))
    assert resampled(b"U", 9600, 19200) == b"\x66\xe6"  # each of 0 10101010 1 twice


@pytest.mark.parametrize("name", ["masimo-rad8", "nonin-df8", "contec-5byte", "bench-cuff"])
def test_the_wrong_rate_names_no_profile(name):
    right, data = CATALOGUE[name].line.baud, stream(name)[:400]
    for baud in set(BAUDS) - {right}:
        found = finding(resampled(data, right, baud))
        assert found.verdict is Verdict.WRONG_BAUD
        assert ("slower" in found.message) or baud < 2 * right


def test_noise_names_no_profile():
    chance = random.Random(1)
    for size in (8, 16, 40, 400) * 10:
        assert finding(chance.randbytes(size)).verdict is Verdict.WRONG_BAUD
    assert not named(bytes(chance.choices(b"0123456789,.; \r\n", k=999)))
    assert not named(b"\0" * 500)


def test_hum_with_the_shape_of_a_packet_has_no_pulse_wave():
    assert not named(bytes([0x85, 50, 5, 72, 97]) * 200)
    assert named(b"".join(bytes([0x85, 20 + n % 60, 5, 72, 97]) for n in range(200)))


def test_seven_bit_text_read_as_eight_gives_its_parity_away():
    data = bytes(byte | (byte.bit_count() % 2) << 7 for byte in wire.masimo())
    assert "7 data bits with even parity" in finding(data).message


def test_one_result_with_a_wrong_check_byte():
    found = finding(wire.and_frame().replace(b"S121", b"S131"))
    assert found.verdict is Verdict.BAD_CHECKSUMS
    assert "check_bcc" in found.notes[0]


def test_a_noisy_line_is_named_with_a_warning():
    found = finding(*[wire.masimo(), wire.masimo(), wire.masimo().replace(b"SPO2=", b"?")] * 3)
    assert found.verdict is Verdict.FOUND
    assert "of the bytes did not decode" in found.notes[-1]


class Ward:
    def __init__(self, profile="masimo-rad8", link="serial:///dev/ttyUSB0", beds=1, **keys):
        self.now, surveyor = START, Surveyor(wire.PROFILES)
        device = device_from(wire.PROFILES, profile=profile, link=link, **keys)
        self.stations = [
            Station(device, Resume("s"), lambda: self.now, list, None, surveyor=surveyor)
            for _ in range(beds)
        ]
        for station in self.stations:
            station.connected(None)

    def run(self, seconds, data=b""):
        for _ in range(seconds):
            self.now = self.now.plus(1)
            for station in self.stations:
                station.tick(self.now)
                if data:
                    station.received(data)


def warnings(caplog, words=""):
    return [r.message for r in caplog.records if r.levelname == "WARNING" and words in r.message]


def test_silence_is_logged_once_each_time_with_the_menu_and_the_cable(caplog):
    ward, profile = Ward(), CATALOGUE["masimo-rad8"]
    ward.run(200)
    (message,) = warnings(caplog)
    assert "silence" in message
    assert profile.menu in message
    assert profile.cable in message
    ward.run(20, wire.masimo())
    ward.run(12)
    assert len(warnings(caplog)) == 2


def test_listen_only_is_given_as_the_cause_of_silence(caplog):
    Ward("contec-cms50e", listen_only=True).run(12)
    assert warnings(caplog, "nothing was sent to it")


@pytest.mark.parametrize("name", ["and-tm2655", "nonin-df13", "ble-oximeter"])
def test_a_device_that_is_rightly_quiet_is_left_alone(caplog, name):
    Ward(name).run(200)
    assert warnings(caplog) == []


def test_a_link_that_is_down_is_not_also_called_silent(caplog):
    ward = Ward()
    ward.stations[0].disconnected("gone")
    ward.run(200)
    assert warnings(caplog, "silence") == []


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_healthy_device_gets_no_diagnosis(caplog, name):
    ward = Ward(name)
    for entry in simulated(name, 23):
        ward.now = START.plus(entry.elapsed_s)
        ward.stations[0].tick(ward.now)
        ward.stations[0].received(entry.data)
    assert [each for each in warnings(caplog) if "are held" not in each] == []


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("masimo-rad8", resampled(wire.masimo("091"), 2400, 9600), "slower than 9600"),
        ("masimo-rad8", resampled(wire.masimo("091"), 19200, 9600), "probably a wrong baud rate"),
        ("nonin-df2", wire.masimo("091"), "use the profile masimo-rad8 or masimo-radical7"),
        ("masimo-rad8", wire.nonin_packet() * 3, "the bytes decode as nonin-df2"),
        ("nonin-x100m", wire.nonin1().replace(b"64", b"91"), "bad checksums"),
    ],
    ids=["slower", "faster", "text", "binary", "checksums"],
)
def test_the_log_names_the_cause_once_a_minute_and_no_value(caplog, name, data, words):
    ward = Ward(name)
    ward.run(13, data)
    assert len(warnings(caplog, words)) == 1
    ward.run(130, data)
    assert len(warnings(caplog, words)) == 3
    assert len(warnings(caplog)) <= 4
    assert not {"091", "91", "0000012345"} & set(caplog.text.replace("=", " ").split())


def test_one_garbled_result_is_enough(caplog):
    ward = Ward("and-tm2655", link="serial:///dev/ttyUSB0?baud=9600")
    ward.run(1, resampled(wire.and_frame(), 2400, 9600))
    ward.run(12)
    assert warnings(caplog, "slower than 9600")


def test_a_ward_of_wrong_devices_takes_turns_and_all_are_told(caplog, monkeypatch):
    surveys, ward = [], Ward("nonin-df2", beds=12)

    def counted(*arguments):
        surveys.append(ward.now.monotonic_s)
        return diagnose(*arguments)

    monkeypatch.setattr(_watch, "diagnose", counted)
    ward.run(20, wire.masimo())
    assert len(warnings(caplog, "decode")) == 12
    ward.run(70, wire.masimo())
    assert len(set(surveys)) == len(surveys) >= 12
    assert len(warnings(caplog, "another protocol")) >= 12
