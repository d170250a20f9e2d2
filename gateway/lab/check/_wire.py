"""Evidence from a device's own bytes: its decoder's reports, before the gateway judges them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from gateway.config._captures import Capture
from gateway.config._devices import Device
from gateway.config._profiles import Profiles
from gateway.core._device_core import DeviceCore
from gateway.diagnosis._fits import is_loss
from gateway.diagnosis._stand_in import device_from
from gateway.lab.check._evidence import (
    INADEQUATE,
    NOT_NEW,
    VITALS,
    Alert,
    Evidence,
    Format,
    Sample,
    Stated,
)
from gateway.lab.check._faults import Place, Rule, quoted
from gateway.lab.check._measurements import DEMO
from gateway.lab.check._sets import SAMPLES
from gateway.lab.check._terms import judge_size
from gateway.lab.report._words import Phrase
from gateway.links._link import Port
from gateway.model._conditions import CONDITIONS
from gateway.model._events import Group
from gateway.model._facts import FactKey, FactValue, Origin
from gateway.model._metrics import Module
from gateway.model._reports import Age, Facts, Frame, Report, Samples
from gateway.service._offline import Playback
from gateway.service._replay import Replay

_GLITCH_BYTES = 64  # more loss than this between two frames could hide an indication
_LONGEST_CLOCK_GAP_S = 300.0  # beyond it, a capture was more likely paused or the clock set
_MOSTLY_LOST = Phrase(
    "most bytes are not those of {value}; `vitalgate probe` tells why",
    "大部分字节不符合 {value} 的协议；`vitalgate probe` 可查明原因",
)
_NOMINAL = Phrase(
    "The capture holds no times, so it is timed by the protocol's nominal rate and shows no "
    "silence. `vitalgate record` keeps the times.",
    "该捕获文件不含时间信息，只能按协议的标称速率计时，无法反映静默。"
    "`vitalgate record` 可保留时间。",
)
_DAMAGE = Phrase(
    "{count:,} bytes could not be decoded, and were not judged.",
    "有 {count:,} 字节无法解码，未参与判定。",
)


class Wire:
    def __init__(self, evidence: Evidence, device: Device) -> None:
        evidence.formats.add(Format.WIRE)
        evidence.profile = device.spec.source.profile
        evidence.wire_has = frozenset(device.profile.wire.gives)
        for (name, _), fact in device.spec.facts.items():
            evidence.discounted[name] = fact.origin or Origin.PROFILE
        self._evidence = evidence
        self._unit = evidence.unit(device.id)
        self._spec = device.spec
        self._stretch = self._lost = self._lost_since_frame = 0
        self._active: frozenset[str] = frozenset()
        self._has_clock = False

    def take(self, report: Report, at_s: float) -> None:
        evidence = self._evidence
        if isinstance(report, Frame):
            self._frame(report, at_s)
        elif isinstance(report, Facts):
            self._facts(report.facts, Place(0, "", at_s), at_s)
        elif isinstance(report, Samples):
            # Whether it is normalized is the decoder's knowledge, and not on the wire.
            has_samples = any(each is not None for each in report.counts)
            evidence.show(report.trace.metric, Place(0, "", at_s), SAMPLES if has_samples else None)
        elif is_loss(report):
            self._lost += report.size
            self._lost_since_frame += report.size
        if isinstance(report, Frame | Facts | Samples):
            evidence.faults.examined[Rule.CONTENT] += 1

    def interrupt(self) -> None:
        """Something may have gone unheard, so a silence across this is not the device's."""
        self._stretch += 1

    def finish(self, end_s: float | None) -> None:
        """`end_s` is None where the input has no times of its own."""
        evidence = self._evidence
        # A spot-check device switches itself off.
        if end_s is not None and not self._spec.intermittent:
            evidence.end = (end_s, self._stretch + (self._lost_since_frame > _GLITCH_BYTES))
        evidence.is_timed = end_s is not None or self._has_clock
        if not evidence.is_timed and evidence.series():
            evidence.note(_NOMINAL)
        if self._lost:
            evidence.note(_DAMAGE.format(count=self._lost))

    def _frame(self, frame: Frame, at_s: float) -> None:
        evidence = self._evidence
        evidence.messages += 1
        place = Place(evidence.messages, "", at_s)
        is_history = frame.age in (Age.STORED, Age.UNKNOWN)
        self._stretch += is_history or self._lost_since_frame > _GLITCH_BYTES
        self._lost_since_frame = 0
        self._has_clock |= frame.device_time is not None
        self._facts(frame.facts, place, at_s)
        status = frozenset(name for name, _ in frame.status)
        is_oximeter = frame.module is Module.OXIMETER
        streams = self._spec.period_s and frame.age is Age.LIVE and not frame.spot
        for value in frame.values:
            conditions = status | value.conditions if value.conditions else status
            if "test_data" in conditions:
                evidence.note(DEMO)
            if value.number is not None and INADEQUATE.isdisjoint(conditions):
                judge_size(evidence.faults, place, value.metric, value.number)
            name = value.metric if is_oximeter else f"{frame.module}/{value.metric}"
            evidence.show(name, place, None if value.number is None else quoted(value.number))
            if name in VITALS and not is_history:
                stretch = self._stretch if streams else None
                sample = Sample(
                    at_s, place, value.number, conditions, value.number is None, stretch
                )
                self._unit.samples.setdefault(name, []).append(sample)
        if is_oximeter and not is_history:
            if not NOT_NEW.isdisjoint(status):
                self._mark_the_unsent(frame, place, at_s, status)
            active = frozenset(name for name in status if CONDITIONS[name].priority)
            for name in sorted(active ^ self._active):
                self._unit.alerts.append(Alert(name, place, at_s, name in active))
            self._active = active

    def _mark_the_unsent(
        self, frame: Frame, place: Place, at_s: float, status: frozenset[str]
    ) -> None:
        """Some protocols send the status alone while there is no value."""
        for name in self._unit.samples.keys() - {value.metric for value in frame.values}:
            samples = self._unit.samples[name]
            stretch = None if samples[-1].stretch is None else self._stretch
            samples.append(Sample(at_s, place, None, status, True, stretch))

    def _facts(self, facts: Mapping[FactKey, FactValue], place: Place, at_s: float) -> None:
        for (name, _), value in facts.items():
            if name == "serial_number" and (known := self._unit.stated(name)):
                self._stretch += known[-1].value != value  # two captures, joined
            if value is not None:
                self._evidence.state(self._unit, name, Stated(value, place, at_s, at_s))


