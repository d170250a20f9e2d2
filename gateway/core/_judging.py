"""A frame's numbers to readings: ranges, consistency, and the device's status joined on."""

from collections.abc import Iterable
from functools import lru_cache
from operator import attrgetter

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._device import DeviceSpec
from gateway.model._events import Quality, Reading
from gateway.model._metrics import BLOOD_PRESSURES, METRICS, Module
from gateway.model._reports import Frame, Status, Value

_PRESSURES = frozenset(BLOOD_PRESSURES)
_metric_of = attrgetter("metric")


@lru_cache(maxsize=1024)
def signal_verdict(conditions: frozenset[str]) -> tuple[Quality, frozenset[str]]:
    """The quality that the device's conditions leave a signal with, and the flags that say why."""
    flags = frozenset(name for name in conditions if CONDITIONS[name].effect is not Effect.NONE)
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
    common = (*flags, "unmapped_status") if frame.unmapped else tuple(flags)
    readings = [_judge_value(value, frame.status, spec, common) for value in frame.values]
    if frame.module is Module.NIBP and not _pressures_in_order(readings):
        for reading in readings:
            if reading.metric in BLOOD_PRESSURES:
                invalidate(reading, "inconsistent_pressures")
    return readings


def is_result(frame: Frame) -> bool:
    """Whether it is the outcome of an NIBP measurement, not the cuff's pressure on the way."""
    return not _PRESSURES.isdisjoint(map(_metric_of, frame.values))


def _judge_value(
    value: Value, status: frozenset[Status], spec: DeviceSpec, common: tuple[str, ...]
) -> Reading:
    number, metric = value.number, value.metric
    fault = "no_value" if number is None else _range_fault(number, metric, spec)
    quality, flags, has_number = _verdict(
        metric, value.channel, status, value.conditions, value.beyond_limit, fault, common
    )
    number = number if has_number else None
    return Reading(metric, number, quality, flags, value.decimals, value.channel)


def _range_fault(number: float, metric: str, spec: DeviceSpec) -> str | None:
    low, high = METRICS[metric].possible
    if not low <= number <= high:
        return "impossible_value"
    if (bounds := spec.displayed.get(metric)) and not bounds[0] <= number <= bounds[1]:
        return "outside_displayed_range"
    if (bounds := spec.declared.get(metric)) and not bounds[0] <= number <= bounds[1]:
        return "outside_declared_range"
    return None


@lru_cache(maxsize=4096)
def _verdict(
    metric: str,
    channel: str | None,
    status: frozenset[Status],
    own_conditions: frozenset[str],
    beyond_limit: bool,
    fault: str | None,
    common: tuple[str, ...],
) -> tuple[Quality, tuple[str, ...], bool]:
    """A value's quality and flags, and whether it keeps its number."""
    conditions = own_conditions | {name for name, where in status if where in (None, channel)}
    quality, reasons = signal_verdict(conditions)
    flags = {*reasons, *common}
    if any(CONDITIONS[name].metric == metric for name in conditions):
        flags.add("in_alarm")
    if beyond_limit:
        flags.add("limit_violation")
    if (fault == "no_value" or quality is Quality.INVALID) and METRICS[metric].expires:
        flags.add("signal_inadequate")
    if fault and quality is not Quality.INVALID:
        flags.add(fault)
        quality = quality if fault == "outside_declared_range" else Quality.INVALID
    return quality, tuple(sorted(flags)), quality is not Quality.INVALID


def _pressures_in_order(readings: list[Reading]) -> bool:
    """Systolic > mean > diastolic, among those present. Makers order the fields differently."""
    by_metric = {reading.metric: reading.value for reading in readings}
    present = [
        pressure
        for metric in ("nibp_systolic", "nibp_mean", "nibp_diastolic")
        if (pressure := by_metric.get(metric)) is not None
    ]
    return present == sorted(set(present), reverse=True)
