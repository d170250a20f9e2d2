"""What the user says of the oximeter and the room, and the quantities that it shows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._roles import Role
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, Text
from gateway.model._errors import UserError
from gateway.tables._table import Numbers
from gateway.tables._units import split_heading

MICROMOLAR = ("μmol/l", "umol/l", "μm", "um")
MICROMOLAR_SUFFIXES = "[uμ]m|[uμ]mol[_/]l"

_CHANGE = "(d|δ|∆|delta)_?c?_?"
_HB_POINTS = (-30, -15, 15, 30)
_UNDECLARED = Phrase(
    "the standard sets no limit; give the maker's with --accuracy",
    "标准未规定限值；可用 --accuracy 给出制造商声称的准确度",
)
_ROOM = (
    ("room_temperature", Phrase("Room temperature", "环境温度"), 10, 30, " °C"),
    ("room_humidity", Phrase("Relative humidity", "相对湿度"), 30, 85, " %"),
    ("room_pressure", Phrase("Air pressure", "大气压力"), 86, 106, " kPa"),
)
_BETWEEN = Phrase("{low:g} to {high:g}{unit}", "{low:g}～{high:g}{unit}")
_CONDITION = Phrase("{what} {span}", "{what} {span}")
NOT_RECORDED = Phrase("not recorded", "未记录")


@dataclass(frozen=True, slots=True)
class Quantity:
    role: Role
    symbol: str
    unit: str
    decimals: int
    points: tuple[float, ...]  # of the simulator test
    clause: str

    @property
    def name(self) -> str:
        return self.role.name

    @property
    def label(self) -> Text:
        return f"{self.symbol} ({self.unit})" if self.unit else self.symbol

    def with_unit(self, number: str) -> str:
        return f"{number} {self.unit}".strip()


def _change(name: str, aliases: str, symbol: str, clause: str) -> Quantity:
    role = Role(name, aliases, MICROMOLAR_SUFFIXES, MICROMOLAR)
    return Quantity(role, symbol, "μmol/L", 2, _HB_POINTS, clause)


_SATURATION = Role(
    "rso2", "toi|toi/rso2|sto2|scto2|smo2(_live)?|tsi|脑?(组织)?血氧饱和度", "pct|percent", ("%",)
)
DELTA_HB = _change("delta_hb", f"{_CHANGE}h?hb|hhb|脱氧血红蛋白(浓度)?变化量", "ΔHb", "4.2.3.2.1")
DELTA_HBO2 = _change(
    "delta_hbo2", f"({_CHANGE})?(hbo2?|o2hb)|氧合血红蛋白(浓度)?变化量", "ΔHbO2", "4.2.3.2.2"
)
DELTA_THB = _change("delta_thb", f"{_CHANGE}(thb|hbt)|总血红蛋白(浓度)?变化量", "ΔtHb", "4.2.3.2.3")
RSO2 = Quantity(_SATURATION, "TOI", "%", 2, (20, 35, 55, 70, 90), "4.2.3.2.4")
THI = Quantity(
    Role("thi", "nthi|组织血红蛋白浓度指数"), "THI", "", 3, (0.3, 0.6, 1.0, 1.5, 2.0), "4.2.3.2.5"
)
QUANTITIES = (DELTA_HB, DELTA_HBO2, DELTA_THB, RSO2, THI)


@dataclass(frozen=True, slots=True)
class Accuracy:
    """As the maker declares it."""

    amount: float
    relative: bool = False  # in percent of the set value

    def at(self, value: float) -> float:
        return self.amount * abs(value) / 100 if self.relative else self.amount


@dataclass(frozen=True, slots=True)
class Setup:
    accuracy: Mapping[str, Accuracy] = field(default_factory=dict)
    room: tuple[float | None, float | None, float | None] = (None, None, None)  # as in _ROOM
    rate_hz: float | None = None
    cuff_times_s: tuple[float, float] | None = None  # inflation and release
    unit: str | None = None  # of a cuff's column that states none


def quantity_named(text: str) -> Quantity | None:
    """Also by the name of a simulator's setting, like ΔCHb-1."""
    words = re.sub(r"_\d$", "", split_heading(text)[0])
    return next((each for each in QUANTITIES if each.role.among([words])), None)


def declared(claims: Mapping[str, str]) -> dict[str, Accuracy]:
    """From names, among which hb stands for the three changes, and amounts like 3 or 10%."""
    accuracy = {}
    for name, amount in sorted(claims.items(), key=lambda each: each[0] != "hb"):
        for each in QUANTITIES[:3] if name == "hb" else [quantity_named(name)]:
            if each is None:
                names = ", ".join(known.name for known in QUANTITIES)
                raise UserError(f"--accuracy: {name!r} is none of hb, {names}")
            relative = amount.endswith("%") and each is not RSO2
            accuracy[each.name] = Accuracy(float(amount.rstrip("%")), relative)
    return accuracy


def undeclared(name: str, title: Phrase, clause: str) -> Check:
    return Check(name, title, clause, Result.NOT_PROVIDED, _UNDECLARED)


def refuse_fractions(sheet: Sheet, name: str, saturations: Numbers) -> None:
    if saturations.size and 0 < saturations.max() <= 1:
        raise UserError(f"{sheet.table.source}: {name} looks like fractions; write it in percent")


def condition(
    name: str, what: Phrase, clause: str, values: Numbers, span: tuple[float, float, str]
) -> Check:
    low, high, unit = span
    title = _CONDITION.format(what=what, span=_BETWEEN.format(low=low, high=high, unit=unit))
    if not (known := values[np.isfinite(values)]).size:
        return Check(name, title, clause, Result.NOT_PROVIDED, NOT_RECORDED)
    least, most = known.min(), known.max()
    seen = _BETWEEN.format(low=least, high=most, unit=unit) if least < most else f"{most:g}{unit}"
    return Check(name, title, clause, Result.of(at_most(low, least) and at_most(most, high)), seen)


def room_checks(setup: Setup, clause: str) -> list[Check]:
    return [
        condition(name, what, clause, np.array([value], dtype=np.float64), (low, high, unit))
        for value, (name, what, low, high, unit) in zip(setup.room, _ROOM, strict=True)
    ]
