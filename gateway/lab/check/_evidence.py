"""What an input showed of a device, in one form whatever it was read from.

Only the device's own word gets in. What a profile, a site or this gateway added is kept apart, to
say why it does not count.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from gateway.lab.check._faults import Faults, Place
from gateway.lab.report._words import Phrase, Text
from gateway.model._conditions import CONDITIONS, GATEWAY_CONDITIONS, Effect
from gateway.model._facts import FactValue

VITALS = ("spo2", "pulse_rate")
LIMITS = tuple(f"{metric}_limit_{side}" for metric in VITALS for side in ("low", "high"))


def _with_effect(*effects: Effect) -> frozenset[str]:
    names = {name for name, condition in CONDITIONS.items() if condition.effect in effects}
    return frozenset(names - GATEWAY_CONDITIONS - {"test_data"})


NOT_NEW = _with_effect(Effect.HOLD, Effect.VOID)
INADEQUATE = NOT_NEW | _with_effect(Effect.DOUBT)
PROBE_FAULTS = frozenset(
    {"sensor_disconnected", "sensor_fault", "sensor_unrecognised", "cable_incompatible"}
)

_NO_ANSWER = re.compile(
    r"|unk|n/?a|null|nan|none|nil|tbd|un(available|defined|specified)|no[ _-](information|data)"
    r"|(asked[ _-](but )?|temp-)?unknown([ _-][a-z ]+)?|[^0-9]*[ (]unknown\)?"
    r"|not[ _-](applicable|asked|available|known|provided|set|specified|supported)"
    r"|未知|不详|无|未提供|不适用"
)


class Format(StrEnum):
    WIRE = "wire"
    HL7 = "hl7v2"
    FHIR = "fhir"


class Action(StrEnum):
    SENSOR_OFF = "sensor-off"
    MOTION = "motion"
    LIMIT = "limit"
    UNPLUG = "unplug"
    PAUSE = "pause"
    CABLE = "cable"
    POWER_CUT = "power-cut"


class Step(NamedTuple):
    """Something that the operator did, and for how long."""

    action: Action
    from_s: float
    to_s: float

    def holds(self, at_s: float | None) -> bool:
        return at_s is not None and self.from_s <= at_s <= self.to_s


@dataclass(slots=True)
class Sample:
    """One SpO2 or pulse rate, with the conditions that the device reported beside it."""

    at_s: float
    place: Place
    value: float | None
    conditions: frozenset[str]
    blank: bool  # the device gave no number, as against a gateway withholding one
    stretch: int | None = None  # of unbroken listening; None where silence means nothing

    @property
    def is_marked_old(self) -> bool:
        return self.blank or not NOT_NEW.isdisjoint(self.conditions)

    @property
    def is_flagged(self) -> bool:
        return not INADEQUATE.isdisjoint(self.conditions)

    @property
    def is_good(self) -> bool:
        return self.value is not None and not self.is_flagged


@dataclass(slots=True)
class Stated:
    """A fact, for as long as it kept one value."""

    value: FactValue
    place: Place
    from_s: float | None
    last_s: float | None
    incidental: bool = False  # it came on a value or an alarm, and not as one of a set


@dataclass(slots=True)
class Alert:
    condition: str
    place: Place
    at_s: float | None
    active: bool = True
    priority: str | None = None  # as IHE spells it; None if the device did not say

    @property
    def is_physiological(self) -> bool:
        known = CONDITIONS.get(self.condition)
        return bool(known.metric) if known else self.condition == "physiological"

    @property
    def may_concern_signal(self) -> bool:
        """A battery's alarm, or an alarm's end, tells nothing of the values."""
        return self.active and not self.is_limit_alarm and not self.condition.startswith("battery")

    @property
    def is_limit_alarm(self) -> bool:
        """Devices with no alarms at all report a lost pulse."""
        return self.is_physiological and self.condition != "loss_of_pulse"


@dataclass(slots=True)
class Unit:
    """One device among those of an input."""

    samples: dict[str, list[Sample]] = field(default_factory=dict)
    facts: dict[str, list[Stated]] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    relayed: bool = False  # by a gateway that marks where each thing came from

    def stated(self, name: str) -> list[Stated]:
        """An incidental fact has no mark of its origin, so a gateway may have put it there."""
        return [s for s in self.facts.get(name, ()) if not (s.incidental and self.relayed)]


@dataclass(slots=True)
class Evidence:
    formats: set[Format] = field(default_factory=set)
    units: dict[str, Unit] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    messages: int = 0  # or frames
    #: By metric or waveform: where it first had a value, and that value.
    shown: dict[str, tuple[Place, Text]] = field(default_factory=dict)
    carried: Counter[str] = field(default_factory=Counter)  # with a value or without
    discounted: dict[str, str] = field(default_factory=dict)  # by name: whose word it was
    steps: list[Step] = field(default_factory=list)
    notes: dict[Phrase, None] = field(default_factory=dict)
    end: tuple[float, int] | None = None  # when listening stopped, and in which stretch
    is_timed: bool = True  # False: by the profile's nominal rate
    wire_has: frozenset[str] | None = None  # all that the protocol can carry, where that is known
    profile: str | None = None
    latest_s: float | None = None  # the time of the value that was read last
    has_alarms: bool | None = None  # physiological ones; None if nobody knows
    at_defaults: bool = False

    @property
    def is_wire(self) -> bool:
        return Format.WIRE in self.formats

    @property
    def start_s(self) -> float:
        """What a step's seconds count from: a link's opening, or the first value of messages."""
        firsts = [] if self.is_wire else [samples[0].at_s for _, _, samples in self.series()]
        return min(firsts, default=0.0)

    def unit(self, name: str) -> Unit:
        if name not in self.units:
            self.units[name] = Unit()
        return self.units[name]

    def show(self, metric: str, place: Place, value: Text | None) -> None:
        self.carried[metric] += 1
        if value is not None:
            self.shown.setdefault(metric, (place, value))

    def state(self, unit: Unit, name: str, fact: Stated) -> None:
        value = fact.value
        if value is None or (isinstance(value, str) and _is_no_answer(value)):
            if not fact.incidental:
                self.discounted.setdefault(name, "unknown")
            return
        runs = unit.facts.setdefault(name, [])
        # The same fact may come both ways, in turns.
        last = next((each for each in runs[:-3:-1] if each.incidental == fact.incidental), None)
        if last and last.value == value:
            last.last_s = fact.last_s
        else:
            runs.append(fact)

    def first(self, name: str) -> Stated | None:
        return next((runs[0] for u in self.units.values() if (runs := u.stated(name))), None)

    def series(self) -> list[tuple[Unit, str, list[Sample]]]:
        return [(u, metric, s) for u in self.units.values() for metric, s in u.samples.items()]

    def between(
        self, from_s: float = -math.inf, to_s: float = math.inf
    ) -> Iterator[tuple[str, Sample]]:
        for _, metric, samples in self.series():
            yield from ((metric, each) for each in samples if from_s <= each.at_s <= to_s)

    def shift_steps(self, by_s: float) -> None:
        self.steps = [Step(s.action, s.from_s + by_s, s.to_s + by_s) for s in self.steps]

    def alerts(self) -> list[Alert]:
        return [alert for unit in self.units.values() for alert in unit.alerts]

    def did(self, *actions: Action) -> list[Step]:
        return [step for step in self.steps if step.action in actions]

    def note(self, text: Phrase) -> None:
        self.notes[text] = None


def _is_no_answer(text: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(text[:80].strip(' -?."<>').casefold()))