class _TappedPlayback(Playback):
    wire: Wire

    def _handle(self, core: DeviceCore, report: Report) -> Iterator[Group]:
        before_s = self._timeline.elapsed_s
        self._timeline.advance(report)
        if self._timeline.elapsed_s - before_s > _LONGEST_CLOCK_GAP_S:
            self.wire.interrupt()
        self.wire.take(report, self._timeline.elapsed_s)
        return iter(())


class _TappedReplay(Replay):
    wire: Wire

    @property
    def elapsed_s(self) -> float:
        return self._now.monotonic_s

    def connected(self, port: Port | None) -> None:
        self.wire.interrupt()
        super().connected(port)

    def disconnected(self, reason: str) -> None:
        super().disconnected(reason)
        self.wire.interrupt()

    def _judged(self, report: Report, groups: list[Group]) -> None:
        super()._judged(report, groups)
        self.wire.take(report, self.elapsed_s)


def read_capture(evidence: Evidence, capture: Capture, profile: str, profiles: Profiles) -> None:
    header = capture.recording.header if capture.recording else None
    device = device_from(profiles, profile=profile, link="file://-")
    device = replace(device, listen_only=header.listen_only) if header else device
    wire = Wire(evidence, device)
    player: _TappedPlayback | _TappedReplay
    if recording := capture.recording:
        player = _TappedReplay(device, recording.header.start_ms, b"")
        groups = player.groups(recording)
    else:
        player = _TappedPlayback(device.spec, 0, b"")
        groups = player.groups(device.decoder(), capture.reads(device.profile.wire.text))
    player.wire = wire
    for _ in groups:
        pass
    wire.finish(player.elapsed_s if isinstance(player, _TappedReplay) else None)
    if player.harvest.is_mostly_lost:
        evidence.faults.add(Rule.CONTENT, Place(0, "", 0.0), _MOSTLY_LOST, profile)
