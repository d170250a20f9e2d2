"""The tests by name: their columns, their blank tables, and which of them a table is for."""

from collections.abc import Callable, Set

import numpy as np

from gateway.lab._sheet import Sheet
from gateway.lab._templates import Template
from gateway.lab.bench._findings import Bench, Finding
from gateway.lab.bench._pressures import CUFF
from gateway.lab.bench._times import TIME
from gateway.lab.bench.nibp._comparison import (
    DEVICE,
    DIRECTION,
    FALLING,
    REFERENCE,
    RISING,
    read_comparison,
)
from gateway.lab.bench.nibp._cycle import cycle
from gateway.lab.bench.nibp._flow import deflation, inflation, release
from gateway.lab.bench.nibp._holds import DURATION, END, START, listed_holds
from gateway.lab.bench.nibp._leak import system_leak, valve_leak
from gateway.lab.bench.nibp._setup import TEST_LEVELS_MMHG, Setup
from gateway.lab.bench.nibp._transducer import dynamic, repeatability, transducer
from gateway.lab.report._words import Phrase
from gateway.tables._layout import Layout

_TESTS: dict[str, tuple[Callable[[Sheet, Setup], Finding], Phrase]] = {
    "transducer": (transducer, Phrase("transducer error", "压力传感器准确性")),
    "dynamic": (dynamic, Phrase("dynamic transducer error", "压力传感器动态准确性")),
    "repeatability": (repeatability, Phrase("repeatability", "可重复性")),
    "leak": (system_leak, Phrase("system leak", "系统漏气")),
    "valve-leak": (valve_leak, Phrase("valve leak", "气阀漏气")),
    "deflation": (deflation, Phrase("deflation rate", "放气率")),
    "release": (release, Phrase("rapid release", "快速泄气")),
    "inflation": (inflation, Phrase("inflation", "充气源")),
    "cycle": (cycle, Phrase("peak pressure and time inflated", "最大袖带压与充气时间")),
}
BENCH = Bench(
    kind="bench nibp",
    title=Phrase("NIBP bench tests", "无创自动测量血压计台架试验报告"),
    basis=Phrase("YY 0670-2008, clauses 4 and 5", "依据 YY 0670-2008 第 4、5 章"),
    tests={name: title for name, (_, title) in _TESTS.items()},
    instrument=Phrase("Reference gauge and vessel", "基准压力计及容器"),
    scope=Phrase(
        "Marking, range, resolution, life, cuffs and clinical accuracy are not judged here.",
        "标识、量程、分辨率、寿命、袖带及临床准确性不在本报告的判定范围内。",
    ),
)
_SYSTEM_HOLD_S = 60


def _is_comparison(names: Set[str]) -> bool:
    return bool(REFERENCE.among(names)) and any(r.among(names) for r in (DEVICE, RISING, FALLING))


def _is_holds(names: Set[str]) -> bool:
    return all(role.among(names) for role in (START, END, DURATION))


_ROLES = (TIME, CUFF, REFERENCE, DEVICE, RISING, FALLING, DIRECTION, START, END, DURATION)


def layout(setup: Setup) -> Layout:
    return Layout(
        [each.column for each in _ROLES],
        lambda names: _is_comparison(names) or _is_holds(names) or bool(CUFF.among(names)),
        "cuff_mmhg; or reference and device; or start, end and duration_s",
    )


def judge(test: str, sheet: Sheet, setup: Setup) -> Finding:
    return _TESTS[test][0](sheet, setup)


def evident_test(sheet: Sheet, setup: Setup) -> str:
    names = set(sheet.table.names)
    if _is_comparison(names):
        levels = read_comparison(sheet, setup).levels
        repeats = len(levels) > 2 * len(np.unique(levels))  # more than once up and once down
        at_levels = np.isin(levels, TEST_LEVELS_MMHG).all()
        return "repeatability" if repeats and at_levels else "transducer"
    if _is_holds(names):
        holds, _ = listed_holds(sheet, setup)
        is_valve = len(holds) > 1 and all(each.held_s < _SYSTEM_HOLD_S for each in holds)
        return "valve-leak" if is_valve else "leak"
    return "cycle"


def template(test: str | None, setup: Setup) -> Template:
    unit, factor = ("kpa", 7.5) if setup.unit == "kpa" else ("mmhg", 1)

    def rows(levels: list[float], *more: str | float) -> Template:
        return [
            (round(level / factor, 2) if factor > 1 else round(level), *more) for level in levels
        ]

    top, holds = setup.top_mmhg, (f"start_{unit}", f"end_{unit}", "duration_s")
    match test:
        case None | "transducer":
            headings = [f"{each}_{unit}" for each in ("reference", "rising", "falling")]
            return [headings, *rows([*range(0, int(top), 30), top])]
        case "repeatability":
            runs = [f"reading_{number}" for number in range(1, 11)]
            return [(f"reference_{unit}", *runs), *rows([*reversed(setup.levels_mmhg)])]
        case "dynamic":
            return [("t_s", f"reference_{unit}", f"device_{unit}")]
        case "leak":
            return [holds, *rows([top], "", _SYSTEM_HOLD_S)]
        case "valve-leak":
            return [holds, *rows([*setup.levels_mmhg], "", 10)]
        case _:
            return [("t_s", f"cuff_{unit}")]
