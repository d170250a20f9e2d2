"""A scene as a simulated cuff would meet it."""

from gateway.protocols._base import Scene

_FAILURES = ("cuff_loose", "cuff_leak", "cuff_overpressure", "motion", "measurement_failed")


def failure_in(scene: Scene) -> str | None:
    """The condition that spoils a measurement, if any."""
    if scene.has("sensor_off"):
        return "cuff_loose"
    return next(filter(scene.has, _FAILURES), None)


def cuff_pressures(scene: Scene) -> list[int]:
    """Up past systolic, then down past diastolic, in mmHg."""
    top, bottom = scene.whole("nibp_systolic", 120) + 40, scene.whole("nibp_diastolic", 80) * 3 // 4
    return [top // 2, top, (2 * top + bottom) // 3, (top + 2 * bottom) // 3, bottom]
