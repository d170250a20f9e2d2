"""Listing Bluetooth LE devices, and what is said when there is no Bluetooth."""

import asyncio
import subprocess
import sys

import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from gateway.config._profiles import Profiles
from gateway.links._bluetooth_errors import Refused, Unpaired, explained
from gateway.links._bluetooth_scan import Sighting, likely_profiles, scan
from tests.support.needs import ROOT
from tests.support.radio import virtual_radio
from tests.support.radio_devices import ADDRESS, OTHER_ADDRESS, Peripheral
from tests.support.receivers import until
from tests.support.running import gateway_running, site

UART = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"


def unavailable(reason):
    return BleakBluetoothNotAvailableError("bleak's own words", reason)


def dbus(name, text="details"):
    return BleakDBusError(name, [text])


async def test_a_scan_lists_each_device_once_with_the_strongest_first():
    async with virtual_radio() as radio:
        await Peripheral(radio, "1810", {}, name="BM85").appear()
        scanning = asyncio.create_task(scan(0.3, "hci1"))
        assert (await until(lambda: radio.scanners))[0].adapter == "hci1"
        radio.report(OTHER_ADDRESS, name="Ring\x1b\0", rssi=-40)
        radio.report(OTHER_ADDRESS, services=[UART], rssi=-30)
        radio.report("C0:00:00:00:00:03", name="only remembered", rssi=-127)
        assert await scanning == [
            Sighting(OTHER_ADDRESS, "Ring", (UART,), -30),
            Sighting(ADDRESS, "BM85", ("1810",), -50),
        ]
        assert not radio.scanners


@pytest.mark.parametrize(
    ("name", "services", "expected"),
    [
        ("acme ox-2 0012", ("fff0",), ["z-ox2", "y-ox", "x-any"]),
        ("ACME_OX", (), ["y-ox"]),
        ("My Acme Ox", ("fff0",), ["x-any", "y-ox", "z-ox2"]),
        (None, ("fff1",), []),
    ],
)
def test_profiles_are_ranked_by_name_and_then_by_service(tmp_path, name, services, expected):
    for profile, names in {"x-any": [], "y-ox": ["Acme Ox"], "z-ox2": ["AcmeOx-2"]}.items():
        (tmp_path / f"{profile}.toml").write_text(
            f'extends = "ble-oximeter"\n[bluetooth]\nservice = "FFF0"\nnames = {names}\n'
        )
    assert likely_profiles(Sighting(ADDRESS, name, services, -50), Profiles(tmp_path)) == expected


def test_only_its_name_makes_a_monitor_a_beurer():
    def best(name):
        return likely_profiles(Sighting(ADDRESS, name, ("1810",), -50), Profiles())[0]

    assert (best("Beurer BM85"), best("Acme BP")) == ("beurer-bm85", "ble-blood-pressure")


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (unavailable(Reason.NO_BLUETOOTH), "no Bluetooth adapter; plug one in"),
        (unavailable(Reason.NO_BLE_CENTRAL_ROLE), "4.0 or later"),
        (unavailable(Reason.POWERED_OFF), "is off.*bluetoothctl power on"),
        (unavailable(Reason.DENIED_BY_SYSTEM), "denied.*group bluetooth"),
        (unavailable(Reason.UNKNOWN), "^bleak's own words$"),
        (BleakError("adapter 'hci7' not found"), "'hci7' not found; plug it in"),
        (FileNotFoundError(2, "No such file or directory"), "no D-Bus system bus"),
        (ConnectionRefusedError(), "no D-Bus system bus"),
        (PermissionError(), "denied.*group bluetooth"),
        (dbus("org.freedesktop.DBus.Error.ServiceUnknown"), "BlueZ is not running; install"),
        (dbus("org.freedesktop.systemd1.NoSuchUnit"), "BlueZ is not running; install"),
        (dbus("org.freedesktop.DBus.Error.AccessDenied"), "denied.*group bluetooth"),
        (dbus("org.bluez.Error.NotReady"), "is off.*bluetoothctl power on"),
        (dbus("org.bluez.Error.InProgress"), "busy.*restart bluetooth"),
        (TimeoutError(), "does not answer.*restart bluetooth"),
        (EOFError(), "EOFError"),
    ],
)
async def test_each_way_of_having_no_bluetooth_has_its_advice(error, advice):
    async with virtual_radio() as radio:
        radio.fault = error
        with pytest.raises(OSError, match=advice):
            await scan(0)


def test_bluez_words_for_a_refusal_are_understood():
    assert type(explained(dbus("org.bluez.Error.NotPermitted", "Not paired"))) is Unpaired
    assert type(explained(dbus("org.bluez.Error.NotSupported"))) is Refused
    assert type(explained(dbus("org.bluez.Error.Failed", "Not connected"))) is OSError


def test_the_link_imports_without_bleak():
    modules = "gateway.links._bluetooth, gateway.links._bluetooth_scan"
    code = f"import sys; sys.modules['bleak'] = None; import {modules}"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


async def test_without_bleak_even_a_spot_device_is_warned_of(tmp_path, monkeypatch, caplog):
    config = site(tmp_path, profile="ble-blood-pressure", link=f"ble://{ADDRESS}")
    async with virtual_radio():
        monkeypatch.setitem(sys.modules, "bleak", None)
        with pytest.raises(OSError, match=r"pip install '\.\[ble\]'"):
            await scan(0)
        async with gateway_running(config):
            await until(lambda: "bed-1: Bluetooth LE needs the bleak package" in caplog.text)
