"""vitalgate recompute nirs"""

import math
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gateway.cli._recompute_io import LOGARITHMIC, note, open_table, print_lines, rounded
from gateway.model._device import Recompute
from gateway.model._errors import UserError
from gateway.model._reports import Light
from gateway.signals import _burden as burden
from gateway.signals._nirs import SWAPPED
from gateway.signals._tissue_meter import Series, TissueMeter
from gateway.tables._layout import Column, Layout
from gateway.tables._table import Numbers, Table

_LIGHT = r"i_?(\d{3,4}(?:\.\d+)?)(?:_?nm)?(?:_(\d+(?:\.\d+)?)_?mm)?(?:_([ab]))?"
_LAYOUT = Layout(
    (
        Column("t_s", "time_s", units=("s", "sec", "seconds")),
        Column(None, _LIGHT, wrong_units=LOGARITHMIC),
    ),
    lambda names: len(names - {"t_s"}) > 1,
    "two or more of i_<nm> or i<nm>_<mm>mm, like i_760 and i_850",
)
_DECIMALS = {"delta_hbo2": 6, "delta_hb": 6, "delta_thb": 6, "rso2": 4, "thi": 6}
_BURDEN_DECIMALS = {"rso2_fall": 4, "rso2_area": 4}


def recompute(arguments: Namespace) -> None:
    table = open_table(arguments, _LAYOUT)
    lights = {name: _light(name) for name in table.names if name != "t_s"}
    meter = _meter(table, list(lights.values()), arguments)
    times_s = _times(table, arguments)
    intensities = np.column_stack([table.numbers(name) for name in lights])
    series = _measure(meter, intensities, times_s, arguments.baseline)
    if "rso2" in series:
        _refuse_swapped(table, series["rso2"])
    values = {metric: each.values for metric, each in series.items()}
    methods = [meter.method(metric) for metric in meter.metrics]
    stated = {"rso2_baseline": arguments.rso2_baseline, "rso2_limit": arguments.rso2_limit}
    if stated := {name: value for name, value in stated.items() if value}:
        values |= _burden(values["rso2"], times_s, arguments.rso2_baseline, arguments.rso2_limit)
        methods.append((burden.METHOD, stated))
    if arguments.plot:
        from gateway.cli._recompute_plot_nirs import draw

        light = dict(zip(lights, intensities.T, strict=True))
        draw(arguments.plot, table.source, times_s, light, values, methods)
    reasons = [
        next(filter(None, row), None)
        for row in zip(*(each.reasons for each in series.values()), strict=True)
    ]
    print_lines(_lines(times_s, values, reasons), methods)


def _light(name: str) -> Light:
    found = re.fullmatch(_LIGHT, name)
    assert found
    wavelength, distance, pair = found.groups()
    return Light(float(wavelength), float(distance) if distance else None, pair)


def _meter(table: Table, lights: Sequence[Light], arguments: Namespace) -> TissueMeter:
    distances_mm = {each.distance_mm for each in lights if each.distance_mm}
    if len(distances_mm) < 2:
        needed = {"--dpf": arguments.dpf, "--distance-cm": distances_mm or arguments.distance_cm}
        if missing := [option for option, given in needed.items() if not given]:
            raise UserError(f"{table.source}: light at one distance needs {' and '.join(missing)}")
        if arguments.rso2_baseline or arguments.rso2_limit:
            raise UserError(
                f"{table.source}: --rso2-baseline and --rso2-limit need light at two distances"
            )
    settings = Recompute(
        distance_cm=arguments.distance_cm,
        dpf=arguments.dpf or (),
        baseline_s=arguments.baseline or 0.0,
        thi_constant=arguments.thi_constant,
    )
    try:
        meter = TissueMeter(lights, settings)
    except ValueError as error:
        raise UserError(f"{table.source}: {error}") from None
    _explain(meter, lights, settings)
    return meter


