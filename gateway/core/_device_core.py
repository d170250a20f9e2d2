"""The state of one device: reports and the passing of time in, groups of events out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from gateway.core._ages import DELAYED, STORED, UNKNOWN_AGE, Ages
from gateway.core._blocks import Block, BlockBuilder
from gateway.core._fact_book import FactBook
from gateway.core._freshness import Freshness, Series
from gateway.core._judging import judge
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS
from gateway.model._device import DeviceSpec
from gateway.model._events import (
    Alarm,
    Event,
    Group,
    LinkChange,
    Measured,
    Quality,
    Reading,
    event_id,
)
from gateway.model._facts import Origin
from gateway.model._metrics import Module
from gateway.model._patients import Patient
from gateway.model._reports import Facts, Frame, Report, Samples, Status
from gateway.model._resume import Resume
from gateway.model._time import Instant

# How long the sets wait after connecting for a first frame to complete them.
_ANNOUNCE_WITHIN_S = 5.0


def _expected_series(spec: DeviceSpec) -> list[Series]:
    """The values whose absence is an alarm, even if the device never speaks."""
    source = spec.source
    series: list[Series] = []
    if spec.period_s and Module.OXIMETER in source.modules:
        series += [(Module.OXIMETER, metric, None) for metric in ("spo2", "pulse_rate")]
    if spec.period_s and Module.NIRS in source.modules:
        channels = [placement.channel for placement in source.placements] or [None]
        series += [(Module.NIRS, "rso2", channel) for channel in channels]
    return series


def _status_order(status: Status) -> tuple[str, str]:
    return status[0], status[1] or ""


@dataclass(frozen=True, slots=True)
class _Moment:
    """What the groups made from one input share."""

    now: Instant
    module: Module
    device_time: datetime | None = None


class DeviceCore:
    def __init__(self, spec: DeviceSpec, now: Instant, resume: Resume) -> None:
        self._spec = spec
        self._source = spec.source
        self._stream = resume.stream
        self._sequence = resume.next_sequence
        self._flags = ("demo",) if spec.source.demo else ()
        self._facts = FactBook(spec)
        self._builders: dict[str, BlockBuilder] = {}
        self._link_up: bool | None = None
        self._announce_at_s: float | None = None
        self._ages = Ages(resume.last_result)
        self._open: dict[Status, Group] = {
            (alarm.condition, alarm.channel): group
            for group in resume.open_alarms
            if isinstance(alarm := group.events[0], Alarm)
        }
        self._wrong_device = bool(spec.expected_serial) and ("wrong_device", None) in self._open
        # Only the device can end its own alarms, so they outlast a lost link and a restart.
        kept = {key for key, start in self._open.items() if self._same_subject(start)}
        self._status = frozenset(key for key in kept if key[0] not in GATEWAY_CONDITIONS)
        stale = {channel for name, channel in kept if name == "not_current"}
        self._freshness = Freshness(_expected_series(spec), now.monotonic_s, stale)

    @property
    def deadline_s(self) -> float:
        """`tick` has nothing to do until the monotonic clock passes this."""
        deadline_s = self._freshness.deadline_s
        return deadline_s if self._announce_at_s is None else min(deadline_s, self._announce_at_s)

    @property
    def _patient(self) -> Patient | None:
        return None if self._wrong_device else self._spec.patient

    def link_up(self, now: Instant, buffered: bool = False) -> list[Group]:
        self._ages.connected(now, buffered)
        self._link_up = True
        self._facts.announce_afresh()
        if self._spec.period_s:
            self._announce_at_s = now.monotonic_s + _ANNOUNCE_WITHIN_S
        moment = self._moment(now)
        return [self._group(moment, [LinkChange(True)]), *self._consequences(moment)]

    def link_down(self, now: Instant, reason: str) -> list[Group]:
        if self._link_up is False:
            return []
        groups = self.close_waveforms()
        self._link_up = False
        self._announce_at_s = self._freshness.period_s = None
        self._freshness.interrupt()
        self._facts.forget()
        moment = self._moment(now)
        groups.append(self._group(moment, [LinkChange(False, reason)]))
        return groups + self._consequences(moment)

    def tick(self, now: Instant) -> list[Group]:
        if now.monotonic_s <= self.deadline_s:
            return []
        if self._announce_at_s is not None and now.monotonic_s > self._announce_at_s:
            self._announce_at_s = None
        expired = self._freshness.expire(now.monotonic_s)
        groups = self._consequences(self._moment(now))
        for module in self._source.modules:
            readings = [
                Reading(metric, None, Quality.INVALID, (*self._flags, "not_current"), 0, channel)
                for owner, metric, channel in expired
                if owner is module
            ]
            if readings:
                # The gateway's own word on this patient, whatever device is on the link.
                group = self._group(_Moment(now, module), readings)
                groups.append(replace(group, patient=self._spec.patient, hold=None))
        return groups

    def handle(self, report: Report, now: Instant, superseded: bool = False) -> list[Group]:
        """`superseded`: a later frame came in the same read as this one."""
        if isinstance(report, Frame):
            return self._frame(report, now, superseded)
        if isinstance(report, Samples):
            metric = report.trace.metric
            if metric not in self._builders:
                self._builders[metric] = BlockBuilder(report.trace, self._flags)
            return self._waveforms(self._builders[metric].add(report, now.wall_ms))
        if isinstance(report, Facts):
            self._facts.learn(report.facts)
            self._identify()
            return self._consequences(self._moment(now))
        return self.close_waveforms()

    def close_waveforms(self) -> list[Group]:
        return self._waveforms([b for builder in self._builders.values() for b in builder.close()])

    def _moment(self, now: Instant) -> _Moment:
        return _Moment(now, self._source.modules[0])

    def _frame(self, frame: Frame, now: Instant, superseded: bool) -> list[Group]:
        measured, age = self._ages.place(frame, now, superseded)
        moment = _Moment(measured, frame.module, frame.device_time)
        if age in (STORED, UNKNOWN_AGE):
            # It may be another patient's, and says nothing of the device's state now.
            readings = judge(frame, self._spec, (*self._flags, age))
            return [replace(self._group(moment, readings, True, frame), patient=None, hold=age)]

        self._facts.learn(frame.facts)
        self._identify()
        marks = (age, "wrong_device" if self._wrong_device else None)
        readings = judge(frame, self._spec, (*self._flags, *filter(None, marks)))
        for reading in readings:
            reading.limits = self._facts.limits(reading.metric, reading.channel)
        urgent = not self._spec.period_s or frame.module is Module.NIBP
        groups = []
        if age != DELAYED:
            self._announce_at_s = None
            self._status = frame.status
            # Another device's numbers do not keep this patient's current.
            if not urgent and not self._wrong_device:
                urgent = self._freshness.observe(frame.module, readings, now.monotonic_s)
                period_s = self._freshness.period_s
                self._facts.learn({("data_update_period", None): period_s}, Origin.DERIVED)
            groups = self._consequences(moment, readings)
        return [*groups, self._group(moment, readings, urgent, frame)] if readings else groups

    def _identify(self) -> None:
        serial = self._facts.text("serial_number")
        if self._spec.expected_serial:
            self._wrong_device = serial != self._spec.expected_serial
        source = self._source
        identity = (self._facts.text("manufacturer"), self._facts.text("model"), serial)
        if identity != (source.manufacturer, source.model, source.serial_number):
            self._source = replace(
                source, manufacturer=identity[0], model=identity[1], serial_number=serial
            )

    def _consequences(self, moment: _Moment, readings: Sequence[Reading] = ()) -> list[Group]:
        """The set changes, then the alarm starts and ends, that the present state calls for."""
        active = {key for key in self._status if CONDITIONS[key[0]].priority}
        active.update(("not_current", channel) for channel in self._freshness.stale_channels)
        if self._link_up is False:
            active.add(("link_lost", None))
        if self._wrong_device:
            active.add(("wrong_device", None))
        technical = {name for name, _ in active if not CONDITIONS[name].metric}
        origin = Origin.DERIVED if technical & GATEWAY_CONDITIONS else Origin.DEVICE
        self._facts.learn({("technical_alarms", None): tuple(sorted(technical))}, origin)

        groups = []
        if self._announce_at_s is None and (changes := self._facts.take_changes()):
            groups.append(self._group(moment, changes))
        for key in sorted(self._open, key=_status_order):
            if key not in active or not self._same_subject(self._open[key]):
                groups.append(self._end_alarm(key, moment, readings))
        for key in sorted(active - self._open.keys(), key=_status_order):
            groups.append(self._start_alarm(key, moment, readings))
        return groups

    def _same_subject(self, start: Group) -> bool:
        return start.patient == self._patient and start.source.bed == self._source.bed

    def _start_alarm(self, key: Status, moment: _Moment, readings: Sequence[Reading]) -> Group:
        name, channel = key
        priority = CONDITIONS[name].priority
        assert priority
        alarm = Alarm(
            name,
            True,
            event_id(self._stream, self._sequence),
            moment.now.wall_ms,
            priority,
            channel,
            self._facts.text("alarm_inactivation"),
            _reading_for(key, readings),
        )
        self._open[key] = self._group(moment, [alarm])
        return self._open[key]

    def _end_alarm(self, key: Status, moment: _Moment, readings: Sequence[Reading]) -> Group:
        start = self._open.pop(key)
        alarm = start.events[0]
        assert isinstance(alarm, Alarm)
        # An alarm ends for the patient and bed it started for, without the next one's numbers.
        reading = _reading_for(key, readings) if self._same_subject(start) else None
        inactivation = self._facts.text("alarm_inactivation")
        end = replace(
            alarm, active=False, inactivation=inactivation, reading=reading, onset=alarm.reading
        )
        group = self._group(moment, [end])
        return replace(group, source=start.source, patient=start.patient, module=start.module)

    def _waveforms(self, blocks: list[Block]) -> list[Group]:
        return [
            self._group(_Moment(Instant(start_ms, 0), Module.OXIMETER), [waveform])
            for start_ms, waveform in blocks
        ]

    def _group(
        self,
        moment: _Moment,
        events: Sequence[Event],
        urgent: bool = True,
        frame: Frame | None = None,
    ) -> Group:
        group = Group(
            self._source,
            self._stream,
            self._sequence,
            moment.now.wall_ms,
            moment.module,
            tuple(events),
            self._patient,
            moment.device_time.isoformat() if moment.device_time else None,
            urgent,
            "wrong_device" if self._wrong_device and isinstance(events[0], Measured) else None,
            (*frame.unmapped, *frame.extras) if frame else (),
        )
        self._sequence += len(events)
        return group


def _reading_for(key: Status, readings: Sequence[Reading]) -> Reading | None:
    series = (CONDITIONS[key[0]].metric, key[1])
    return next((each for each in readings if (each.metric, each.channel) == series), None)
