"""vitalgate recompute ppg"""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from itertools import count

from gateway.cli._recompute_io import LOGARITHMIC, note, open_table, print_lines, rounded
from gateway.model._device import Recompute
from gateway.model._errors import UserError
from gateway.signals._pleth import WINDOW_S
from gateway.signals._pulse_meter import MAX_RATE_HZ, MIN_RATE_HZ, PulseMeter, PulseValues
from gateway.tables._layout import Column, Layout
from gateway.tables._table import Numbers

_LAYOUT = Layout(
    (
        Column("pleth"),
        Column("red", "pleth_red", wrong_units=LOGARITHMIC),
        Column("ir", "pleth_ir|infra_?red", wrong_units=LOGARITHMIC),
    ),
    lambda names: "pleth" in names or "ir" in names,
    "pleth, or red and ir, or ir",
)
_SOURCES = (("red", "ir"), ("pleth",), ("ir",))  # the best first, as on a live link
_WAVEFORMS = {"pleth": "pleth", "red": "pleth_red", "ir": "pleth_ir"}


def recompute(arguments: Namespace) -> None:
    if not MIN_RATE_HZ <= arguments.rate <= MAX_RATE_HZ:
        raise UserError(f"--rate must be {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {arguments.rate:g}")
    table = open_table(arguments, _LAYOUT)
    names = next(each for each in _SOURCES if set(each) <= set(table.names))
    signals = {name: table.numbers(name) for name in names}
    has_light = "red" in signals
    if has_light and "pleth" in table.names:
        note("red and ir are used, and pleth is not")
    if arguments.curve and not has_light:
        note(f"there is no SpO2: it needs the columns red and ir, and {names[0]} alone is read")
    curve = (arguments.curve or ()) if has_light else ()
    meter = PulseMeter(arguments.rate, curve, arguments.averaging or Recompute().averaging_s)
    windows = dict(_measure(meter, signals))
    if arguments.plot:
        from gateway.cli._recompute_plot_ppg import draw

        draw(arguments.plot, table.source, signals, meter, windows)
    print_lines(
        (_line(start_s, values, has_light, bool(curve)) for start_s, values in windows.items()),
        [meter.pleth_method, meter.light_method] if has_light else [meter.pleth_method],
    )


def _measure(
    meter: PulseMeter, signals: Mapping[str, Numbers]
) -> Iterator[tuple[int, PulseValues]]:
    (length,) = set(map(len, signals.values()))
    for start_s in count(0, WINDOW_S):
        first = round(start_s * meter.rate_hz)
        end = first + meter.window_samples
        if first and end > length:
            return
        window = {_WAVEFORMS[name]: samples[first:end] for name, samples in signals.items()}
        yield start_s, meter.measure(start_s + WINDOW_S, window)


def _line(start_s: int, values: PulseValues, has_light: bool, has_curve: bool) -> dict[str, object]:
    verdict = values.verdict
    line: dict[str, object] = {
        "start_s": start_s,
        "pulse_rate": rounded(verdict.pulse_rate, 2) if verdict.adequate else None,
        "quality": rounded(verdict.quality, 4),
        "adequate": bool(verdict.adequate),
        "reason": verdict.reason,
        "irregular": bool(verdict.irregular),
    }
    if has_light:
        line["ratio"] = rounded(values.ratio, 4)
        line["perfusion_index"] = rounded(values.perfusion_index, 3)
    if has_curve:
        line["spo2"] = rounded(values.spo2, 2)
    if has_curve and values.ratio is not None and values.spo2 is None:
        line["reason"] = verdict.reason or "outside_curve"
    return line
