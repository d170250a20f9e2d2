"""Device profiles: one TOML file for each model."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._bluetooth import Bluetooth
from gateway.config._checking import FORMAT_VERSION, Table, Text, Version, checked, choices
from gateway.config._fact_tables import Bounds, FactTables
from gateway.config._text import merged, read_toml, shipped_folder, toml_files
from gateway.model._errors import UserError
from gateway.model._metrics import METRICS
from gateway.protocols._base import Decoder, Protocol
from gateway.protocols._registry import find_protocol, protocol_names
from gateway.protocols.bluetooth._standard import WithStandardServices


def _protocol_name(name: str) -> str:
    if name not in protocol_names():
        raise ValueError(f'unknown protocol "{name}"; {choices(name, protocol_names())}')
    return name


def _metric_name(name: str) -> str:
    if name not in METRICS:
        raise ValueError(f"unknown metric; {choices(name, METRICS)}")
    return name


def _hex_bytes(text: object) -> bytes:
    try:
        return bytes.fromhex(str(text))
    except ValueError:
        raise ValueError('must be bytes in hexadecimal, like "02 70 03"') from None


def check_options(protocol: Protocol, options: dict[str, bool]) -> None:
    for name in options.keys() - protocol.options:
        raise ValueError(f'options: unknown key "{name}"; {choices(name, protocol.options)}')


Ranges = dict[Annotated[str, AfterValidator(_metric_name)], Bounds]


class Line(Table):
    """Flow control is always off: XON and XOFF are ordinary bytes in a waveform."""

    baud: Annotated[int, Field(ge=50, le=4_000_000)] = 9600
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1

    @property
    def label(self) -> str:
        return f"{self.baud} {self.data_bits}{self.parity[0].upper()}{self.stop_bits}"


class Profile(FactTables):
    version: Version = FORMAT_VERSION
    description: Text
    protocol: Annotated[str, AfterValidator(_protocol_name)]
    evidence: Literal["real capture", "maker's document", "public decoders only", "none"] = "none"
    checked_with: str = ""
    cable: str = ""
    menu: str = ""
    notes: str = ""
    period: Annotated[float, Field(ge=0.001, le=30)] | None = None
    intermittent: bool = False
    greeting: Annotated[bytes, BeforeValidator(_hex_bytes)] = b""
    line: Line = Line()
    bluetooth: Bluetooth | None = None
    options: dict[str, bool] = {}
    displayed: Ranges = {}
    declared: Ranges = {}

    @property
    def wire(self) -> Protocol:
        return find_protocol(self.protocol)

    def decoder(self, options: dict[str, bool]) -> Decoder:
        decoder = self.wire.decoder(**(self.options | options))
        return WithStandardServices(decoder) if self.bluetooth else decoder

    @model_validator(mode="after")
    def _known_options(self) -> Self:
        check_options(self.wire, self.options)
        return self


class Profiles:
    """The shipped profiles and the site's. A site file with a shipped name changes that one."""

    def __init__(self, site_folder: Path | None = None) -> None:
        self._shipped = toml_files(shipped_folder("devices"))
        self._site = toml_files(site_folder)
        self._loaded: dict[str, Profile] = {}
        self.names = sorted({*self._shipped, *self._site})

    def check_name(self, name: str) -> None:
        if name not in self.names:
            raise ValueError(f'unknown profile "{name}"; {choices(name, self.names)}')

    def get(self, name: str) -> Profile:
        """Raises ValueError for an unknown name, and UserError for a wrong file."""
        if name not in self._loaded:
            self.check_name(name)
            self._loaded[name] = checked(Profile, self._data(name, ()), self._path(name))
        return self._loaded[name]

    def _path(self, name: str) -> Path:
        return self._site.get(name) or self._shipped[name]

    def _data(self, name: str, extended_by: tuple[str, ...]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for files in (self._shipped, self._site):
            if name in files:
                data = merged(data, read_toml(files[name]))
        if (base := data.pop("extends", None)) is None:
            return data
        try:
            self.check_name(base)
            if base in (name, *extended_by):
                raise ValueError(f'"{base}" leads back to this profile')
        except ValueError as error:
            raise UserError(f"{self._path(name)}: extends: {error}") from None
        return merged(self._data(base, (name, *extended_by)), data)
