"""A running device as the overview shows it."""

from collections.abc import Iterable
from typing import Any, cast

from gateway.core._freshness import CURRENT_FOR_S
from gateway.core.census._census import Census
from gateway.model._conditions import CONDITIONS
from gateway.model._events import Alarm, Group, LinkChange, Quality, Waveform
from gateway.model._facts import FACT_TYPES, SETS
from gateway.model._metrics import METRICS, Module
from gateway.model._time import Instant, iso_time
from gateway.service._patient_reports import association
from gateway.service._station import Station
from gateway.service.overview import _shapes as shapes
from gateway.service.overview._latest import Seen, reading_of

DEVICES_PER_TURN = 100  # of the event loop, which the data path shares

_PLETH_HZ = 25
_PLETH_GAP_MS = 500
_METRIC_ORDER = {name: number for number, name in enumerate(METRICS)}


def open_alarms(alarms: Iterable[Alarm]) -> list[shapes.OpenAlarm]:
    return [
        {
            "id": alarm.alarm_id,
            "condition": alarm.condition,
            "text": CONDITIONS[alarm.condition].label,
            "category": CONDITIONS[alarm.condition].category,
            "priority": alarm.priority,
            "channel": alarm.channel,
            "started": iso_time(alarm.started_ms),
        }
        for alarm in alarms
    ]


