"""The machine's serial ports, by names that survive a restart."""

import os
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

STABLE_NAMES = Path("/dev/serial")


@dataclass(frozen=True, slots=True)
class SerialPort:
    path: str
    by_path: str | None  # follows the socket
    by_id: str | None  # follows the adapter, but those without a serial number share one
    description: str | None
    usb_id: str | None
    permitted: bool

    @property
    def link(self) -> str:
        """By socket, since a socket stays with its bed."""
        return f"serial://{self.by_path or self.by_id or self.path}"


def _stable_name(port: str, kind: str) -> str | None:
    names = sorted((STABLE_NAMES / kind).glob("*"))
    return next((str(name) for name in names if name.resolve() == Path(port).resolve()), None)


def stable_link(port: str) -> str | None:
    """For a name like /dev/ttyUSB0, whose number may go to another bed's adapter."""
    name = None if Path(port).is_symlink() else _stable_name(port, "by-path")
    return name and f"serial://{name}"


def serial_ports() -> list[SerialPort]:
    return [
        SerialPort(
            port.device,
            _stable_name(port.device, "by-path"),
            _stable_name(port.device, "by-id"),
            " ".join(filter(None, (port.manufacturer, port.product, port.serial_number))) or None,
            f"{port.vid:04x}:{port.pid:04x}" if port.vid and port.pid else None,
            os.access(port.device, os.R_OK | os.W_OK),
        )
        for port in sorted(comports())
    ]
