"""A frame's numbers to readings: ranges, consistency, and the device's status joined on."""

from collections.abc import Iterable

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._device import DeviceSpec
from gateway.model._events import Quality, Reading
from gateway.model._metrics import BLOOD_PRESSURES, METRICS, Module, Range
from gateway.model._reports import Frame, Value


def signal_verdict(conditions: Iterable[str]) -> tuple[Quality, set[str]]:
    """The quality that the device's conditions leave a signal with, and the flags that say why."""
    flags = {name for name in conditions if CONDITIONS[name].effect is not Effect.NONE}
    effects = {CONDITIONS[name].effect for name in flags} - {Effect.NOTE}
    if not effects:
        return Quality.GOOD, flags
    quality = Quality.INVALID if Effect.VOID in effects else Quality.QUESTIONABLE
    return quality, flags | {"signal_inadequate"}


def invalidate(reading: Reading, flag: str) -> None:
    reading.value = None
    reading.quality = Quality.INVALID
    reading.flags = tuple(sorted({*reading.flags, flag} - {"outside_declared_range"}))


def judge(frame: Frame, spec: DeviceSpec, flags: Iterable[str] = ()) -> list[Reading]:
    """One reading for each value of the frame, each with `flags` added."""
    common = {*flags, "unmapped_status"} if frame.unmapped else {*flags}
    readings = [_judge_value(value, frame, spec, common) for value in frame.values]
    if frame.module is Module.NIBP and not _pressures_in_order(readings):
        for reading in readings:
            if reading.metric in BLOOD_PRESSURES:
                invalidate(reading, "inconsistent_pressures")
    return readings


def is_result(frame: Frame) -> bool:
    """Whether it is the outcome of an NIBP measurement, not the cuff's pressure on the way."""
    return any(value.metric in BLOOD_PRESSURES for value in frame.values)


def _within(number: float, bounds: Range | None) -> bool:
    return bounds is None or bounds[0] <= number <= bounds[1]


def _judge_value(value: Value, frame: Frame, spec: DeviceSpec, common: set[str]) -> Reading:
    conditions = [name for name, channel in frame.status if channel in (None, value.channel)]
    conditions += value.conditions
    quality, flags = signal_verdict(conditions)
    flags |= common
    if any(CONDITIONS[name].metric == value.metric for name in conditions):
        flags.add("in_alarm")
    if value.beyond_limit:
        flags.add("limit_violation")

    number, metric = value.number, METRICS[value.metric]
    if number is None or quality is Quality.INVALID:
        if quality is not Quality.INVALID:
            flags.add("no_value")
        if metric.expires:
            flags.add("signal_inadequate")
        quality = Quality.INVALID
    elif not _within(number, metric.possible):
        quality = Quality.INVALID
        flags.add("impossible_value")
    elif not _within(number, spec.displayed.get(value.metric)):
        quality = Quality.INVALID
        flags.add("outside_displayed_range")
    elif not _within(number, spec.declared.get(value.metric)):
        flags.add("outside_declared_range")
    return Reading(
        value.metric,
        None if quality is Quality.INVALID else number,
        quality,
        tuple(sorted(flags)),
        value.decimals,
        value.channel,
    )


def _pressures_in_order(readings: list[Reading]) -> bool:
    """Systolic > mean > diastolic, among those present. Makers order the fields differently."""
    by_metric = {reading.metric: reading.value for reading in readings}
    present = [
        pressure
        for metric in ("nibp_systolic", "nibp_mean", "nibp_diastolic")
        if (pressure := by_metric.get(metric)) is not None
    ]
    return present == sorted(set(present), reverse=True)
