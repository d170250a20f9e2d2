"""A table of the monitor's readings beside a reference gauge's, in any of its shapes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gateway.lab._sheet import Sheet
from gateway.lab.bench._pressures import Scale, pressure_role, read_pressures
from gateway.lab.bench._roles import Role, side_by_side
from gateway.lab.bench.nibp._setup import NEAR_LEVEL_MMHG, TEST_LEVELS_MMHG, Setup
from gateway.tables._table import Numbers
from gateway.tables._units import plain

_UP = "rising|up|increasing|ascending|inflation|升压|上升|上行程|正行程|充气"
_DOWN = "falling|down|decreasing|descending|deflation|降压|下降|下行程|反行程|放气"
REFERENCE = pressure_role(
    "reference",
    "(ref|reference|set|applied|nominal|standard)(_pressure)?|(标准|基准|参考|设定)(压力)?值?",
)
DEVICE = pressure_role(
    "device",
    "(device|measured|displayed|indicated)(_pressure|_reading)?|reading|run|dut|示值|读数|测量值|显示值",
    numbered=True,
)
RISING = pressure_role("rising", f"({_UP})(示值)?", numbered=True)
FALLING = pressure_role("falling", f"({_DOWN})(示值)?", numbered=True)
DIRECTION = Role("direction", "方向|行程")

_SIGNS = {**dict.fromkeys([*_UP.split("|"), "↑"], 1), **dict.fromkeys([*_DOWN.split("|"), "↓"], -1)}
_TURN_MMHG = 5  # a smaller move back is the reference wavering


@dataclass(frozen=True)
class Comparison:
    """One entry for each reading."""

    reference: Numbers
    reading: Numbers
    falling: NDArray[np.bool_]
    index: NDArray[np.intp]  # of its row in the table
    scale: Scale

    @cached_property
    def errors(self) -> Numbers:
        return self.reading - self.reference

    @cached_property
    def levels(self) -> Numbers:
        """The standard's level that a reading was taken at, or else its own to 1 mmHg."""
        levels = np.round(self.reference)
        for each in TEST_LEVELS_MMHG:
            levels[np.abs(self.reference - each) < NEAR_LEVEL_MMHG] = each
        return levels


def read_comparison(sheet: Sheet, setup: Setup) -> Comparison:
    rising, falling = RISING.filled(sheet), FALLING.filled(sheet)
    names = [REFERENCE.need(sheet), *(rising + falling or DEVICE.need_all(sheet))]
    (reference, *columns), scale = read_pressures(sheet, names, setup.unit, required=1)
    readings = side_by_side(sheet, columns)
    sheet.require()
    index, column = np.nonzero(np.isfinite(readings) & sheet.kept[:, None])
    is_falling = column >= len(rising) if rising + falling else _falling(sheet, reference)[index]
    return Comparison(reference[index], readings[index, column], is_falling, index, scale)


def _falling(sheet: Sheet, reference: Numbers) -> NDArray[np.bool_]:
    if not (name := DIRECTION.find(sheet)):
        return _falling_by_order(reference)
    signs, sign = [], 0
    for index, text in enumerate(sheet.texts(name, required=False)):
        sign = _SIGNS.get(plain(text), 0) if text else sign  # a merged cell fills only its first
        if not sign and sheet.kept[index]:
            raise sheet.table.error(index, name, "write rising or falling")
        signs.append(sign)
    return np.array(signs) < 0


def _falling_by_order(reference: Numbers) -> NDArray[np.bool_]:
    """The first rows go the way of the first move, and a turning point the way it was reached."""
    known = reference[np.isfinite(reference)]
    moves = known[np.abs(known - known[0]) >= _TURN_MMHG] - known[0]
    sign, furthest = (-1 if moves.size and moves[0] < 0 else 1), float(known[0])
    falling = []
    for value in reference.tolist():
        onward = sign * (value - furthest)
        if onward <= -_TURN_MMHG:
            sign, furthest = -sign, value
        elif onward > 0:
            furthest = value
        falling.append(sign < 0)
    return np.array(falling)
