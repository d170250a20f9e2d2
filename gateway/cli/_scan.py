"""vitalgate probe --scan"""

import asyncio
import json
import sys
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gateway.cli._columns import print_columns
from gateway.config._profiles import Profiles
from gateway.diagnosis._ports import serial_ports
from gateway.links import _bluetooth_scan

_SCAN_S = 5.0
_MAX_TEXT_LENGTH = 80
_NOTHING_FOUND = 1


def harmless(text: object) -> str:
    """A device chooses its own words, and a terminal would obey escape codes among them."""
    escaped = (each if each.isprintable() else ascii(each)[1:-1] for each in str(text))
    return "".join(escaped)[:_MAX_TEXT_LENGTH]


def scan(arguments: Namespace, profiles: Profiles) -> int:
    ports = [{"link": port.link} | asdict(port) for port in serial_ports()]
    if not arguments.json:
        _print_ports(ports)
        sys.stdout.flush()
    trouble = None
    try:
        seen = asyncio.run(_bluetooth_scan.scan(arguments.timeout or _SCAN_S, arguments.adapter))
    except OSError as error:
        seen, trouble = [], str(error)
    adapter = f"?adapter={arguments.adapter}" if arguments.adapter else ""
    devices = [
        {
            "link": f"ble://{each.address}{adapter}",
            **asdict(each),
            "profiles": _bluetooth_scan.likely_profiles(each, profiles),
        }
        for each in seen
    ]
    devices.sort(key=lambda each: not each["profiles"])
    if arguments.json:
        found = {"serial": ports, "bluetooth": devices, "bluetooth_error": trouble}
        print(json.dumps(found, indent=2))
    else:
        _print_devices(devices, trouble)
    return 0 if ports or devices else _NOTHING_FOUND


def _print_ports(ports: list[dict[str, Any]]) -> None:
    if not ports:
        print("No serial port. Plug the adapter in; `dmesg` shows whether it was recognised.")
        return
    rows = [
        (
            port["link"],
            port["path"],
            port["usb_id"] or "-",
            harmless(port["description"] or "-")
            + ("" if port["permitted"] else " (no permission)"),
        )
        for port in ports
    ]
    print_columns([("SERIAL PORT", "NOW", "USB ID", "DESCRIPTION"), *rows])


def _print_devices(devices: list[dict[str, Any]], trouble: str | None) -> None:
    print()
    if trouble:
        print(f"Bluetooth was not scanned: {trouble}")
    elif not devices:
        print("No Bluetooth LE device is advertising. Switch it on, or take a measurement.")
    else:
        rows = [
            (
                device["link"],
                "-" if device["rssi"] is None else device["rssi"],
                harmless(device["name"] or "-"),
                ", ".join(device["profiles"]) or "-",
            )
            for device in devices
        ]
        print_columns([("BLUETOOTH DEVICE", "dBm", "NAME", "LIKELY PROFILES"), *rows])
