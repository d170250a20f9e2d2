"""One [[text.column]] of a profile."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._checking import Table, Text, choices
from gateway.config._fact_tables import Bounds
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS
from gateway.model._facts import FACT_TYPES, Form
from gateway.model._metrics import METRICS, WAVEFORMS
from gateway.model._reports import Light
from gateway.protocols.text._cells import plain
from gateway.protocols.text._layout import Column, Role
from gateway.protocols.text._times import clock_pattern
from gateway.protocols.text._units import UNITS, plain_unit

MAX_FIELDS = 999

_MAX_BIT = 47
_CUFF_RANGE = (-50, 500)  # a sensor's zero drifts, and an overpressure must stay visible
_NOT_READ = ("site", "side", "alarm_inactivation", "data_update_period")
_FACTS = [
    name
    for name, kind in FACT_TYPES.items()
    if kind.form in (Form.TEXT, Form.NUMBER) and name not in _NOT_READ
]
_REGIONAL = re.compile(r"(?<![a-z])(?:c?rso2|smo2|sto2|scto2|toi|tsi)(?![a-z])", re.IGNORECASE)

_SCALED = ("base", "scale", "offset", "unit")
_LIGHT = ("wavelength_nm", "distance_mm", "pair")
_VALUE = ("optional", "channel", "missing")
# Each column has exactly one of these keys, which decides what others it may have.
_KINDS = {
    "metric": (*_VALUE, *_SCALED, "decimals", "relative"),
    "waveform": (*_VALUE, *_SCALED, "decimals", "range", "normalized", *_LIGHT),
    "fact": (*_VALUE, *_SCALED, "preamble"),
    "bits": (*_VALUE, "base"),
    "words": _VALUE,
    "time": ("base", "scale", "unit", "range"),
    "clock": (),
    "extra": ("optional",),
}


def _one_of(kind: str, allowed: list[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in allowed:
            raise ValueError(f'unknown {kind} "{name}"; {choices(name, allowed)}')
        return name

    return AfterValidator(check)


def _texts(value: object) -> list[str]:
    items = value if isinstance(value, list) else [value]
    if not all(
        isinstance(each, str | int | float) and not isinstance(each, bool) for each in items
    ):
        raise ValueError('must be a text or a list of them, like ["--", "-1"]')
    return [str(each) for each in items]


def _bit(text: str) -> str:
    if text not in map(str, range(_MAX_BIT + 1)):
        raise ValueError(f"must be the number of a bit, from 0 (the lowest) to {_MAX_BIT}")
    return text


def _clock(layouts: list[str]) -> list[str]:
    parts = {frozenset(clock_pattern(layout).groupindex) for layout in layouts}
    if len(parts) != 1 or not all(parts):
        raise ValueError('must be a format like "%H:%M:%S", or several that give the same parts')
    return layouts


def _condition(name: str) -> str:
    allowed = [each for each in CONDITIONS if each not in GATEWAY_CONDITIONS]
    if name and name not in allowed:
        raise ValueError(f'unknown condition "{name}"; {choices(name, allowed)}, or "" for none')
    return name


Texts = Annotated[list[str], BeforeValidator(_texts)]
_Condition = Annotated[str, AfterValidator(_condition)]
_Factor = Annotated[float, Field(ge=-1e12, le=1e12)]
_TIMED = [name for name, kind in WAVEFORMS.items() if kind.timed]


class ColumnTable(Table):
    position: Annotated[int, Field(ge=1, le=MAX_FIELDS)] | None = None
    name: Text | None = None
    preamble: Text | None = None
    optional: bool = False
    metric: Annotated[str, _one_of("metric", list(METRICS))] | None = None
    waveform: Annotated[str, _one_of("waveform", _TIMED)] | None = None
    fact: Annotated[str, _one_of("fact", _FACTS)] | None = None
    bits: dict[Annotated[str, AfterValidator(_bit)], _Condition] = {}
    words: dict[str, _Condition] = {}
    time: Literal["elapsed", "sample"] | None = None
    clock: Annotated[Texts, AfterValidator(_clock)] = []
    extra: bool = False
    channel: Annotated[int, Field(ge=1, le=99)] | None = None
    base: Literal[10, 16] = 10
    scale: _Factor = 1
    offset: _Factor = 0
    unit: Text | None = None
    decimals: Annotated[int, Field(ge=0, le=9)] | None = None
    missing: Texts | None = None
    relative: bool = False
    range: Bounds | None = None
    normalized: bool = False
    wavelength_nm: Annotated[float, Field(ge=400, le=1500)] | None = None
    distance_mm: Annotated[float, Field(ge=1, le=200)] | None = None
    pair: Literal["a", "b"] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kinds = [key for key in _KINDS if getattr(self, key)]
        if len(kinds) != 1:
            raise ValueError(f"give exactly one of: {', '.join(_KINDS)}")
        allowed = ("position", "name", kinds[0], *_KINDS[kinds[0]])
        for key in sorted(self.model_fields_set - {*allowed}):
            raise ValueError(f"{key}: not for a {kinds[0]} column. Allowed: {', '.join(allowed)}")
        if bool(self.preamble) == bool(self.position or self.name):
            raise ValueError("say where it is: position or name, or for a fact preamble instead")
        if abs(self.scale) < 1e-12:
            raise ValueError("scale: must not be zero")
        if self.relative and not (self.metric or "").startswith("delta_"):
            raise ValueError("relative: only for delta_hbo2, delta_hb and delta_thb")
        if self.metric == "spo2" and _REGIONAL.search(self.name or ""):
            raise ValueError(f'metric: "{self.name}" is a tissue saturation; write "rso2"')
        if self.time == "elapsed" and self.range:
            raise ValueError('range: only for time = "sample", whose count starts again')
        if self.time == "sample" and self.scale != 1:
            raise ValueError('scale: only for time = "elapsed"')
        if self.waveform:
            self._check_waveform()
        self._factor()
        return self

    def _check_waveform(self) -> None:
        if not self.range and self.waveform != "cuff":
            raise ValueError("range: give the lowest and highest sample, like [0, 262143]")
        if self.waveform == "intensity" and not self.wavelength_nm:
            raise ValueError("wavelength_nm: an intensity needs it")
        for key in _LIGHT if self.waveform != "intensity" else ():
            if getattr(self, key):
                raise ValueError(f'{key}: only for waveform = "intensity"')

    def _units(self) -> dict[str, float]:
        if self.metric or self.waveform:
            return UNITS[
                (METRICS[self.metric] if self.metric else WAVEFORMS[self.waveform or ""]).unit
            ]
        if self.fact:
            return UNITS[FACT_TYPES[self.fact].unit or "1"]
        return UNITS["s" if self.time == "elapsed" else "1"]

    def _factor(self) -> float:
        units = self._units()
        factors = {plain_unit(name): factor for name, factor in units.items()}
        if self.unit and plain_unit(self.unit) not in factors:
            target = self.metric or self.waveform or self.fact or "a time"
            raise ValueError(
                f'unit: cannot convert "{self.unit}" for {target}; {choices(self.unit, units)}'
            )
        return factors[plain_unit(self.unit)] if self.unit else 1

    def _role(self) -> Role:
        if self.time:
            return Role[self.time.upper()]
        return next(Role[key.upper()] for key in _KINDS if getattr(self, key))

    def column(self, missing: list[str]) -> Column:
        """`missing` is the layout's, for a value that has no list of its own."""
        factor, units = self._factor(), self._units()
        decimals = self.decimals
        if decimals is None and self.waveform == "cuff":
            decimals = 3
        elif decimals is None and "kPa" in units and factor != 1:
            decimals = 1
        if self.missing is not None or not (self.metric or self.waveform):
            missing = self.missing or []
        unscaled = (self.scale, self.offset) == (1, 0)
        spellings = [name for name, each in units.items() if each == factor and name != "1"]
        return Column(
            self._role(),
            self.metric or self.waveform or self.fact or "",
            index=self.position and self.position - 1,
            name=self.name or "",
            preamble=self.preamble or "",
            optional=self.optional,
            channel=str(self.channel) if self.channel else None,
            base=self.base,
            scale=self.scale * factor,
            offset=self.offset * factor,
            suffixes=tuple(map(plain_unit, spellings)) if unscaled else (),
            decimals=decimals,
            missing=tuple(missing),
            bounds=self.range or (_CUFF_RANGE if self.waveform else None),
            relative=self.relative,
            normalized=self.normalized,
            light=Light(self.wavelength_nm, self.distance_mm, self.pair)
            if self.wavelength_nm
            else None,
            bits={1 << int(bit): name for bit, name in self.bits.items()},
            words={plain(word): name for word, name in self.words.items()},
            clock=tuple(self.clock),
        )
