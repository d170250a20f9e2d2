"""Whether the work followed JJF 72. These checks judge the calibration, not the oximeter."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from gateway.lab._limits import at_most
from gateway.lab.calibration._calibration import ADVISED_MONTHS, Calibration, months_after
from gateway.lab.calibration._points import Point
from gateway.lab.calibration._quantities import PULSE_RATE, QUANTITIES, SPO2, Quantity
from gateway.lab.calibration._settings import Settings
from gateway.lab.report._parts import Check, Result
from gateway.lab.report._words import Phrase, Text

_PULSE_POINTS = 5
_WIDEST_STEP = 64  # /min. "Evenly" has no figure: this is 1.5 times the step of five even points
_LISTED = 12

_SPO2_POINTS = Phrase(
    "SpO2 at 100, 95, 90, 80 and 70 %", "脉搏血氧饱和度测量点为 100%、95%、90%、80%、70%"
)
_PULSE_SPREAD = Phrase(
    "Five pulse rates, spread over 30 to 200 /min",
    "脉搏频率在（30～200）次/min 内均匀选取 5 点",
)
_READINGS = Phrase("{title}: {count} readings a point", "{title}每点测量 {count} 次")
_MISSING = Phrase("none at {sets}", "缺少 {sets}")
_FEWER = Phrase("fewer at {sets}", "以下测量点次数不足：{sets}")
_AT_LEAST = Phrase("at least {count}", "至少 {count} 次")
_NO_POINTS = Phrase("no points", "无测量点")
_STEP = Phrase("{sets}; the widest step is {step:g} /min", "{sets}；最大间隔为 {step:g} 次/min")
_TOLERANCE = {
    SPO2: Phrase(
        "Simulator within ±1 % from 70 to 100 % SpO2",
        "模拟仪血氧饱和度最大允许误差在 70%～100% 内不超过 ±1%",
    ),
    PULSE_RATE: Phrase(
        "Simulator's pulse rate within ±(1 % + 1 /min)",
        "模拟仪脉搏频率最大允许误差不超过 ±（示值的 1% + 1）次/min",
    ),
}
_WIDER = Phrase("wider at {sets}", "以下测量点超出：{sets}")
_UP_TO = Phrase("up to ±{amount}", "最大为 ±{amount}")
_VALID_UNTIL = Phrase("valid until {day}", "有效期至 {day}")


def procedure_checks(calibration: Calibration) -> list[Check]:
    return [
        _spo2_points(calibration.of[SPO2]),
        _readings(SPO2, calibration.of[SPO2]),
        _pulse_points(calibration.of[PULSE_RATE]),
        _readings(PULSE_RATE, calibration.of[PULSE_RATE]),
        *_conditions(calibration.settings),
        *(_tolerance(each, calibration) for each in QUANTITIES),
        *_records(calibration),
    ]


def listed_sets(sets: Sequence[float]) -> str:
    distinct = [*dict.fromkeys(sets)]
    more = ", ..." if len(distinct) > _LISTED else ""
    return ", ".join(f"{each:g}" for each in distinct[:_LISTED]) + more


def _check(name: str, title: Text, clause: str, met: bool | None, evidence: Text) -> Check:
    return Check(
        name, title, clause, Result.NOT_PROVIDED if met is None else Result.of(met), evidence
    )


def _spo2_points(points: Sequence[Point]) -> Check:
    sets = [each.set for each in points]
    missing = [each for each in SPO2.sets if each not in sets]
    evidence = _MISSING.format(sets=listed_sets(missing)) if missing else listed_sets(sets)
    return _check("spo2_points", _SPO2_POINTS, SPO2.clause, not missing, evidence)


def _pulse_points(points: Sequence[Point]) -> Check:
    sets = sorted({each.set for each in points})
    low, high = PULSE_RATE.least_range
    step = max(b - a for a, b in pairwise([low, *(s for s in sets if low < s < high), high]))
    met = len(sets) >= _PULSE_POINTS and step <= _WIDEST_STEP
    evidence = _STEP.format(sets=listed_sets(sets), step=step) if sets else _NO_POINTS
    return _check("pulse_rate_points", _PULSE_SPREAD, PULSE_RATE.clause, met, evidence)


def _readings(quantity: Quantity, points: Sequence[Point]) -> Check:
    name = f"{quantity.name}_readings"
    title = _READINGS.format(title=quantity.title, count=quantity.readings)
    if not points:
        return _check(name, title, quantity.clause, None, _NO_POINTS)
    if short := [each.set for each in points if len(each.readings) < quantity.readings]:
        return _check(name, title, quantity.clause, False, _FEWER.format(sets=listed_sets(short)))
    fewest = min(len(each.readings) for each in points)
    return _check(name, title, quantity.clause, True, _AT_LEAST.format(count=fewest))


def _conditions(settings: Settings) -> Iterator[Check]:
    room = settings.conditions
    for name, title, clause, value, low, high, unit in (
        (
            "temperature",
            Phrase("Room at 10 to 40 °C", "环境温度（10～40）℃"),
            "6.1.1",
            room.temperature_c,
            10,
            40,
            "°C",
        ),
        (
            "humidity",
            Phrase("Relative humidity up to 85 %", "相对湿度不大于 85%"),
            "6.1.2",
            room.humidity_percent,
            0,
            85,
            "%",
        ),
        (
            "supply_voltage",
            Phrase("Supply at 220 ± 22 V", "电源电压（220±22）V"),
            "6.1.3",
            room.supply_v,
            198,
            242,
            "V",
        ),
        (
            "supply_frequency",
            Phrase("Supply at 50 ± 1 Hz", "电源频率（50±1）Hz"),
            "6.1.3",
            room.supply_hz,
            49,
            51,
            "Hz",
        ),
    ):
        if value is None:
            yield _check(name, title, clause, None, "")
        else:
            yield _check(name, title, clause, low <= value <= high, f"{value:g} {unit}")


def _tolerance(quantity: Quantity, calibration: Calibration) -> Check:
    """Against table 1."""
    name, title = f"{quantity.name}_tolerance", _TOLERANCE[quantity]
    points = [each for each in calibration.of[quantity] if each.within_reference is not None]
    if not points or not calibration.settings.of(quantity).tolerance_is_given:
        return _check(name, title, "6.2", None, "")
    share = 0 if quantity is SPO2 else 0.01
    if wider := [each.set for each in points if not at_most(each.tolerance, 1 + share * each.set)]:
        return _check(name, title, "6.2", False, _WIDER.format(sets=listed_sets(wider)))
    widest = quantity.amount(max(each.tolerance for each in points))
    return _check(name, title, "6.2", True, _UP_TO.format(amount=widest))


def _records(calibration: Calibration) -> Iterator[Check]:
    settings, due = calibration.settings, calibration.due
    simulator, day = settings.simulator, settings.certificate.date
    until = simulator.valid_until
    valid = day <= until if day and until else None
    traced = simulator.traceable_to and simulator.certificate
    yield _check(
        "traceability",
        Phrase("Simulator traceable, and valid on the day", "模拟仪经溯源且在有效期内"),
        "8.2 i",
        None if valid and not traced else valid,
        _VALID_UNTIL.format(day=until) if until else "",
    )
    title = Phrase("R curve selected", "已选择 R 值模拟曲线")
    yield _check(
        "r_curve", title, "7.2.2.2", bool(simulator.r_curve) or None, simulator.r_curve or ""
    )
    title = Phrase("Appearance and function inspected", "已做外观及功能正常性检查")
    yield _check("inspection", title, "7.2.1", settings.device.in_order is not None or None, "")
    yield _check(
        "interval",
        Phrase("Due again within 12 months (advised)", "复校时间间隔不超过 12 个月（建议）"),
        "9",
        due <= months_after(day, ADVISED_MONTHS) if day and due else None,
        str(due or ""),
    )
