"""Whether a blood phantom was made and kept as 4.1 asks."""

from collections.abc import Mapping, Sequence

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Mask, Sheet
from gateway.lab.bench._roles import LARGEST, Role
from gateway.lab.bench.nirs._setup import MICROMOLAR, MICROMOLAR_SUFFIXES, NOT_RECORDED, condition
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, fixed, joined
from gateway.model._errors import UserError
from gateway.tables._table import Numbers

# Any unit, since a recording of an occlusion may have a column of this name in g/dL.
THB = Role("thb", "cthb|total_hb|总血红蛋白(浓度)?", MICROMOLAR_SUFFIXES)
TEMPERATURE = Role("temperature", "temp|温度", "c", ("°c", "c", "degc"))
SCATTERING = Role("scattering", "[μu]s'?|mus'?|(约化)?散射系数", "per_cm")
PH = Role("ph", "ph值|酸碱度")
CONDITIONS = (THB, TEMPERATURE, SCATTERING, PH)

_SAME_LEVEL = 1.1  # the standard's levels are 40 % or more apart
_NEARLY_SATURATED, _IN_TISSUE = 95, 70  # the standard gives no figures
_DRIFT_PERCENT = 15
_LEVELS = Phrase("Two or more levels of total haemoglobin", "至少两种总血红蛋白浓度")
_SATURATED = Phrase(
    "Each level is desaturated in steps, from 95 % or more to 70 % or less",
    "各浓度均从 95 % 以上逐级去饱和至 70 % 以下",
)
_SPAN = Phrase(
    "{steps} steps, from {high:.1f} to {low:.1f} %", "{steps} 级，从 {high:.1f} % 至 {low:.1f} %"
)
_DRIFT = Phrase("Scattering drifts by at most 15 %", "散射系数浮动不超过 15 %")
_DRIFTED = Phrase(
    "{drift} % from the first value, {first:g}", "相对初始值 {first:g} 浮动 {drift} %"
)
_ONCE = Phrase("a level has fewer than two values", "有的浓度下记录不足两次")


def read_conditions(sheet: Sheet) -> dict[Role, Numbers]:
    """NaN where one was not recorded. A row needs its haemoglobin, if the table has any."""
    values = {role: np.full(len(sheet.kept), np.nan) for role in CONDITIONS}
    for role in CONDITIONS:
        if not (name := role.find(sheet)):
            continue
        if role is THB and sheet.table.unit(name) not in ("", *MICROMOLAR):
            raise UserError(f"{sheet.table.source}: {name} must be in μmol/L")
        values[role] = sheet.numbers(name, 0.001, LARGEST, required=role is THB)
    return values


def levels_of(thb: Numbers) -> list[Mask]:
    """The rows of each level of haemoglobin, whose measured values differ a little."""
    if np.isnan(thb).all():
        return [np.ones(len(thb), dtype=np.bool_)]
    levels, left = [], thb
    while left.size:
        lowest = left.min()
        levels.append((thb >= lowest) & (thb <= lowest * _SAME_LEVEL))
        left = left[left > lowest * _SAME_LEVEL]
    return levels


def coverage_checks(thb: Numbers, reference: Numbers, levels: Sequence[Mask]) -> list[Check]:
    return [_levels(thb, levels), _desaturation([reference[each] for each in levels])]


def condition_checks(values: Mapping[Role, Numbers], levels: Sequence[Mask]) -> list[Check]:
    temperature = Phrase("Phantom temperature", "模型温度")
    return [
        condition("temperature", temperature, "4.1.2.1", values[TEMPERATURE], (35, 39, " °C")),
        condition("ph", Phrase("pH", "pH"), "4.1.3.1.3", values[PH], (7.35, 7.45, "")),
        _drift([values[SCATTERING][each] for each in levels]),
    ]


def drift_percent(scattering: Numbers) -> float:
    known = scattering[np.isfinite(scattering)]
    return float(100 * np.abs(known / known[0] - 1).max()) if known.size > 1 else np.nan


def _levels(thb: Numbers, levels: Sequence[Mask]) -> Check:
    evidence = joined([joined(fixed(thb[each].mean(), 1) for each in levels), "μmol/L"], " ")
    # Unlike a condition that was not written down, this is the test itself.
    result = Result.PASS if len(levels) > 1 else Result.NOT_EXERCISED
    known = np.isfinite(thb).any()
    return Check("thb_levels", _LEVELS, "4.1.3.1.1", result, evidence if known else NOT_RECORDED)


def _desaturation(references: Sequence[Numbers]) -> Check:
    def is_whole(steps: Numbers) -> bool:
        return len(steps) > 2 and steps.max() >= _NEARLY_SATURATED and steps.min() <= _IN_TISSUE

    worst = min(map(np.unique, references), key=lambda steps: (is_whole(steps), steps.max()))
    evidence = _SPAN.format(steps=len(worst), high=worst.max(), low=worst.min())
    result = Result.PASS if is_whole(worst) else Result.NOT_EXERCISED
    return Check("desaturation", _SATURATED, "4.1.3.2", result, evidence)


def _drift(scatterings: Sequence[Numbers]) -> Check:
    """Each level is a phantom of its own."""
    drifts = np.array([*map(drift_percent, scatterings)])
    result, evidence = Result.NOT_PROVIDED, NOT_RECORDED
    if np.isfinite(drifts).any():
        worst = scatterings[int(np.nanargmax(drifts))]
        drift = drift_percent(worst)
        evidence = _DRIFTED.format(drift=fixed(drift, 1), first=worst[np.isfinite(worst)][0])
        result = Result.of(at_most(drift, _DRIFT_PERCENT))
    recorded = any(np.isfinite(each).any() for each in scatterings)
    if recorded and np.isnan(drifts).any() and result is not Result.FAIL:
        result, evidence = Result.NOT_PROVIDED, _ONCE
    return Check("scattering_drift", _DRIFT, "4.1.3.1", result, evidence)
