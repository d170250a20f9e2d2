"""A cuff's curve, its oscillations and their envelope."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from gateway.cli import _recompute_plot as plot
from gateway.signals._cuff import METHOD, PARAMETERS, REASONS, CuffResult
from gateway.tables._table import Numbers

_COLOURS = {"systolic": plot.RED, "mean": plot.GREY, "diastolic": plot.GREEN}


def draw(path: Path, source: str, pressures: Numbers, rate_hz: float, result: CuffResult) -> None:
    times_s = np.arange(len(pressures)) / rate_hz
    found = {name: value for name in _COLOURS if (value := getattr(result, name)) is not None}
    if result.reason:
        title = f"No reading. {REASONS[result.reason]}"
    else:
        title = (
            f"Cuff: {result.systolic:.0f}/{result.diastolic:.0f} mmHg, mean {result.mean:.0f} mmHg"
        )
        title += f", pulse {result.pulse_rate:.0f} /min" if result.pulse_rate else ""
    heights = [2.4, 1.9, 2.4] if len(result.beats_s) > 1 else [3.0]
    with plot.page(path, source, title, heights, [(METHOD, PARAMETERS)]) as (curve, *others):
        curve.plot(*plot.thinned(times_s, pressures), color=plot.BLUE)
        if result.deflation_s:
            curve.axvspan(*result.deflation_s, color=plot.BLUE, alpha=0.08, lw=0, label="deflation")
        for name, value in found.items():
            curve.axhline(value, color=_COLOURS[name], linestyle="--", linewidth=0.8, label=name)
        curve.set(title="Cuff pressure", xlabel="Time (s)", ylabel="mmHg")
        curve.margins(x=0)
        plot.legend(curve)
        if others:
            _oscillations(others[0], times_s, pressures, np.array(result.beats_s))
            _envelope(others[1], np.array(result.envelope), found)
            curve.figure.align_ylabels()


def _oscillations(axes: Axes, times_s: Numbers, pressures: Numbers, beats_s: Numbers) -> None:
    """For the eye only: the curve less its mean over a beat."""
    period_s = float(np.median(np.diff(beats_s)))
    known = np.isfinite(pressures)
    filled = np.interp(times_s, times_s[known], pressures[known])
    width = max(1, round(period_s / times_s[1])) | 1
    level = np.convolve(np.pad(filled, width // 2, "edge"), np.full(width, 1 / width), "valid")
    inside = (times_s > beats_s[0] - period_s / 2) & (times_s < beats_s[-1] + period_s / 2)
    times_s, swing = times_s[inside], (pressures - level)[inside]
    axes.plot(*plot.thinned(times_s, swing), color=plot.BLUE, linewidth=0.7)
    axes.plot(
        beats_s, np.interp(beats_s, times_s, swing), "o", color="black", ms=2.5, label="beats"
    )
    # The edge of a release is many times the size of a pulse.
    if reach := 2 * float(np.nanpercentile(np.abs(swing), 98)):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -reach), min(high, reach))
    axes.set(title="Oscillations", xlabel="Time (s)", ylabel="mmHg")
    axes.margins(x=0)
    plot.legend(axes)


def _envelope(axes: Axes, envelope: Numbers, found: dict[str, float]) -> None:
    axes.plot(*envelope.T, "o-", color=plot.BLUE, linewidth=0.7, label="beats")
    for name, value in found.items():
        axes.axvline(value, color=_COLOURS[name], linestyle="--", label=f"{name} {value:.0f}")
    axes.set(title="Envelope", xlabel="Cuff pressure (mmHg)", ylabel="Pulse height (mmHg)")
    axes.set_ylim(bottom=0)
    axes.invert_xaxis()
    plot.legend(axes)
