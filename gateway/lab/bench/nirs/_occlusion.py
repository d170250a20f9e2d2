"""The forearm occlusion of clause 5. It is qualitative: the curve is described, and not judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.lab._sheet import Sheet
from gateway.lab.bench._findings import Finding
from gateway.lab.bench._pressures import CUFF, read_pressures
from gateway.lab.bench._roles import LARGEST
from gateway.lab.bench._times import read_times
from gateway.lab.bench.nirs import _occlusion_blocks as blocks
from gateway.lab.bench.nirs._cuff_times import from_curve, from_pressure
from gateway.lab.bench.nirs._response import Window, metrics, windows
from gateway.lab.bench.nirs._setup import QUANTITIES, RSO2, Quantity, Setup, refuse_fractions
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, spoken
from gateway.model._errors import UserError
from gateway.tables._table import Numbers

_NEAR_ZERO = 5  # a saturation reaches zero through such values, but a dropout does not
_DROPOUT = Phrase("0 stands for no value", "0 表示无示值")
_PHASES = {
    "baseline": (Phrase("The baseline is recorded", "记录了基线阶段"), "5 a", ("baseline",)),
    "occlusion": (
        Phrase("The occlusion is recorded", "记录了阻断阶段"),
        "5 b",
        ("fall", "end", "low"),
    ),
    "recovery": (Phrase("The recovery is recorded", "记录了恢复阶段"), "5 c", ("rise", "recovery")),
}
_LENGTH = Phrase("{length:.0f} s", "{length:.0f} s")
_LACKING = Phrase("{length:.0f} s: too short, or it has a gap", "{length:.0f} s：过短或有中断")


@dataclass(frozen=True, slots=True)
class _Recording:
    times_s: Numbers
    channels: Mapping[Quantity, Numbers]  # the saturation is whole; the others may have NaN
    cuff_mmhg: Numbers

    def windows(self, quantity: Quantity, cuff_s: tuple[float, float]) -> dict[str, Window]:
        known = np.isfinite(values := self.channels[quantity])
        return windows(self.times_s[known], values[known], *cuff_s)


def occlusion(sheet: Sheet, setup: Setup) -> Finding:
    recording = _read(sheet, setup)
    times_s = recording.times_s
    origin, cuff_s = _cuff_times(sheet, recording, setup)
    inflate_s, release_s = cuff_s
    at = recording.windows(RSO2, cuff_s)
    measured = metrics(at, release_s)
    during = recording.cuff_mmhg[(times_s >= inflate_s) & (times_s < release_s)]
    cuff_mmhg = float(np.nanmedian(during)) if np.isfinite(during).any() else math.nan
    changes = {}
    for quantity in recording.channels:
        own = recording.windows(quantity, cuff_s)
        changes[quantity] = own["end"].mean - own["baseline"].mean
    lengths_s = (inflate_s - times_s[0], release_s - inflate_s, times_s[-1] - release_s)
    figures = {
        "t_inflate_s": inflate_s,
        "t_release_s": release_s,
        "times_from": origin,
        "cuff_mmhg": cuff_mmhg,
        **measured,
        "cut_short": blocks.cut_short(at),
        "changes": {quantity.name: change for quantity, change in changes.items()},
    }
    shown = [
        blocks.timing(origin, cuff_s, cuff_mmhg),
        *blocks.metrics(measured, at),
        blocks.saturation_plot(times_s, recording.channels[RSO2], cuff_s, at, measured),
        blocks.changes(changes),
        *blocks.other_plots(times_s, recording.channels, cuff_s),
    ]
    checks = [_phase(name, at, length) for name, length in zip(_PHASES, lengths_s, strict=True)]
    return Finding(checks, shown, figures, judged=False)


def _read(sheet: Sheet, setup: Setup) -> _Recording:
    name = RSO2.role.need(sheet)
    times_s = read_times(sheet, setup.rate_hz)
    channels = {RSO2: (saturation := sheet.numbers(name, 0, 100))}
    if not np.any((saturation > 0) & (saturation <= _NEAR_ZERO)):
        sheet.exclude(saturation == 0, _DROPOUT)
    for quantity in QUANTITIES:
        if quantity is not RSO2 and (other := quantity.role.find(sheet)):
            channels[quantity] = sheet.numbers(other, -LARGEST, LARGEST, required=False)
    cuff_mmhg = np.full(len(times_s), np.nan)
    if cuff := CUFF.find(sheet):
        (cuff_mmhg,), _ = read_pressures(sheet, [cuff], setup.unit, required=0)
    sheet.require(2)
    refuse_fractions(sheet, name, saturation[sheet.kept])
    kept = {quantity: values[sheet.kept] for quantity, values in channels.items()}
    filled = {quantity: values for quantity, values in kept.items() if np.isfinite(values).any()}
    return _Recording(times_s[sheet.kept], filled, cuff_mmhg[sheet.kept])


def _cuff_times(
    sheet: Sheet, recording: _Recording, setup: Setup
) -> tuple[str, tuple[float, float]]:
    times_s = recording.times_s
    if given := setup.cuff_times_s:
        if given[0] < times_s[0] or given[1] > times_s[-1]:
            raise UserError(
                f"{sheet.table.source}: --inflate and --release must lie within the recording,"
                f" from {times_s[0]:g} to {times_s[-1]:g} s"
            )
        return "given", given
    if found := from_pressure(times_s, recording.cuff_mmhg):
        return "cuff", found
    if found := from_curve(times_s, recording.channels[RSO2]):
        return "curve", found
    left_out = ""
    if excluded := sheet.excluded:
        first = f"row {excluded[0].row}: {spoken(excluded[0].reason, 'en')}"
        left_out = f" (rows left out: {len(excluded)}, like {first})"
    raise UserError(
        f"{sheet.table.source}: the saturation shows no clear fall and recovery{left_out};"
        " give the cuff's times with --inflate S and --release S"
    )


def _phase(name: str, at: Mapping[str, Window], length_s: float) -> Check:
    title, clause, needed = _PHASES[name]
    if all(at[each].usable for each in needed):
        return Check(name, title, clause, Result.PASS, _LENGTH.format(length=length_s))
    return Check(name, title, clause, Result.NOT_EXERCISED, _LACKING.format(length=length_s))
