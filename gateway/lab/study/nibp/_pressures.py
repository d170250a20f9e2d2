"""A table's pressures in mmHg, whichever unit they were written in."""

import numpy as np

from gateway.lab._sheet import Sheet
from gateway.lab.report._words import Phrase
from gateway.model._errors import UserError
from gateway.model._metrics import MMHG_PER_KPA
from gateway.tables._table import Numbers
from gateway.tables._units import spelling

_MMHG_PER = {"mmhg": 1.0, "kpa": MMHG_PER_KPA}
_POSSIBLE_MMHG = (5, 400)
_KPA_BELOW = 30  # no cohort's median systolic is under 30 mmHg, or as high as 30 kPa

_IMPOSSIBLE = Phrase(
    "{name} is {mmhg:.4g} mmHg, which is no blood pressure",
    "{name} 为 {mmhg:.4g} mmHg，不是可能的血压值",
)
_INVERTED = Phrase("{source}_sys is not above {source}_dia", "{source}_sys 不高于 {source}_dia")
_LIKE_KPA = Phrase(
    "the reference systolic is under 30 mmHg, so the row may be in kPa; write its unit",
    "参考收缩压低于 30 mmHg，该行可能以 kPa 记录；请注明单位",
)
_CONVERTED = Phrase(
    "{name} was converted from kPa at 7.50062 mmHg each.", "{name} 已按 1 kPa = 7.50062 mmHg 换算。"
)
_INFERRED = Phrase(
    "{name} names no unit and was taken as kPa, from its size; --unit settles it.",
    "{name} 未注明单位，根据数值大小按 kPa 读取；可用 --unit 指定。",
)


def read_source(
    sheet: Sheet, source: str, kinds: list[str], unit: str | None
) -> dict[str, Numbers]:
    """One observer's or device's columns. One that names no unit has that of the systolic."""
    systolic = f"{source}_sys"
    usual = _heading_unit(sheet, systolic) or unit or _unit_by_size(sheet, systolic)
    pressures = {kind: _in_mmhg(sheet, f"{source}_{kind}", unit or usual) for kind in kinds}
    if "dia" in pressures:
        sheet.exclude(pressures["sys"] <= pressures["dia"], _INVERTED.format(source=source))
    return pressures


def exclude_stray_kpa(sheet: Sheet, reference_systolic: Numbers) -> None:
    """Read as mmHg, such a row has a seventh of its error, and counts as a low pressure."""
    sheet.exclude(reference_systolic < _KPA_BELOW, _LIKE_KPA)


def _in_mmhg(sheet: Sheet, name: str, usual: str) -> Numbers:
    unit = _heading_unit(sheet, name) or usual
    factors = np.array([_MMHG_PER[_named_unit(each) or unit] for each in sheet.table.texts(name)])
    if (factors != 1).any():
        sheet.notes.append(_CONVERTED.format(name=name))
    mmhg: Numbers = sheet.numbers(name) * factors
    low, high = _POSSIBLE_MMHG
    sheet.exclude(
        (mmhg < low) | (mmhg > high), lambda index: _IMPOSSIBLE.format(name=name, mmhg=mmhg[index])
    )
    return mmhg


def _heading_unit(sheet: Sheet, name: str) -> str | None:
    return _named_unit(sheet.table.unit(name)) or _named_unit(sheet.table.heading(name))


def _named_unit(text: str) -> str | None:
    if not text or text[-1].isdigit():
        return None
    return next((unit for unit in _MMHG_PER if spelling(text).endswith(unit)), None)


def _unit_by_size(sheet: Sheet, name: str) -> str:
    values, _ = sheet.table.numbers_and_faults(name)
    if not (given := values[values > 0]).size or np.median(given) >= _KPA_BELOW:
        return "mmhg"
    if not all(map(_named_unit, filter(None, sheet.table.texts(name)))):
        sheet.notes.append(_INFERRED.format(name=name))
    return "kpa"


def require_columns(sheet: Sheet, sources: list[str], kind: str) -> bool:
    """Whether the table has this pressure. Raises UserError if only one side has it."""
    names = [f"{source}_{kind}" for source in sources]
    missing = [name for name in names if name not in sheet]
    if missing and (kind == "sys" or len(missing) < len(names)):
        raise UserError(
            f"{sheet.table.source}: {missing[0]} is missing or empty; add it, or name your"
            f" heading with --column {missing[0]}=HEADING"
        )
    return not missing
