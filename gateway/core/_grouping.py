"""Binds events to their device and patient, and numbers them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from gateway.core._fact_book import FactBook
from gateway.model._device import DeviceSpec
from gateway.model._events import Event, Group, Measured, event_id
from gateway.model._facts import system_id_text
from gateway.model._metrics import Module
from gateway.model._patients import Binding, Patient
from gateway.model._reports import Frame
from gateway.model._resume import Resume
from gateway.model._time import Instant

Binder = Callable[[int], Binding]  # by wall time

_UNKNOWN_DEVICES = Binding(pinned=True)


@dataclass(slots=True)
class Moment:
    """What the groups made from one input share."""

    now: Instant
    module: Module
    device_time: datetime | None = None


class Grouper:
    def __init__(self, spec: DeviceSpec, resume: Resume, binder: Binder | None = None) -> None:
        self._spec = spec
        self.binding = Binding(spec.patient)  # of the present, which alarms follow
        self.binder: Binder = binder or (lambda _: self.binding)
        self._stream = resume.stream
        self._sequence = resume.next_sequence
        self.source = spec.source
        self.wrong_device = False
        self._identified: tuple[int, bool] | None = None

    @property
    def patient(self) -> Patient | None:
        return None if self.wrong_device else self.binding.patient

    @property
    def next_id(self) -> str:
        return event_id(self._stream, self._sequence)

    def same_subject(self, group: Group) -> bool:
        then, now = (patient and patient.key for patient in (group.patient, self.patient))
        return then == now and group.source.bed == self.source.bed

    def identify(self, facts: FactBook, measuring: bool) -> None:
        """Until it is `measuring`, a device may still be about to say who it is."""
        if self._identified == (facts.version, measuring):
            return
        self._identified = facts.version, measuring
        serial = facts.text("serial_number")
        if expected := self._spec.expected_serial:
            known = serial == expected or facts.text("system_id") == system_id_text(expected)
            if known or measuring:
                self.wrong_device = not known
        source = self.source
        identity = (facts.text("manufacturer"), facts.text("model"), serial)
        if identity != (source.manufacturer, source.model, source.serial_number):
            self.source = replace(
                source, manufacturer=identity[0], model=identity[1], serial_number=serial
            )

    def group(
        self,
        moment: Moment,
        events: Sequence[Event],
        urgent: bool = True,
        frame: Frame | None = None,
    ) -> Group:
        binding = _UNKNOWN_DEVICES if self.wrong_device else self.binder(moment.now.wall_ms)
        group = Group(
            self.source,
            self._stream,
            self._sequence,
            moment.now.wall_ms,
            moment.module,
            tuple(events),
            binding.patient,
            moment.device_time.isoformat() if moment.device_time else None,
            urgent,
            "wrong_device" if self.wrong_device and isinstance(events[0], Measured) else None,
            (*frame.unmapped, *frame.extras) if frame else (),
        )
        group.conflict, group.pinned = bool(binding.rivals), binding.pinned
        self._sequence += len(events)
        return group
