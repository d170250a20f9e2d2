"""The tests by name: their columns, their blank tables, and which of them a table is for."""

from collections.abc import Callable, Set

from gateway.lab._sheet import Sheet
from gateway.lab._templates import Template
from gateway.lab.bench._findings import Bench, Finding
from gateway.lab.bench._pressures import CUFF
from gateway.lab.bench._times import TIME
from gateway.lab.bench.nirs._occlusion import occlusion
from gateway.lab.bench.nirs._phantom import REFERENCE, phantom
from gateway.lab.bench.nirs._phantom_conditions import CONDITIONS
from gateway.lab.bench.nirs._setup import QUANTITIES, RSO2, Setup
from gateway.lab.bench.nirs._simulator import QUANTITY, READING, SET, simulator
from gateway.lab.report._words import Phrase
from gateway.tables._layout import Layout

_TESTS: dict[str, tuple[Callable[[Sheet, Setup], Finding], Phrase]] = {
    "simulator": (simulator, Phrase("simulator points", "模拟器测量")),
    "phantom": (phantom, Phrase("blood phantom", "组织血红蛋白模型去饱和测量")),
    "occlusion": (occlusion, Phrase("forearm occlusion", "前臂阻断实验")),
}
BENCH = Bench(
    kind="bench nirs",
    title=Phrase("NIRS oximeter bench tests", "近红外脑组织血氧监测仪参数测试报告"),
    basis=Phrase("T/ZMDS 10011-2021, clauses 4 and 5", "依据 T/ZMDS 10011-2021 第 4、5 章"),
    tests={name: title for name, (_, title) in _TESTS.items()},
    instrument=Phrase("Probe, simulator or reference", "探头、模拟器或参考设备"),
    scope=Phrase(
        "The standard sets no acceptance limits. Any limit on accuracy here is the maker's.",
        "标准未规定合格限值。本报告中的准确度限值均为制造商的声称值。",
    ),
)


def _test_for(names: Set[str]) -> str | None:
    if all(role.among(names) for role in (QUANTITY, SET, READING)):
        return "simulator"
    if REFERENCE.among(names) and (RSO2.role.among(names) or READING.among(names)):
        return "phantom"
    return "occlusion" if RSO2.role.among(names) else None


_ROLES = (TIME, CUFF, QUANTITY, SET, READING, REFERENCE, *CONDITIONS, *(q.role for q in QUANTITIES))


def layout(setup: Setup) -> Layout:
    def suffices(names: Set[str]) -> bool:
        # A simulator's row of data names the saturation too, so that alone makes no header.
        test = _test_for(names)
        return bool(setup.rate_hz or TIME.among(names) if test == "occlusion" else test)

    needs = "quantity, set and reading; or reference and rso2; or rso2 with t_s or --rate"
    return Layout([each.column for each in _ROLES], suffices, needs)


def judge(test: str, sheet: Sheet, setup: Setup) -> Finding:
    return _TESTS[test][0](sheet, setup)


def evident_test(sheet: Sheet, setup: Setup) -> str:
    return _test_for(set(sheet.table.names)) or "occlusion"


def template(test: str | None, setup: Setup) -> Template:
    match test:
        case "phantom":
            return [("thb_um", "reference", "rso2", "temperature_c", "scattering_per_cm", "ph")]
        case "occlusion":
            return [("t_s", "rso2", "delta_hbo2", "delta_hb", "delta_thb", "thi", "cuff_mmhg")]
        case _:
            points = [(each.name, point) for each in QUANTITIES for point in each.points]
            return [("quantity", "set", "reading"), *points]
