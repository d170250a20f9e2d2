"""Device profiles: one TOML file for each model."""

import logging
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._bluetooth import Bluetooth
from gateway.config._checking import FORMAT_VERSION, Table, Text, Version, checked, choices
from gateway.config._fact_tables import Bounds, FactTables
from gateway.config._layout import LayoutTable
from gateway.config._plugged_profiles import PluggedProfiles
from gateway.config._recompute import RecomputeTable
from gateway.config._text import merged, read_toml, shipped_folder, toml_files
from gateway.model._errors import UserError
from gateway.model._metrics import METRICS
from gateway.protocols._base import Decoder, Protocol
from gateway.protocols._registry import (
    PROTOCOL_GROUP,
    TEXT,
    find_protocol,
    is_built_in,
    plugins,
    protocol_names,
)
from gateway.protocols.bluetooth._standard import WithStandardServices

log = logging.getLogger(__name__)


def _protocol_name(name: str) -> str:
    if is_built_in(name):
        return name
    if name not in (names := protocol_names()):
        raise ValueError(f'unknown protocol "{name}"; {choices(name, names)}')
    find_protocol(name)  # so that a broken plug-in is reported under this key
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
    text: LayoutTable | None = None
    options: dict[str, bool] = {}
    recompute: RecomputeTable = RecomputeTable()
    displayed: Ranges = {}
    declared: Ranges = {}

    @cached_property
    def wire(self) -> Protocol:
        if self.text:
            from gateway.protocols.text._protocol import text_protocol  # as late as any other

            return text_protocol(self.text.layout(self.period))
        return find_protocol(self.protocol)

    def decoder(self, options: dict[str, bool]) -> Decoder:
        decoder = self.wire.decoder(**(self.options | options))
        return WithStandardServices(decoder) if self.bluetooth else decoder

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        if (self.protocol == TEXT) != bool(self.text):
            raise ValueError(f'text: this table and protocol = "{TEXT}" go together')
        check_options(self.wire, self.options)
        return self


class Profiles:
    """The shipped profiles, other packages' and the site's, which may change any of the others."""

    def __init__(self, site_folder: Path | None = None) -> None:
        self._shipped = toml_files(shipped_folder("devices"))
        self._site = toml_files(site_folder)
        self._loaded: dict[str, Profile] = {}

    @cached_property
    def names(self) -> list[str]:
        """Without those that a plug-in spoils, whose faults are logged."""
        names, faults = {*self._shipped, *self._site, *self._plugged.files}, [*self._plugged.faults]
        for name in sorted({*self._site, *self._plugged.files}):
            try:
                self.get(name)
            except UserError as error:
                if name not in self._site or self._needs_a_plugin(name):
                    names.remove(name)
                    faults.append(str(error))
        for fault in faults:
            log.warning("left out: %s", fault)
        return sorted(names)

    @cached_property
    def _plugged(self) -> PluggedProfiles:
        return PluggedProfiles(self._shipped)

    def _needs_a_plugin(self, name: str) -> bool:
        try:
            protocol = self._data(name, ()).get("protocol")
        except UserError:
            return False
        return any(entry.name == protocol for entry in plugins(PROTOCOL_GROUP))

    def _files(self, name: str) -> list[Path]:
        first = self._shipped.get(name) or self._plugged.files.get(name)
        return [path for path in (first, self._site.get(name)) if path]

    def check_name(self, name: str) -> None:
        if not self._files(name):
            known = sorted({*self._shipped, *self._site, *self._plugged.files})
            faults = "".join(f"\nleft out: {fault}" for fault in self._plugged.faults)
            advice = choices(name, known, see="`vitalgate profiles`")
            raise ValueError(f'unknown profile "{name}"; {advice}{faults}')

    def get(self, name: str) -> Profile:
        """Raises ValueError for an unknown name, and UserError for a wrong file."""
        if name not in self._loaded:
            self.check_name(name)
            self._loaded[name] = checked(Profile, self._data(name, ()), self._path(name))
        return self._loaded[name]

    def _path(self, name: str) -> Path:
        return self._files(name)[-1]

    def _data(self, name: str, extended_by: tuple[str, ...]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for path in self._files(name):
            data = merged(data, read_toml(path))
        if (base := data.pop("extends", None)) is None:
            return data
        try:
            self.check_name(base)
            if base in (name, *extended_by):
                raise ValueError(f'"{base}" leads back to this profile')
        except ValueError as error:
            raise UserError(f"{self._path(name)}: extends: {error}") from None
        return merged(self._data(base, (name, *extended_by)), data)