class DeviceView:
    def __init__(self, station: Station, census: Census, now: Instant) -> None:
        self._station = station
        self._latest = station.latest
        self._census = census
        self._now = now
        timeline = census.post(station.device.id, station.device.spec.source.bed).timeline
        self._since_ms = timeline.since_ms(now.wall_ms) or 0
        self.has_conflict = bool(timeline.at(now.wall_ms).rivals)

    def brief(self) -> shapes.BriefDevice:
        """It is the same for as long as nothing happens but new values."""
        station, device = self._station, self._station.device
        return {
            "id": device.id,
            "profile": device.spec.source.profile,
            "description": device.profile.description,
            "bed": device.spec.source.bed,
            "state": self.state(),
            "association": association(self._census, device, self._now.wall_ms),
            "diagnosis": station.diagnosis(self._now),
            "alarms": open_alarms(self._latest.alarms.values()),
        }

    def whole(self, started_s: float) -> shapes.Device:
        return {
            **self.brief(),
            "link": self.link(),
            "values": self.values(),
            "pleth": self._pleth(),
            "as_of": round(self._now.monotonic_s - started_s, 3),
        }

    def values(self) -> list[shapes.Value]:
        return sorted(
            map(self._value, self._seen()),
            key=lambda v: (v["origin"] != "device", _METRIC_ORDER[v["metric"]], v["channel"] or ""),
        )

    def state(self) -> shapes.DeviceWord:
        conditions = {alarm.condition for alarm in self._latest.alarms.values()}
        main = [
            (reading, seen)
            for seen in self._seen()
            if METRICS[(reading := reading_of(seen)).metric].expires
            and self._is_continuous(seen)
            and not (reading.derivation and reading.derivation.supplementary)
        ]
        link = self._link_change()
        if link and not link.up and not self._station.may_be_absent:
            return "disconnected"
        if "not_current" in conditions or any(self._is_old(seen) for _, seen in main):
            return "not_current"
        if "wrong_device" in conditions or any(r.quality is not Quality.GOOD for r, _ in main):
            return "inadequate"
        if main:
            return "good"
        return "waiting" if self._station.is_streaming or not link else "resting"

    def link(self) -> shapes.LinkHealth:
        station, change = self._station, self._link_change()
        return {
            "address": station.device.table.link,
            "state": "opening" if not change else "up" if change.up else "down",
            "reason": station.down_reason,
            "since": iso_time(self._latest.link.time_ms) if self._latest.link else None,
            "diagnosis": station.diagnosis(self._now),
            "received_bytes": station.received_bytes,
            "discarded_bytes": station.damage.total,
            "update_period": station.update_period_s,
        }

    def sets(self) -> shapes.Sets:
        sets: dict[str, Any] = {"parameters": self.values()}
        for name in SETS:
            sets[name] = [
                {
                    "name": fact.name,
                    "label": FACT_TYPES[fact.name].label,
                    "channel": fact.channel,
                    "value": fact.value,
                    "unit": FACT_TYPES[fact.name].unit,
                    "origin": fact.origin,
                }
                for fact in self._station.fact_set(name).facts
            ]
        return cast(shapes.Sets, sets)

    def _link_change(self) -> LinkChange | None:
        return cast(LinkChange, self._latest.link.events[0]) if self._latest.link else None

    def _is_this_patients(self, group: Group) -> bool:
        """The last patient's blood pressure must not stand beside the next one's name."""
        return group.time_ms >= self._since_ms

    def _seen(self) -> list[Seen]:
        return [each for each in self._latest.values.values() if self._is_this_patients(each[0])]

    def _is_continuous(self, seen: Seen) -> bool:
        if seen[0].module is Module.NIBP:
            return reading_of(seen).metric == "cuff_pressure"
        return self._station.is_streaming

    def _is_old(self, seen: Seen) -> bool:
        if "not_current" in reading_of(seen).flags:
            return True
        return self._is_continuous(seen) and self._now.monotonic_s - seen[2] > CURRENT_FOR_S

    def _number_age_s(self, seen: Seen) -> float | None:
        reading = reading_of(seen)
        key = (seen[0].module, reading.metric, reading.channel, reading.origin)
        last = self._latest.last_numbers.get(key) if reading.value is None else seen
        if not last or not self._is_this_patients(last[0]):
            return None
        return round(self._now.monotonic_s - last[2], 2)

    def _value(self, seen: Seen) -> shapes.Value:
        group, index, seen_s = seen
        reading, is_old = reading_of(seen), self._is_old(seen)
        placement, how = group.source.placement(reading.channel), reading.derivation
        return {
            "id": group.event_id(index),
            "group": group.id,
            "time": iso_time(group.time_ms),
            "age": round(self._now.monotonic_s - seen_s, 2),
            "number_age": self._number_age_s(seen),
            "module": group.module,
            "metric": reading.metric,
            "label": METRICS[reading.metric].label,
            "channel": reading.channel,
            "site": placement.label if placement else None,
            "origin": reading.origin,
            "method": how.method if how else None,
            "supplementary": bool(how and how.supplementary),
            "value": None if is_old else reading.value,
            "text": "" if is_old else reading.text,
            "unit": METRICS[reading.metric].unit,
            "quality": Quality.INVALID if is_old else reading.quality,
            "flags": sorted({*reading.flags, "not_current"} if is_old else reading.flags),
            "continuous": self._is_continuous(seen),
            "current": not is_old,
        }

    def _pleth(self) -> shapes.Pleth | None:
        blocks = [each for each in self._latest.pleth if self._is_this_patients(each[0])]
        if not blocks or (age_s := self._now.monotonic_s - blocks[-1][2]) > CURRENT_FOR_S:
            return None
        last = cast(Waveform, blocks[-1][0].events[0])
        trace, samples, end_ms = last.trace, list[float | None](), 0
        for group, _, _ in blocks:
            if (block := cast(Waveform, group.events[0])).trace == trace:
                if abs(group.time_ms - end_ms) > _PLETH_GAP_MS:
                    samples.clear()
                samples += block.samples
                end_ms = group.time_ms + block.duration_ms
        rate_hz = trace.rate_hz or _PLETH_HZ
        step = max(1, round(rate_hz / _PLETH_HZ))
        thinned = samples[(len(samples) - 1) % step :: step]
        numbers = [each for each in thinned if each is not None] or [0]
        low, high = (trace.low, trace.high) if trace.normalized else (min(numbers), max(numbers))
        scale = 100 / (high - low or 1)
        return {
            "sample_rate": rate_hz / step,
            "samples": [None if s is None else round((s - low) * scale) for s in thinned],
            "quality": last.quality,
            "age": round(age_s, 2),
        }
