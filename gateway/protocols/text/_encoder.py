"""A simulated device that writes whatever its layout describes."""

import math
from datetime import timedelta

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._facts import FACT_TYPES, Form
from gateway.model._metrics import BLOOD_PRESSURES
from gateway.protocols._base import Scene
from gateway.protocols.text._layout import Column, Format, Layout, Role
from gateway.protocols.text._signals import CUFF_CYCLE_S, Signals
from gateway.protocols.text._times import write_clock

_SPOT_PERIOD_S = 15.0
_DEFAULT_RATE_HZ = 10.0
_RESTING_UMOL_L = 50.0
_NEAREST = {"sensor_off": Effect.VOID, "motion": Effect.DOUBT}
_TYPICAL = {"hemoglobin_index": 12.5, "signal_quality": 95.0, "ratio": 0.52}


class TextEncoder:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._period_s = layout.period_s or _SPOT_PERIOD_S
        default_hz = _DEFAULT_RATE_HZ if layout.rate_key else 1 / self._period_s
        self._rate_hz = layout.rate_hz or default_hz
        self._separator = layout.separator or (" " if layout.format is Format.PAIRS else ",")
        if layout.decimal == self._separator:
            self._separator = ";"
        distances = [each.light.distance_mm for each in layout.columns if each.light]
        self._signals = Signals(self._rate_hz, min(filter(None, distances), default=30) / 10)
        self._places = _places(layout)
        least = 2 if layout.legend else layout.field_count  # a row 1, 2 is no lone sample
        self._width = max(least, max(self._places.values()) + 1)
        self._calls = self._rows = 0
        self._results: dict[Column, tuple[float, float | None]] = {}

    def __call__(self, scene: Scene) -> bytes:
        # A line end first, which shows that the first line is whole.
        lines = [] if self._calls else ["", *self._head(scene)]
        self._calls += 1
        first = self._rows
        while self._rows < self._calls * self._period_s * self._rate_hz - 1e-6:
            self._signals.step(scene)
            offset_s = (self._rows - first) / self._rate_hz
            cells = {each: self._cell(each, scene, offset_s) for each in self._layout.columns}
            lines.append(self._layout.prefix + self._line(cells))
            self._rows += 1
        return "".join(f"{line}\r\n" for line in lines).encode(self._layout.encoding, "replace")

    def _head(self, scene: Scene) -> list[str]:
        layout = self._layout
        lines = [f"{each.preamble}: {self._fact(each, scene)}" for each in layout.preamble_facts]
        if layout.rate_key:
            lines.append(f"{layout.rate_key}: {self._rate_hz} Hz")
        if layout.format is not Format.TABLE:
            return lines
        names = {each: each.name.replace("*", "") for each in layout.columns if each.name}
        if not layout.legend:
            return [*lines, self._line(names, "unused")]
        listed = [self._joined([f"{self._places[each] + 1}", name]) for each, name in names.items()]
        numbers = [f"{at + 1}" for at in range(self._width)]
        return [*lines, layout.legend, *listed, self._joined(numbers)]

    def _line(self, cells: dict[Column, str], filler: str = "0") -> str:
        layout = self._layout
        if layout.format is Format.PAIRS:
            pairs = {each.name: text for each, text in cells.items()}
            return self._separator.join(f"{k}{layout.assign}{text}" for k, text in pairs.items())
        texts = {self._places[column]: text for column, text in cells.items()}
        return self._joined([texts.get(at, filler) for at in range(self._width)])

    def _joined(self, cells: list[str]) -> str:
        spaced = self._separator == " "
        return self._separator.join(
            f'"{cell}"' if self._separator in cell or (spaced and not cell) else cell
            for cell in cells
        )

    def _cell(self, column: Column, scene: Scene, offset_s: float) -> str:
        elapsed_s = self._rows / self._rate_hz
        match column.role:
            case Role.METRIC:
                return self._number(column, self._metric(column, scene, elapsed_s), 2)
            case Role.WAVEFORM:
                sample = self._signals.sample(column, scene, elapsed_s)
                return self._number(column, sample, column.decimals or 0)
            case Role.FACT:
                return self._fact(column, scene)
            case Role.BITS:
                active = _active(column, scene)
                word = sum(mask for mask, name in column.bits.items() if name in active)
                return f"{word:02X}" if column.base == 16 else str(word)
            case Role.WORDS:
                wanted = _active(column, scene) or [""]
                return next((k.upper() for k, name in column.words.items() if name in wanted), "")
            case Role.ELAPSED:
                return self._number(column, elapsed_s, 4)
            case Role.SAMPLE:
                low, high = column.bounds or (0, math.inf)
                return self._number(column, low + self._rows % (high - low + 1), 0)
            case Role.CLOCK:
                return write_clock(scene.clock + timedelta(seconds=offset_s), column.clock[0])
        return ""

    def _metric(self, column: Column, scene: Scene, elapsed_s: float) -> float | None:
        values, metric = scene.values, column.target
        if metric == "cuff_pressure":
            return round(self._signals.cuff_mmhg(scene, elapsed_s))
        number = values.get(f"{metric}/{column.channel}", values.get(metric))
        if number is None and values:
            number = _TYPICAL.get(metric)
        if metric in BLOOD_PRESSURES and self._layout.period_s:  # a stream repeats its result
            cycle = elapsed_s // CUFF_CYCLE_S
            if column not in self._results or self._results[column][0] != cycle:
                self._results[column] = (cycle, number)
            return self._results[column][1]
        return number + _RESTING_UMOL_L if column.relative and number is not None else number

    def _fact(self, column: Column, scene: Scene) -> str:
        if FACT_TYPES[column.target].form is Form.NUMBER:
            return self._number(column, 50 if column.target.endswith("_low") else 100, 0)
        identity = {"serial_number": "010d", "system_id": "016X"}.get(column.target)
        return format(scene.serial_number, identity) if identity else "simulated"

    def _number(self, column: Column, number: float | None, decimals: int) -> str:
        if number is None:
            return column.missing[0] if column.missing else ""
        raw = (number - column.offset) / column.scale
        if column.base == 16:
            return f"{max(0, round(raw)):X}"
        if column.scale != 1:  # a device that scales down does so to send whole numbers
            wider = decimals + math.ceil(math.log10(abs(column.scale)))
            decimals = wider if abs(column.scale) > 1 else 0
        text = f"{raw:z.{decimals}f}"
        text = text.rstrip("0").rstrip(".") if decimals else text
        return text.replace(".", self._layout.decimal or ".")


def _places(layout: Layout) -> dict[Column, int]:
    places = {each: each.index for each in layout.columns if each.index is not None}
    by_name: dict[str, int] = {}
    for column in layout.columns:
        if column not in places:
            free = min(set(range(len(places) + 1)) - {*places.values()})
            places[column] = by_name.setdefault(column.name, free)
    return places


def _active(column: Column, scene: Scene) -> list[str]:
    """The scene's conditions, each as the nearest that the column has."""
    known = [name for name in (*column.bits.values(), *column.words.values()) if name]
    active = []
    for name, channel in sorted(scene.status, key=str):
        if channel in (None, column.channel):
            alike = [each for each in known if CONDITIONS[each].effect is _NEAREST.get(name)]
            active += [name] if name in known else alike[:1]
    return active
