"""A pleth with its beats and envelope, and what each window gave."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from gateway.cli import _recompute_plot as plot
from gateway.signals._pleth import WINDOW_S
from gateway.signals._pulse_meter import PulseMeter, PulseValues
from gateway.tables._table import Numbers

Windows = Mapping[int, PulseValues]  # by their start in seconds

_SHADES = (plot.ORANGE, plot.GREY, "#cc79a7", plot.GREEN, "#56b4e9", plot.RED)


def draw(
    path: Path, source: str, signals: Mapping[str, Numbers], meter: PulseMeter, windows: Windows
) -> None:
    name, samples = list(signals.items())[-1]
    times_s = np.arange(len(samples)) / meter.rate_hz
    length_s = len(samples) / meter.rate_hz
    has_light = "red" in signals
    trends: dict[str, tuple[list[float | None], float]] = {
        "Pulse (/min)": ([each.verdict.pulse_rate for each in windows.values()], 10)
    }
    if meter.curve:
        trends["SpO\u2082 (%)"] = ([each.spo2 for each in windows.values()], 5)
    if has_light:
        trends["Ratio R"] = ([each.ratio for each in windows.values()], 0.2)
        trends["Perfusion (%)"] = ([each.perfusion_index for each in windows.values()], 0.2)
    methods = [meter.pleth_method, meter.light_method] if has_light else [meter.pleth_method]
    if len(windows) == 1:
        with plot.page(path, source, _summary(windows[0]), [3.0], methods) as (close,):
            _close_up(close, times_s, signals, windows)
        return
    adequate = sum(each.verdict.adequate for each in windows.values())
    title = f"Pleth at {meter.rate_hz:g} Hz: {adequate} of {len(windows)} windows adequate"
    heights = [1.9, *[1.1] * len(trends), 1.1, 2.2]
    with plot.page(path, source, title, heights, methods) as (whole, *middle, quality, close):
        whole.plot(*plot.thinned(times_s, samples), color=plot.BLUE, linewidth=0.5)
        whole.set(title="Signal", ylabel=name)
        for axes, (label, (values, span)) in zip(middle, trends.items(), strict=True):
            _trend(axes, windows, values)
            axes.set_ylabel(label)
            plot.at_least(axes, span)
        _trend(quality, windows, [each.verdict.quality for each in windows.values()])
        quality.set(ylabel="Quality", ylim=(-0.08, 1.08), xlabel="Time (s)")
        for axes in (whole, *middle, quality):
            _shade(axes, windows)
            axes.set_xlim(0, length_s)
            axes.tick_params(labelbottom=axes is quality)
        plot.legend(whole)
        _close_up(close, times_s, signals, windows)
        close.figure.align_ylabels()


def _summary(values: PulseValues) -> str:
    found = {
        "pulse {:.0f} /min": values.verdict.pulse_rate,
        "SpO\u2082 {:.0f} %": values.spo2,
        "R {:.3f}": values.ratio,
        "perfusion {:.2f} %": values.perfusion_index,
        "quality {:.2f}": values.verdict.quality,
    }
    return "Pleth: " + ", ".join(form.format(v) for form, v in found.items() if v is not None)


def _trend(axes: Axes, windows: Windows, values: Sequence[float | None]) -> None:
    if all(each is None for each in values):
        plot.say_none(axes, "none")
        return
    middles_s = np.array(list(windows)) + WINDOW_S / 2
    size = 5 if len(windows) < 200 else 2
    axes.plot(middles_s, np.array(values, dtype=float), ".-", color=plot.BLUE, markersize=size)


def _shade(axes: Axes, windows: Windows) -> None:
    refused: dict[str, list[tuple[float, float]]] = {}
    for start_s, each in windows.items():
        if each.verdict.reason:
            refused.setdefault(each.verdict.reason, []).append((start_s, WINDOW_S))
    for index, (reason, spans) in enumerate(refused.items()):
        axes.broken_barh(
            spans,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            facecolor=_SHADES[index % len(_SHADES)],
            alpha=0.25,
            label=reason.replace("_", " "),
        )


def _close_up(
    axes: Axes, times_s: Numbers, signals: Mapping[str, Numbers], windows: Windows
) -> None:
    """The window of median quality, among the adequate if there are any."""
    starts = [start for start, each in windows.items() if each.verdict.adequate] or list(windows)
    start_s = sorted(starts, key=lambda start: windows[start].verdict.quality)[len(starts) // 2]
    verdict = windows[start_s].verdict
    inside = (times_s >= start_s) & (times_s < start_s + WINDOW_S)
    times_s = times_s[inside]
    beats_s = start_s + np.array(verdict.beats_s)
    spanned = (times_s >= min(beats_s, default=0)) | (len(beats_s) < 2)
    for name, samples in signals.items():
        shown = samples[inside]
        if len(signals) > 1 and (lit := shown[shown > 0]).size:
            shown = 100 * (shown / np.median(lit) - 1)
        axes.plot(times_s, shown, color=plot.RED if name == "red" else plot.BLUE, label=name)
    if len(beats_s) > 1:
        _beats(axes, times_s, shown, beats_s)
        # An LED's start-up would otherwise flatten the pulse.
        low, high = np.nanmin(shown[spanned]), np.nanmax(shown[spanned])
        if len(signals) > 1 and high > low:
            axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    outcome = f"{verdict.pulse_rate:.1f} /min" if verdict.pulse_rate else str(verdict.reason)
    subject = "A typical window" if len(windows) > 1 else "Signal"
    axes.set_title(f"{subject}: {outcome.replace('_', ' ')}")
    axes.set(xlabel="Time (s)", ylabel="Change (%)" if len(signals) > 1 else name)
    axes.margins(x=0)
    plot.legend(axes)


def _beats(axes: Axes, times_s: Numbers, shown: Numbers, beats_s: Numbers) -> None:
    reach_s = 0.3 * float(np.median(np.diff(beats_s)))  # a beat's time is that of its steep edge
    edges = np.searchsorted(times_s, np.add.outer(beats_s, [-reach_s, reach_s])).tolist()
    cycles = [(a, shown[a:b]) for a, b in edges if np.isfinite(shown[a:b]).any()]
    for extreme in (np.nanargmin, np.nanargmax):
        at = [first + int(extreme(cycle)) for first, cycle in cycles]
        axes.plot(times_s[at], shown[at], "--", color=plot.GREY, linewidth=0.8, label="envelope")
    axes.plot(beats_s, np.interp(beats_s, times_s, shown), "o", color="black", label="beats")
