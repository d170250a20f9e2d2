"""A checked layout: what each field of a line means. `config` builds it from a profile."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum, auto

from gateway.model._metrics import BLOOD_PRESSURES, METRIC_MODULES, WAVEFORMS, Module, Range
from gateway.model._reports import Light


class Format(StrEnum):
    DELIMITED = "delimited"
    PAIRS = "pairs"
    TABLE = "table"


class Role(IntEnum):  # a plain Enum is slow to hash
    METRIC = auto()
    WAVEFORM = auto()
    FACT = auto()
    BITS = auto()
    WORDS = auto()
    ELAPSED = auto()
    SAMPLE = auto()
    CLOCK = auto()
    EXTRA = auto()


class Refused(Exception):
    """A line gives no value. The message goes to the log, so it quotes nothing from the line."""


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    role: Role
    target: str = ""  # the metric, waveform or fact
    index: int | None = None  # from 0
    name: str = ""
    preamble: str = ""
    optional: bool = False
    channel: str | None = None
    base: int = 10
    scale: float = 1  # these two include the change of unit
    offset: float = 0
    suffixes: tuple[str, ...] = ()  # spellings of the unit that may follow a number
    decimals: int | None = None
    missing: tuple[str, ...] = ()
    bounds: Range | None = None
    relative: bool = False
    normalized: bool = False
    light: Light | None = None
    bits: Mapping[int, str] = field(default_factory=dict)  # by mask; "" is known and harmless
    words: Mapping[str, str] = field(default_factory=dict)
    clock: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        name = self.name or self.preamble
        return f'"{name}"' if name else f"field {(self.index or 0) + 1}"

    @property
    def measures(self) -> bool:
        return self.role in (Role.METRIC, Role.WAVEFORM)


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    format: Format
    columns: tuple[Column, ...]
    preamble_facts: tuple[Column, ...]
    field_count: int
    separator: str | None
    assign: str
    decimal: str | None
    prefix: str
    ignore: tuple[str, ...]
    legend: str
    encoding: str
    max_line_bytes: int
    rate_hz: float | None
    rate_key: str
    exported: bool
    period_s: float | None

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def module_of(self, column: Column) -> Module:
        """It follows from what is measured, so that no profile can file a value wrongly."""
        if column.role is Role.WAVEFORM:
            return WAVEFORMS[column.target].module
        if column.target in METRIC_MODULES:
            return METRIC_MODULES[column.target]
        targets = {each.target for each in self.columns}
        oximetry = any(name == "spo2" or name.startswith("pleth") for name in targets)
        if not oximetry and column.target == "pulse_rate" and targets & {*BLOOD_PRESSURES}:
            return Module.NIBP
        if (
            not oximetry
            and column.target == "signal_quality"
            and Module.NIRS in map(METRIC_MODULES.get, targets)
        ):
            return Module.NIRS
        return Module.OXIMETER

    @property
    def modules(self) -> tuple[Module, ...]:
        used = {self.module_of(column) for column in self.columns if column.measures}
        return tuple(module for module in Module if module in used)
