"""Where devices and receivers are: the `link` and `url` keys."""

import math
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from gateway.config._checking import checked, choices
from gateway.config._profiles import Line
from gateway.model._errors import UserError

_LINK_FORMS = ("serial:///dev/ttyUSB0", "tcp://host:port", "listen://host:port", "file://path")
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

    @property
    def tls(self) -> bool:
        return self.scheme in ("mllps", "https", "mqtts")


@dataclass(frozen=True, slots=True)
class FileAddress:
    path: Path
    speed: float = 1.0
    loop: bool = False


LinkAddress = SerialAddress | Endpoint | FileAddress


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


def parse_link(text: str, line: Line, folder: Path) -> LinkAddress:
    scheme, separator, rest = text.partition("://")
    if scheme in ("tcp", "listen"):
        return parse_endpoint(text, (scheme,))
    path, _, query = rest.partition("?")
    settings = dict(parse_qsl(query, keep_blank_values=True))
    if scheme == "serial" and path:
        changes = {key: int(text) if text.isdecimal() else text for key, text in settings.items()}
        try:
            return SerialAddress(path, checked(Line, line.model_dump() | changes, "after the ?"))
        except UserError as error:
            raise ValueError(str(error)) from None
    if scheme == "file" and path:
        return _file_address(folder / path, settings)
    problem = f"{scheme}:// is not a link of this release" if separator and path else "not a link"
    raise ValueError(f"{problem}. Allowed: {', '.join(_LINK_FORMS)}")


def _file_address(path: Path, settings: dict[str, str]) -> FileAddress:
    for key in settings.keys() - {"speed", "loop"}:
        raise ValueError(f'unknown setting "{key}"; {choices(key, ("speed", "loop"))}')
    loop = settings.get("loop", "false")
    try:
        speed = float(settings.get("speed", "1"))
    except ValueError:
        speed = math.nan
    if not 0 < speed <= 1000 or loop not in ("true", "false"):
        raise ValueError("speed must be a number above 0, up to 1000, and loop true or false")
    return FileAddress(path, speed, loop == "true")
