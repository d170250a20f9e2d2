"""Where devices and receivers are: the `link`, `url` and `listen` keys."""

import ipaddress
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from pydantic import TypeAdapter

from gateway.config._checking import checked, choices
from gateway.config._profiles import Line
from gateway.config._security import Network
from gateway.model._errors import UserError

LOOPBACK = "127.0.0.1"

_LINK_FORMS = (
    "serial:///dev/ttyUSB0",
    "tcp://host:port",
    "listen://host:port",
    "rfc2217://host:port",
    "ble://ADDRESS",
    "file://path",
)
# macOS hides a device's address behind a UUID.
_BLUETOOTH_ADDRESS = re.compile(
    r"[0-9A-F]{2}(:[0-9A-F]{2}){5}|[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}"
)
_DEFAULT_PORTS = {"http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class SerialAddress:
    port: str
    line: Line


@dataclass(frozen=True, slots=True)
class Endpoint:
    scheme: str
    host: str
    port: int
    allow: tuple[str, ...] | None = None  # the networks that may call a listen:// link

    @property
    def tls(self) -> bool:
        return self.scheme in ("mllps", "https", "mqtts", "tls")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


@dataclass(frozen=True, slots=True)
class FileAddress:
    path: Path
    speed: float = 1.0
    loop: bool = False


@dataclass(frozen=True, slots=True)
class RemotePort:
    """A serial port on a terminal server, whose line the gateway sets by RFC 2217."""

    endpoint: Endpoint
    line: Line


@dataclass(frozen=True, slots=True)
class BluetoothAddress:
    address: str
    adapter: str | None = None


LinkAddress = SerialAddress | Endpoint | RemotePort | BluetoothAddress | FileAddress


def parse_endpoint(text: str, schemes: tuple[str, ...]) -> Endpoint:
    """Errors do not repeat the text, which may hold a password."""
    try:
        url = urlsplit(text)
        port = url.port if url.port is not None else _DEFAULT_PORTS.get(url.scheme)
        (url.hostname or "").encode("idna")
    except ValueError:
        raise ValueError("needs a valid host, and a port from 1 to 65535") from None
    if url.scheme not in schemes:
        raise ValueError(f"must start with {' or '.join(f'{scheme}://' for scheme in schemes)}")
    if url.username is not None:
        raise ValueError("must not hold a user name or password")
    has_path = url.path.strip("/") and not url.scheme.startswith("http")
    if not url.hostname or not port or url.query or url.fragment or has_path or " " in text:
        raise ValueError(f"must have the form {url.scheme}://host:port")
    return Endpoint(url.scheme, url.hostname, port)


def parse_listen(text: str) -> Endpoint:
    """`host:port`. A port alone, with or without the colon, is on loopback."""
    place = text.strip()
    if re.fullmatch(":?[0-9]+/?", place):
        place = f"{LOOPBACK}:{place.removeprefix(':')}"
    try:
        return parse_endpoint(f"listen://{place}", ("listen",))
    except ValueError:
        raise ValueError(
            "must give a port from 1 to 65535, as host:port, or :port for this machine alone"
        ) from None


def parse_link(text: str, line: Line, folder: Path) -> LinkAddress:
    scheme, separator, rest = text.partition("://")
    if scheme == "tcp":
        return parse_endpoint(text, (scheme,))
    path, _, query = rest.partition("?")
    settings = dict(parse_qsl(query, keep_blank_values=True))
    if scheme == "listen":
        return replace(parse_listen(path), allow=_allow_list(query))
    if scheme == "serial" and path:
        return SerialAddress(path, _line(line, settings))
    if scheme == "rfc2217":
        return RemotePort(parse_endpoint(f"{scheme}://{path}", (scheme,)), _line(line, settings))
    if scheme == "ble":
        return _bluetooth_address(path, settings)
    if scheme == "file" and path:
        return _file_address(folder / path, settings)
    problem = f"{scheme}:// is not a link of this release" if separator and path else "not a link"
    raise ValueError(f"{problem}. Allowed: {', '.join(_LINK_FORMS)}")


def _line(line: Line, settings: dict[str, str]) -> Line:
    changes = {key: int(text) if text.isdecimal() else text for key, text in settings.items()}
    try:
        return checked(Line, line.model_dump() | changes, "after the ?")
    except UserError as error:
        raise ValueError(str(error)) from None


def _check_settings(settings: dict[str, str], *allowed: str) -> None:
    for key in settings.keys() - allowed:
        raise ValueError(f'unknown setting "{key}"; {choices(key, allowed)}')


def _allow_list(query: str) -> tuple[str, ...] | None:
    """Sorted, so that devices which share a port and a list have equal addresses."""
    settings = parse_qsl(query, keep_blank_values=True)
    _check_settings(dict(settings), "allow")
    entries = [entry for _, text in settings for entry in text.split(",")]
    try:
        return tuple(sorted(TypeAdapter(set[Network]).validate_python(entries))) or None
    except ValueError:
        raise ValueError("allow must list addresses or networks: 10.0.0.5,10.0.1.0/24") from None


def _bluetooth_address(text: str, settings: dict[str, str]) -> BluetoothAddress:
    """By address and never by name: every device of a model may advertise the same name."""
    _check_settings(settings, "adapter")
    address = text.strip("/ ").upper()
    if len(address) == 17:
        address = address.replace("-", ":")
    if not _BLUETOOTH_ADDRESS.fullmatch(address):
        raise ValueError("must have the form ble://00:1C:05:FF:00:01; see `vitalgate probe --scan`")
    return BluetoothAddress(address, settings.get("adapter"))


def _file_address(path: Path, settings: dict[str, str]) -> FileAddress:
    _check_settings(settings, "speed", "loop")
    loop = settings.get("loop", "false")
    try:
        speed = float(settings.get("speed", "1"))
    except ValueError:
        speed = math.nan
    if not 0 < speed <= 1000 or loop not in ("true", "false"):
        raise ValueError("speed must be a number above 0, up to 1000, and loop true or false")
    return FileAddress(path, speed, loop == "true")
