"""The state of one device: reports and the passing of time in, groups of events out."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gateway.core._ages import STORED, UNKNOWN_AGE, Ages, hold_for
from gateway.core._alarms import Alarms
from gateway.core._announcer import Announcer
from gateway.core._blocks import Block, BlockBuilder, waveform_of
from gateway.core._cuff_watch import CuffWatch
from gateway.core._fact_book import FactBook
from gateway.core._freshness import Freshness, expected_series
from gateway.core._grouping import Binder, Grouper, Moment
from gateway.core._judging import is_result, judge
from gateway.core._records import Records
from gateway.core._steady import Steady
from gateway.core.checks._base import Derived
from gateway.core.checks._suite import Suite
from gateway.model._device import DeviceSpec
from gateway.model._events import Group, LinkChange, Quality, Reading
from gateway.model._facts import FACT_TYPES, FactKey, FactValue, Origin
from gateway.model._metrics import METRICS, WAVEFORMS, Module
from gateway.model._reports import (
    Age,
    Clock,
    Damage,
    Discarded,
    Facts,
    Frame,
    Report,
    Samples,
    Status,
    Trace,
)
from gateway.model._resume import Resume
from gateway.model._time import Instant

# How long the sets wait after connecting for a first frame to complete them.
_ANNOUNCE_WITHIN_S = 5.0
# Looking up an enum's member costs as much as a call.
_NIBP, _LIVE, _STORED_AGE, _EXPORTED = Module.NIBP, Age.LIVE, Age.STORED, Age.EXPORTED
_UPDATE_PERIOD, _DERIVED = ("data_update_period", None), Origin.DERIVED
_NO_LOSS = (Damage.HISTORY, Damage.UNSUPPORTED)


def _identification(frame: Frame) -> dict[FactKey, FactValue]:
    return {k: v for k, v in frame.facts.items() if FACT_TYPES[k[0]].set == "identification"}


def _held(groups: list[Group], hold: str | None) -> list[Group]:
    return [replace(each, patient=None, hold=hold) for each in groups] if hold else groups


class DeviceCore:
    def __init__(
        self, spec: DeviceSpec, now: Instant, resume: Resume, binder: Binder | None = None
    ) -> None:
        self._spec = spec
        self._flags = ("demo",) if spec.source.demo else ()
        self.facts = FactBook(spec)
        self._grouper = Grouper(spec, resume, binder)
        self._grouper.binding = self._grouper.binder(now.wall_ms)
        self._ages = Ages(resume.last_result)
        self.records = Records(resume.fingerprints)
        self._builders: dict[Trace, BlockBuilder] = {}
        self._link_up: bool | None = None
        self._has_live_result = False
        self._steady: Steady | None = None
        self._now = now
        self._has_frames = not spec.gives.isdisjoint(METRICS)
        alarms = Alarms(self._grouper, resume.open_alarms)
        was_wrong = ("wrong_device", None) in alarms.open
        self._grouper.wrong_device = bool(spec.expected_serial) and was_wrong
        self._announcer = Announcer(self._grouper, self.facts, alarms)
        resumed = self._announcer.resumed
        self._cuff = CuffWatch(spec, self.facts, (name for name, _ in resumed))
        self._checks = Suite(spec, self.facts)
        stale = {channel for name, channel in resumed if name == "not_current"}
        expected = expected_series(spec) if stale or not spec.intermittent else []
        self.freshness = Freshness(expected, now.monotonic_s, stale)

    @property
    def deadline_s(self) -> float:
        """`tick` has nothing to do until the monotonic clock passes this."""
        deadline_s, sets_s = self.freshness.deadline_s, self._announcer.sets_wait_until_s
        return deadline_s if sets_s is None else min(deadline_s, sets_s)

    @property
    def idle_until_s(self) -> float:
        """No later than `deadline_s`, and quicker to find."""
        return -math.inf if self._announcer.sets_wait_until_s else self.freshness.safe_until_s

    @property
    def may_be_absent(self) -> bool:
        """A spot-check device is off between measurements. One that has streamed is missed."""
        return self._spec.intermittent and not self.freshness.is_watching

    def follow_patient(self, now: Instant) -> list[Group]:
        """To be called before any input, where the patient can change."""
        before, binding = self._grouper.binding, self._grouper.binder(now.wall_ms)
        if binding is before:
            return []
        self._grouper.binding = binding
        if binding.subject == before.subject:
            return []
        # No block, window or baseline may mix two people's signals.
        groups = self.close_waveforms()
        self._checks = Suite(self._spec, self.facts)
        if binding.patient and self._link_up:
            self.facts.announce_afresh()
        return groups + self._consequences(self._moment(now))

    def link_up(self, now: Instant, buffered: bool = False) -> list[Group]:
        self._ages.connected(now, buffered)
        self._link_up, self._has_live_result = True, False
        self._checks.restart()
        self.facts.forget()
        self.facts.announce_afresh()
        if self._spec.period_s or self._spec.intermittent:
            self._announcer.sets_wait_until_s = now.monotonic_s + _ANNOUNCE_WITHIN_S
        moment = self._moment(now)
        return [self._grouper.group(moment, [LinkChange(True)]), *self._consequences(moment)]

    def link_down(self, now: Instant, reason: str) -> list[Group]:
        if self._link_up is False:
            return []
        groups = self.end_stream()
        self._link_up = False
        self._announcer.sets_wait_until_s = self.freshness.period_s = None
        self.freshness.interrupt()
        if not self.may_be_absent:
            self.facts.forget()
        moment = self._moment(now)
        groups.append(self._grouper.group(moment, [LinkChange(False, reason)]))
        return groups + self._consequences(moment)

    def say_goodbye(self, now: Instant) -> list[Group]:
        return [self._grouper.group(self._moment(now), [LinkChange(False, "no longer configured")])]

    def tick(self, now: Instant) -> list[Group]:
        sets_s = self._announcer.sets_wait_until_s
        are_sets_due = sets_s is not None and now.monotonic_s > sets_s
        if not (are_sets_due or self.freshness.is_overdue(now.monotonic_s)):
            return []
        if are_sets_due:
            self._announcer.sets_wait_until_s = None
        expired = self.freshness.expire(now.monotonic_s)
        groups = self._consequences(self._moment(now))
        for module in self._spec.source.modules:
            flags = (*self._flags, "not_current")
            gone = [
                Reading(metric, None, Quality.INVALID, flags, 0, channel)
                for owner, metric, channel in expired
                if owner is module
            ]
            for readings in self._checks.by_origin(gone):
                # The gateway's own word on this patient, whatever device is on the link.
                group = self._grouper.group(Moment(now, module), readings)
                binding = self._grouper.binding
                group.patient, group.conflict = binding.patient, bool(binding.rivals)
                groups.append(replace(group, hold=None, pinned=False))
        return groups

    def handle(self, report: Report, now: Instant, superseded: bool = False) -> list[Group]:
        """`superseded`: a later frame came in the same read as this one."""
        self._now = now
        if isinstance(report, Frame):
            return self._frame(report, now, superseded)
        if isinstance(report, Samples):
            if (
                self._has_frames
                and not self._spec.expected_serial
                and report.trace.metric != "cuff"
            ):
                return self._samples(report, now)
            return self._watch_samples(report, now) + self._samples(report, now)
        if isinstance(report, Facts):
            system_id = self.facts.text("system_id")
            self.facts.learn(report.facts)
            if system_id not in (None, self.facts.text("system_id")):
                self._ages.forget_clock()
            self._grouper.identify(self.facts, measuring=False)
            return self._consequences(self._moment(now))
        if isinstance(report, Clock):
            self._ages.clock_read(report.device_time, now)
        if not isinstance(report, Discarded) or report.reason in _NO_LOSS:
            return []
        groups = self.close_waveforms()
        self._checks.interrupt()
        return groups

    def close_waveforms(self) -> list[Group]:
        builders, self._builders = self._builders.values(), {}
        return self._waveforms([block for builder in builders for block in builder.close()])

    def end_stream(self) -> list[Group]:
        """Nothing more will come for now, so whatever can be computed is."""
        return self.close_waveforms() + self._derived(self._checks.finish())

    def _moment(self, now: Instant) -> Moment:
        return Moment(now, self._spec.source.modules[0])

    def _frame(self, frame: Frame, now: Instant, superseded: bool) -> list[Group]:
        measured, age = self._ages.place(frame, now, superseded)
        if (
            (steady := self._steady)
            and not age
            and steady.is_repeated_by(frame, self.facts.version)
            and not self.freshness.stale_channels
            and self._checks.let_pass(frame.module, steady.readings, now)
        ):
            return self._again(frame, steady.readings, now)
        self._steady = None
        return self._new_frame(frame, now, measured, age)

    def _again(self, frame: Frame, readings: tuple[Reading, ...], now: Instant) -> list[Group]:
        if self.freshness.renew(now.monotonic_s):
            self.facts.learn({_UPDATE_PERIOD: self.freshness.period_s}, _DERIVED)
        moment = Moment(now, frame.module, frame.device_time)
        groups = self._consequences(moment, readings)
        groups.append(self._grouper.group(moment, readings, False, frame))
        return groups

    def _new_frame(
        self, frame: Frame, now: Instant, measured: Instant, age: str | None
    ) -> list[Group]:
        # History may be another patient's, and says nothing of the device's state now.
        history = age if age in (STORED, UNKNOWN_AGE) else None
        self.facts.learn(_identification(frame) if history else frame.facts)
        self._grouper.identify(self.facts, measuring=True)
        facts_version = self.facts.version
        wrong = "wrong_device" if self._grouper.wrong_device else None
        hold = history and hold_for(frame.age, history, self._spec.released)
        has_result, is_cuff = is_result(frame), frame.module is _NIBP
        if age == UNKNOWN_AGE and not hold and has_result and self._ages.was_published(frame):
            return []
        if (fingerprints := self.records.admit(frame, held=bool(hold or wrong))) is None:
            return []
        if has_result:
            self._has_live_result = age is None
        marks = (age, wrong, STORED if frame.age is _STORED_AGE else None)
        flags = (*self._flags, *filter(None, marks)) if any(marks) else self._flags
        readings = judge(frame, self._spec, flags)
        moment = Moment(measured, frame.module, frame.device_time)
        streams = self._spec.period_s or is_cuff  # the cuff's pressure does
        urgent = bool(history or frame.spot or has_result or not streams)
        for reading in () if history else readings:
            reading.limits = self.facts.limits(reading.metric, reading.channel)
        derived: list[Derived] = []
        groups = self._consequences(self._moment(now)) if history else []
        # An export is one recording, in order, as a device's memory is not.
        if frame.age is _EXPORTED and frame.module is Module.NIRS:
            derived = self._checks.readings(frame.module, readings, measured)
        elif not age:
            self._announcer.sets_wait_until_s = None
            self._announcer.status[frame.module] = frame.status
            if is_cuff:
                self._cuff.frame(frame, now.monotonic_s)
            elif frame.spot and self._spec.intermittent and not wrong:
                self.freshness.forget_stream(frame.module)
            # Another device's numbers do not keep this patient's current.
            if not (urgent or wrong or is_cuff):
                urgent = self.freshness.observe(frame.module, readings, now.monotonic_s)
                self.facts.learn({_UPDATE_PERIOD: self.freshness.period_s}, _DERIVED)
            derived = [] if wrong else self._checks.readings(frame.module, readings, now)
            groups = self._consequences(moment, readings)
            if (
                not (urgent or wrong or is_cuff or fingerprints or groups)
                and frame.age is _LIVE
                and self.freshness.can_renew
                and self._checks.let_pass(frame.module, readings, now)
            ):
                self._steady = Steady(frame, readings, facts_version)
        if not readings:
            return groups
        group = self._grouper.group(moment, readings, urgent, frame)
        group.fingerprints = fingerprints
        if not (derived or hold):
            return [*groups, group]
        return groups + _held([group, *self._derived(derived, history)], hold)

    def _watch_samples(self, samples: Samples, now: Instant) -> list[Group]:
        """The alarms and sets that samples call for, where no frame may follow to bring them."""
        breaches = self._cuff.breaches
        if self._spec.expected_serial:
            self._grouper.identify(self.facts, measuring=True)
        self._cuff.samples(samples, now.monotonic_s)
        if not self._has_frames:
            self._announcer.sets_wait_until_s = None
        elif breaches == self._cuff.breaches:
            return []
        return self._consequences(Moment(now, WAVEFORMS[samples.trace.metric].module))

    def _samples(self, samples: Samples, now: Instant) -> list[Group]:
        trace = samples.trace
        if trace.rate_hz:
            if not (builder := self._builders.get(trace)):
                builder = BlockBuilder(trace, trace.rate_hz, self._flags, self._spec.first_block_s)
                self._builders[trace] = builder
            blocks = builder.add(samples, now.wall_ms)
            return self._waveforms(blocks) if blocks else []
        # An envelope is as old as the result that it belongs to.
        live = samples.age is Age.LIVE and self._has_live_result
        flags = self._flags if live else (*self._flags, UNKNOWN_AGE)
        waveform = waveform_of(trace, samples.counts, samples.conditions, flags)
        groups = self._waveforms([(now.wall_ms, waveform)], None if live else UNKNOWN_AGE)
        return _held(
            groups, None if live else hold_for(Age.UNKNOWN, UNKNOWN_AGE, self._spec.released)
        )

    def _waveforms(self, blocks: list[Block], age: str | None = None) -> list[Group]:
        groups = []
        for start_ms, waveform in blocks:
            module = WAVEFORMS[waveform.trace.metric].module
            groups.append(self._grouper.group(Moment(Instant(start_ms, 0), module), [waveform]))
            if self._grouper.wrong_device:
                continue
            if results := self._checks.waveform(start_ms, waveform, self._now):
                groups += self._derived(results, age)
        return groups

    def _derived(self, results: list[Derived], age: str | None = None) -> list[Group]:
        groups = []
        for result in results:
            urgent = bool(age) or result.module is Module.NIBP
            if age:
                result.flag(age)
            if result.stands_alone and not urgent and self._spec.period_s:
                now_s = self._now.monotonic_s
                if urgent := self.freshness.observe(result.module, result.readings, now_s, False):
                    groups += self._consequences(Moment(self._now, result.module))
            moment = Moment(Instant(result.time_ms, 0), result.module)
            groups.append(self._grouper.group(moment, result.readings, urgent))
        return groups

    def _consequences(self, moment: Moment, readings: Sequence[Reading] = ()) -> list[Group]:
        findings: list[Status] = []
        if self.freshness.stale_channels or self._cuff.breaches:
            findings += [("not_current", channel) for channel in self.freshness.stale_channels]
            findings += [(name, None) for name in self._cuff.breaches]
        if self._link_up is False and not self.may_be_absent:
            findings.append(("link_lost", None))
        if self._grouper.wrong_device:
            findings.append(("wrong_device", None))
        if self._grouper.binding.rivals:
            findings.append(("patient_conflict", None))
        return self._announcer.update(findings, moment, readings)