def _explain(meter: TissueMeter, lights: Sequence[Light], settings: Recompute) -> None:
    if "rso2" not in meter.metrics:
        note("rso2 and thi are null: they need light at two distances")
    if not settings.dpf:
        note("the Hb changes are null: they need --dpf")
        return
    used_cm = float(meter.method("delta_hb")[1]["distance_cm"])
    if settings.distance_cm and not math.isclose(used_cm, settings.distance_cm):
        note(
            f"--distance-cm {settings.distance_cm:g} matches no heading;"
            f" the Hb changes are from the light at {used_cm:g} cm"
        )
    wavelengths = list(dict.fromkeys(each.wavelength_nm for each in lights))
    if len(set(settings.dpf)) > 1 and wavelengths != sorted(wavelengths):
        note(f"--dpf goes by rising wavelength: {settings.dpf[0]:g} is for {min(wavelengths):g} nm")


def _times(table: Table, arguments: Namespace) -> Numbers | None:
    times_s = table.numbers("t_s") if "t_s" in table.names else None
    if not (arguments.baseline or arguments.rso2_limit):
        return times_s
    option = "--baseline" if arguments.baseline else "--rso2-limit"
    if times_s is None:
        raise UserError(f"{table.source}: {option} needs the column t_s")
    for index in np.flatnonzero(np.isnan(times_s)).tolist():
        raise table.error(index, "t_s", f"{option} needs a time in every row")
    for index in np.flatnonzero(np.diff(times_s) < 0).tolist():
        raise table.error(index + 1, "t_s", f"time goes back; sort the rows to use {option}")
    return times_s


def _measure(
    meter: TissueMeter, intensities: Numbers, times_s: Numbers | None, baseline_s: float | None
) -> dict[str, Series]:
    """Each value's baseline starts at the first row that is usable for that value."""
    with np.errstate(all="ignore"):  # what overflows is printed as null
        meter.set_baseline(intensities)
        series = meter.measure(intensities)
        starts = {metric: int(np.isfinite(each.values).argmax()) for metric, each in series.items()}
        for start in set(starts.values()):
            end = start + 1
            if baseline_s and times_s is not None:
                end = max(end, int(np.searchsorted(times_s, times_s[start] + baseline_s)))
            meter.set_baseline(intensities[start:end])
            measured = meter.measure(intensities)
            series |= {metric: measured[metric] for metric in starts if starts[metric] == start}
    return series


def _refuse_swapped(table: Table, saturation: Series) -> None:
    """A few such rows are spikes, and only lose their own saturation."""
    swapped = saturation.reasons.count(SWAPPED)
    if swapped > np.isfinite(saturation.values).sum():
        first = table.rows[saturation.reasons.index(SWAPPED)]
        raise UserError(
            f"{table.source}: near and far channels look swapped: in {swapped} of"
            f" {len(table.rows)} rows, first in row {first},"
            " the light does not fade with distance as it does in tissue; check the distances in"
            " the headings, and that the detectors have the same gain"
        )


def _burden(
    rso2: Numbers, times_s: Numbers | None, baseline: float | None, limit: float | None
) -> dict[str, Numbers]:
    values = {}
    if baseline:
        values["rso2_fall"] = np.array([burden.fall_from(baseline, each) for each in rso2.tolist()])
    if limit and times_s is not None:
        area, totals = burden.AreaUnderLimit(), []
        for time_s, value in zip(times_s.tolist(), rso2.tolist(), strict=True):
            area.add(time_s, None if math.isnan(value) else value, limit)
            totals.append(area.percent_minutes)
        values["rso2_area"] = np.array(totals)
    return values


def _lines(
    times_s: Numbers | None, values: Mapping[str, Numbers], reasons: Sequence[str | None]
) -> Iterator[dict[str, object]]:
    decimals = _DECIMALS | _BURDEN_DECIMALS
    columns = {metric: each.tolist() for metric, each in values.items()}
    for index, reason in enumerate(reasons):
        yield {
            **({"sample": index} if times_s is None else {}),
            "t_s": None if times_s is None else rounded(times_s[index], 9),
            **dict.fromkeys(_DECIMALS),
            **{metric: rounded(each[index], decimals[metric]) for metric, each in columns.items()},
            "reason": reason,
        }
