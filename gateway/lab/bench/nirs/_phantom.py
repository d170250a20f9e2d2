"""Saturation against a reference, as a blood phantom is desaturated (4.1)."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from gateway.lab._limits import at_most
from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding, short_grid
from gateway.lab.bench._roles import LARGEST, Role
from gateway.lab.bench.nirs._phantom_conditions import (
    SCATTERING,
    THB,
    condition_checks,
    coverage_checks,
    drift_percent,
    levels_of,
    read_conditions,
)
from gateway.lab.bench.nirs._setup import (
    RSO2,
    Accuracy,
    Setup,
    refuse_fractions,
    room_checks,
    undeclared,
)
from gateway.lab.bench.nirs._simulator import READING
from gateway.lab.report._figures import Plot, Rule, Series
from gateway.lab.report._parts import Block, Check, Paragraph, Result
from gateway.lab.report._words import Phrase, Text, fixed
from gateway.tables._table import Numbers

REFERENCE = Role(
    "reference", "(ref|reference)_?so2|ref|so2|(参考|参比|标准)值", "pct|percent", ("%",)
)

_MOST_PLOTTED_LEVELS = 6
_DECLARED = Phrase("Arms is within the declared accuracy", "Arms 符合声称的准确度")
_WITHIN = Phrase(
    "Arms is at most the declared {limit:g} %, at each level",
    "各浓度下 Arms 均不超过声称的 {limit:g} %",
)
_WORST = Phrase("{arms} % at tHb {thb} μmol/L", "{arms} %，总血红蛋白 {thb} μmol/L")
_ALL = Phrase("All", "全部")
_HEADINGS = (
    Phrase("tHb (μmol/L)", "总血红蛋白（μmol/L）"),
    Phrase("Pairs", "数据对"),
    Phrase("Bias (%)", "偏差（%）"),
    Phrase("SD (%)", "标准差（%）"),
    Phrase("Arms (%)", "Arms（%）"),
    Phrase("Slope", "斜率"),
    Phrase("Intercept (%)", "截距（%）"),
    "R²",
    Phrase("Drift (%)", "散射浮动（%）"),
)
_REFERENCE_AXIS = Phrase("Reference saturation (%)", "参考血氧饱和度（%）")
_TARGETS = Phrase(
    "The standard's targets, with no tolerance: total haemoglobin of 25, 45 and 70 μmol/L with"
    " reduced scattering of 6 /cm for neonates, and 50 and 70 μmol/L with 10 /cm for adults.",
    "标准给出的目标值（未规定允差）：新生儿总血红蛋白 25、45、70 μmol/L，约化散射系数 6 /cm；"
    "成人 50、70 μmol/L，10 /cm。",
)


@dataclass(frozen=True, slots=True)
class _Agreement:
    pairs: int
    bias: float
    sd: float
    arms: float
    slope: float  # of the reading on the reference
    intercept: float
    r_squared: float

    @classmethod
    def of(cls, reference: Numbers, reading: Numbers) -> "_Agreement":
        errors = reading - reference
        sd = float(errors.std(ddof=1)) if len(errors) > 1 else math.nan
        slope = intercept = r_squared = math.nan
        if np.ptp(reference):
            (xx, xy), (_, yy) = np.cov(reference, reading).tolist()
            slope = xy / xx
            intercept = float(reading.mean() - slope * reference.mean())
            r_squared = xy**2 / (xx * yy) if np.ptp(reading) else math.nan
        arms = math.sqrt(np.mean(errors**2))
        return cls(len(errors), float(errors.mean()), sd, arms, slope, intercept, r_squared)

    def row(self, label: Text, drift: float) -> list[Text]:
        spread = [fixed(self.bias, signed=True), fixed(self.sd), fixed(self.arms)]
        line = [fixed(self.slope, 3), fixed(self.intercept, signed=True), fixed(self.r_squared, 4)]
        return [label, str(self.pairs), *spread, *line, fixed(drift, 1)]


def phantom(sheet: Sheet, setup: Setup) -> Finding:
    names = REFERENCE.need(sheet), READING.find(sheet) or RSO2.role.need(sheet)
    # A reading over 100 % is the device's error, and counts.
    columns = sheet.numbers(names[0], 0, 100), sheet.numbers(names[1], -LARGEST, LARGEST)
    conditions = read_conditions(sheet)
    sheet.require(2)
    reference, reading = (each[sheet.kept] for each in columns)
    conditions = {role: each[sheet.kept] for role, each in conditions.items()}
    for name, values in zip(names, (reference, reading), strict=True):
        refuse_fractions(sheet, name, values)

    levels = levels_of(conditions[THB])
    found = [
        (
            float(conditions[THB][at].mean()),
            _Agreement.of(reference[at], reading[at]),
            drift_percent(conditions[SCATTERING][at]),
        )
        for at in levels
    ]
    overall = _Agreement.of(reference, reading)
    rows = [each.row(fixed(thb, 1), drift) for thb, each, drift in found]
    rows += [overall.row(_ALL, math.nan)] if len(found) > 1 else []
    pairs: list[tuple[Numbers, Numbers, Text]] = [(reference, reading, _ALL)]
    if 1 < len(levels) <= _MOST_PLOTTED_LEVELS:
        labels = [f"tHb {thb:.3g} μmol/L" for thb, _, _ in found]
        pairs = [
            (reference[at], reading[at], name) for at, name in zip(levels, labels, strict=True)
        ]
    accuracy = setup.accuracy.get(RSO2.name)
    checks = [
        _accuracy([(each.arms, thb) for thb, each, _ in found], accuracy),
        *coverage_checks(conditions[THB], reference, levels),
    ]
    kept_to = [*condition_checks(conditions, levels), *room_checks(setup, "4.1.1")]
    blocks: list[Block] = [
        short_grid(_HEADINGS, rows, len(rows)),
        Paragraph(_TARGETS),
        *_plots(pairs, overall),
    ]
    listed = [
        {"thb_umol_per_l": thb, **asdict(each), "scattering_drift_pct": drift}
        for thb, each, drift in found
    ]
    figures = {**asdict(overall), "levels": listed}
    return Finding(checks, blocks, figures, judged=bool(accuracy), conditions=kept_to)


def _accuracy(arms_at_thb: Sequence[tuple[float, float]], accuracy: Accuracy | None) -> Check:
    if not accuracy:
        return undeclared("arms", _DECLARED, "4.1")
    arms, thb = max(arms_at_thb)
    at_level = _WORST.format(arms=fixed(arms), thb=fixed(thb, 1))
    evidence = f"{fixed(arms)} %" if math.isnan(thb) else at_level
    result = Result.of(at_most(arms, accuracy.amount))
    return Check("arms", _WITHIN.format(limit=accuracy.amount), "4.1", result, evidence)


def _plots(pairs: Sequence[tuple[Numbers, Numbers, Text]], overall: _Agreement) -> list[Plot]:
    ends = [min(x.min() for x, _, _ in pairs), max(x.max() for x, _, _ in pairs)]
    identity = Series(ends, ends, Phrase("Identity", "一致线"), "line")
    bias = Phrase("Bias {bias} %", "偏差 {bias} %").format(bias=fixed(overall.bias, signed=True))
    return [
        Plot(
            Phrase("The oximeter against the reference.", "示值与参考值的对比。"),
            _REFERENCE_AXIS,
            RSO2.label,
            [*(Series(*each) for each in pairs), identity],
        ),
        Plot(
            Phrase("Reading less reference.", "示值与参考值之差。"),
            _REFERENCE_AXIS,
            Phrase("Error (%)", "误差（%）"),
            [Series(x, y - x, label) for x, y, label in pairs],
            [Rule(0, dashed=False), Rule(overall.bias, bias)],
        ),
    ]
