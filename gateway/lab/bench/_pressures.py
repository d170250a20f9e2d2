"""Pressures in mmHg, from a table in mmHg or kPa."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._roles import LARGEST, Role
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError
from gateway.model._metrics import MMHG_PER_KPA
from gateway.tables._table import Numbers

_SPELLINGS = {"mmhg": "mm[_ ]?hg|毫米汞柱", "kpa": "kpa|千帕"}
_HIGHEST_KPA = 50  # a table that goes higher can only be in mmHg
_IMPOSSIBLE_KPA = 80  # twice full scale
_NO_ACCIDENT = 0.1  # a share of the values
_LOWEST = -30  # below any zero error: a recorder's code for no value
_PRINTED_MMHG_PER_KPA = 7.5
_CONVERTED = Phrase(
    "Pressures were given in kPa and are shown in mmHg.", "压力以 kPa 给出，已换算为 mmHg。"
)


def pressure_role(name: str, aliases: str, *, numbered: bool = False) -> Role:
    suffixes = f"/?({'|'.join(_SPELLINGS.values())})"
    return Role(name, aliases, suffixes, ("mmhg", "kpa", "毫米汞柱", "千帕"), numbered)


CUFF = pressure_role("cuff", "cuff_?pressure|pressure|p|袖带压力?|压力值?")


@dataclass(frozen=True, slots=True)
class Scale:
    in_kpa: bool

    def allows(self, value_mmhg: float, limit_mmhg: float) -> bool:
        """YY 0670 prints each limit in both units, so 0.4 kPa meets 3 mmHg although a hair over."""
        printed = round(limit_mmhg / _PRINTED_MMHG_PER_KPA, 3) * MMHG_PER_KPA
        return at_most(value_mmhg, max(limit_mmhg, printed) if self.in_kpa else limit_mmhg)


def read_pressures(
    sheet: Sheet, names: Sequence[str], unit: str | None, *, required: int
) -> tuple[list[Numbers], Scale]:
    """The first `required` columns need a value in each row. `unit` is for those stating none."""
    columns = [
        sheet.numbers(name, _LOWEST, LARGEST, required=index < required)
        for index, name in enumerate(names)
    ]
    sheet.require()
    stated = [_stated_unit(sheet, name) for name in names]
    if not all(stated):
        usual = unit or _evident_unit(sheet, set(filter(None, stated)), columns)
        stated = [each or usual for each in stated]
    for name, values, each in zip(names, columns, stated, strict=True):
        if each == "kpa" and np.mean(values > _IMPOSSIBLE_KPA) >= _NO_ACCIDENT:
            raise UserError(
                f"{sheet.table.source}: {name} reaches {np.nanmax(values):g}, too high for kPa"
                " above the air's pressure; check the unit"
            )
    if "kpa" in stated:
        sheet.notes.append(_CONVERTED)
    factors = [MMHG_PER_KPA if each == "kpa" else 1.0 for each in stated]
    return [*map(np.multiply, columns, factors)], Scale("kpa" in stated)


def _stated_unit(sheet: Sheet, name: str) -> str | None:
    written = " ".join([name, sheet.table.unit(name), *sheet.table.texts(name)]).lower()
    units = [unit for unit, spelling in _SPELLINGS.items() if re.search(spelling, written)]
    if len(units) > 1:
        raise UserError(f"{sheet.table.source}: {name} has both mmHg and kPa; use one")
    return next(iter(units), None)


def _evident_unit(sheet: Sheet, others: set[str], columns: Sequence[Numbers]) -> str:
    if len(others) == 1:
        return others.pop()
    # One wild value must not decide it: kPa taken for mmHg would pass nearly every limit.
    high = np.concatenate(columns) > _HIGHEST_KPA
    if not others and high.mean() >= _NO_ACCIDENT:
        return "mmhg"
    raise UserError(
        f"{sheet.table.source}: the pressures could be in kPa or mmHg;"
        " put the unit in the heading, or give --unit"
    )
