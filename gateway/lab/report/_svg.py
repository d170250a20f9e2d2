"""A plot as inline SVG. Its words stay text, so the reader's own fonts draw Chinese."""

from html import escape

import numpy as np

from gateway.lab.report import _marks
from gateway.lab.report._axis import Axis
from gateway.lab.report._figures import Band, Plot, Rule, Series
from gateway.lab.report._words import Language, Text, spoken

_WIDTH, _HEIGHT = 680, 330
_LEFT, _TOP, _BOTTOM = 58, 20, 286
_RIGHT, _RIGHT_BESIDE_LABELS = 668, 566
_LINE_PX = 12


class Drawing:
    def __init__(self, plot: Plot, language: Language) -> None:
        self._plot = plot
        self._language = language
        rules = [each for each in plot.rules if np.isfinite(each.at)]
        self._levels = sorted((each for each in rules if each.axis == "y"), key=lambda r: -r.at)
        self._uprights = sorted((each for each in rules if each.axis == "x"), key=lambda r: r.at)
        self._right = _RIGHT_BESIDE_LABELS if any(r.label for r in self._levels) else _RIGHT
        across = [each.x for each in plot.series] + [each.at for each in self._uprights]
        up = [each.y for each in plot.series] + [each.at for each in self._levels]
        across += [(each.start, each.end) for each in plot.bands]
        for each in plot.series:
            if each.style == "bars":
                across += [np.add(each.x, side * _spacing(each) / 2) for side in (-1, 1)]
                up.append(0)
        self._x = Axis([*across, plot.x_shows], _LEFT, self._right)
        self._y = Axis([*up, plot.y_shows], _BOTTOM, _TOP)

    def svg(self) -> str:
        plot = self._plot
        parts = [
            *map(self._band, plot.bands),
            *self._frame(),
            *(self._series(each, index) for index, each in enumerate(plot.series)),
            *self._level_rules(),
            *(self._upright(each, index) for index, each in enumerate(self._uprights)),
        ]
        label = escape(spoken(plot.caption, self._language))
        size = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
        return f'<svg class="plot" {size} role="img" aria-label="{label}">{"".join(parts)}</svg>'

    def legend(self) -> list[tuple[str, Text]]:
        """A sample of each labelled series, as an SVG of its own."""
        ends, level = np.array([2.0, 24.0]), np.array([6.0, 6.0])
        entries = []
        for index, each in enumerate(self._plot.series):
            if each.label is None:
                continue
            sample = {
                "line": _marks.line(ends, level, index),
                "points": _marks.points(np.array([13.0]), level[:1], index),
                "bars": _marks.bars(np.array([13.0]), np.ones(1), 11, 14, index),
            }[each.style]
            entries.append((f'<svg viewBox="0 0 26 12">{sample}</svg>', each.label))
        return entries

    def _frame(self) -> list[str]:
        parts = []
        for at, label in self._x.ticks():
            parts.append(f'<path class="grid" d="M{at},{_TOP}V{_BOTTOM}"/>')
            parts.append(self._text(at, _BOTTOM + 15, label))
        for at, label in self._y.ticks():
            parts.append(f'<path class="grid" d="M{_LEFT},{at}H{self._right}"/>')
            parts.append(self._text(_LEFT - 6, at + 4, label, "end"))
        upright = self._text(-(_TOP + _BOTTOM) / 2, 13, self._plot.y_label)
        return [
            *parts,
            f'<path class="frame" d="M{_LEFT},{_TOP}H{self._right}V{_BOTTOM}H{_LEFT}z"/>',
            self._text((_LEFT + self._right) / 2, _HEIGHT - 8, self._plot.x_label),
            f'<g transform="rotate(-90)">{upright}</g>',
        ]

    def _series(self, series: Series, index: int) -> str:
        x, y = self._x.places(series.x), self._y.places(series.y)
        if series.style == "bars":
            width_px = 0.9 * (self._x.place(_spacing(series)) - self._x.place(0))
            return _marks.bars(x, y, self._y.place(0), width_px, index)
        return (_marks.line if series.style == "line" else _marks.points)(x, y, index)

    def _band(self, band: Band) -> str:
        start, end = self._x.place(band.start), self._x.place(band.end)
        shade = f'<path class="band" d="M{start},{_TOP}H{end}V{_BOTTOM}H{start}z"/>'
        return shade + self._text((start + end) / 2, _TOP - 6, band.label)

    def _level_rules(self) -> list[str]:
        parts = []
        free_px = 0.0  # labels of close rules are stacked
        for rule in self._levels:
            at = self._y.place(rule.at)
            parts.append(_rule(rule, f"M{_LEFT},{at}H{self._right}"))
            if rule.label:
                free_px = max(at + 4, free_px + _LINE_PX)
                parts.append(self._text(self._right + 5, free_px, rule.label, "start"))
        return parts

    def _upright(self, rule: Rule, index: int) -> str:
        at = self._x.place(rule.at)
        side, anchor = (4, "start") if at < self._right - 110 else (-4, "end")
        label = self._text(at + side, _TOP + _LINE_PX * (1 + index % 4), rule.label, anchor)
        return _rule(rule, f"M{at},{_TOP}V{_BOTTOM}") + label

    def _text(self, x: float, y: float, text: Text, anchor: str = "middle") -> str:
        words = escape(spoken(text, self._language))
        return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{words}</text>'


def _rule(rule: Rule, path: str) -> str:
    return f'<path class="rule{" dashed" * rule.dashed}" d="{path}"/>'


def _spacing(series: Series) -> float:
    steps = np.diff(np.unique(np.asarray(series.x, dtype=np.float64)))
    return float(min(steps[np.isfinite(steps)], default=1.0))
