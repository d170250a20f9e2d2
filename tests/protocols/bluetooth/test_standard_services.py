from datetime import datetime

import pytest

from gateway.model._reports import Clock, Damage, Frame
from tests.protocols.bluetooth.support import facts, notify, only, reasons
from tests.support import wire


@pytest.mark.parametrize("profile", ["ble-oximeter", "creative-pc60fw"])
@pytest.mark.parametrize(
    ("characteristic", "value", "expected"),
    [
        ("2a29", b"A&D Medical\0\0\0", {"manufacturer": "A&D Medical"}),
        ("2a29", "鱼跃 ".encode(), {"manufacturer": "鱼跃"}),
        ("2a24", b"BM85\0left over", {"model": "BM85"}),
        ("2a25", b"12\xc3\x01\r3\xff\xff", {"serial_number": r"12\xc3\x01\r3"}),
        ("2a25", b"", {}),
        ("2a25", b"  \0", {}),
        ("2a26", b"1" * 512, {"firmware_version": "1" * 100}),
        ("2a27", b"B", {"hardware_version": "B"}),
        ("2a28", b"r1.2", {"software_version": "r1.2"}),
        ("2a23", bytes.fromhex("010000feff051c00"), {"system_id": "001C05FFFE000001"}),
        ("2a23", bytes(8), {}),
        ("2a23", b"\1" * 6, {}),
        ("2bff", b"\x07(01)008(21)7\x00008\x002.51\x00", {"udi": "(01)008(21)7"}),
        ("2bff", b"\x06008\x002.51\x00", {"udi": "008"}),
        ("2bff", b"\x042.51\x00", {}),
        ("2bff", b"\x01(01)00", {}),
        ("2bff", b"", {}),
        ("2a19", b"\0", {"battery_level": 0}),
        ("2a19", b"\x64", {"battery_level": 100}),
        ("2a19", b"\xff", {}),
    ],
)
def test_identification_and_battery(profile, characteristic, value, expected):
    reports = notify(profile, characteristic, value.hex())
    assert facts(reports) == expected
    assert len(reports) == len(expected)


def test_current_time():
    reports = notify("ble-blood-pressure", "2a2b", "ea07 03 01 08 1e 05 07 80 00")
    assert reports == [Clock(datetime(2026, 3, 1, 8, 30, 5))]


@pytest.mark.parametrize("digits", ["", "ea0703", "0000 0301 081e05 070000", "ea07 021e 081e05 07"])
def test_an_unknown_or_impossible_time_is_no_clock(digits):
    assert notify("ble-blood-pressure", "2a2b", digits) == []


@pytest.mark.parametrize(
    "line",
    [
        b"2A5F: 00 61 00 48 00\n",
        b"  0x2a5f:0061004800  # like 2A5E: but streamed\r\n",
        b"00002a5f-0000-1000-8000-00805f9b34fb: 00 61 00 48 00\n",
        b"# 2A5F: 00 50 00 50 00\n2A5F: 00 61 00 48 00\n",
        b"2A5F: 00 50 002A5F: 00 61 00 48 00\n",
    ],
)
def test_a_stream_carries_values_as_lines(line):
    (frame,) = wire.frames("ble-oximeter", line)
    assert wire.numbers(frame) == {"spo2": 97, "pulse_rate": 72}


def test_a_stream_carries_the_standard_services_too():
    assert facts(wire.decode("moxy", b"2A25: 34 32\n")) == {"serial_number": "42"}


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (b"00 61 00 48 00\n", Damage.MALFORMED),  # perhaps the tail of a line
        (b"2A5F: 00 61 00 48 0\n", Damage.MALFORMED),
        (b"2A5F: 00 61 00 48 00", Damage.INCOMPLETE),
        (b"2A37: 00 61 00 48 00\n", Damage.UNSUPPORTED),
    ],
)
def test_a_doubtful_line_gives_no_value(line, reason):
    reports = wire.decode("ble-oximeter", line)
    assert (reasons(reports), only(Frame, reports)) == ([reason], [])
