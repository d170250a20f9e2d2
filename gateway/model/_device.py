"""A configured device, as the core judges it and as its events describe it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.model._facts import Fact, FactKey
from gateway.model._metrics import Module, Range
from gateway.model._patients import Patient
from gateway.model._reports import Age, Light


@dataclass(frozen=True, slots=True)
class Placement:
    channel: str | None
    site: str | None
    side: str | None

    @property
    def label(self) -> str:
        return " ".join(filter(None, (self.side, self.site))).replace("_", " ")


# Compared by identity: one instance serves many events, and keys the mappers' caches.
@dataclass(frozen=True, slots=True, eq=False)
class Source:
    """The device behind an event, as it was known when the event happened."""

    gateway: str
    device: str
    profile: str
    modules: tuple[Module, ...]
    bed: str | None = None
    manufacturer: str | None = None
    model: str | None = None
    serial_number: str | None = None
    gateway_eui64: str | None = None
    eui64: str | None = None
    placements: tuple[Placement, ...] = ()
    demo: bool = False

    def placement(self, channel: str | None) -> Placement | None:
        for placement in self.placements:
            if placement.channel == channel:
                return placement
        return None


@dataclass(frozen=True, slots=True)
class Recompute:
    """What the gateway needs to know to compute values from a device's signals."""

    enabled: bool = True
    curve: tuple[float, ...] = ()  # SpO2 = c0 + c1 R + ...; there is no default
    averaging_s: float = 8.0
    distance_cm: float | None = None
    dpf: tuple[float, ...] = ()
    baseline_s: float = 10.0
    thi_constant: float | None = None
    rso2_baseline: float | None = None
    rso2_limit: float | None = None
    lights: Mapping[str | None, tuple[Light, ...]] = field(default_factory=dict)  # by channel
    stagger_s: int = 0  # brings the pleth's windows forward, from the second on


@dataclass(slots=True, eq=False)
class Cuff:
    """Written by a cuff's core, and read by those of the oximeters on its limb."""

    disturbs_until_s: float = -math.inf


@dataclass(frozen=True, slots=True)
class DeviceSpec:
    """A profile and a [[device]] entry, merged."""

    source: Source
    period_s: float | None  # between frames; None for spot-check devices and NIBP
    patient: Patient | None = None
    expected_serial: str | None = None
    facts: Mapping[FactKey, Fact] = field(default_factory=dict)
    displayed: Mapping[str, Range] = field(default_factory=dict)
    declared: Mapping[str, Range] = field(default_factory=dict)
    intermittent: bool = False  # it may connect only to hand over a result
    released: frozenset[Age] = frozenset()  # what goes to the patient although it is not live
    gives: frozenset[str] = frozenset()  # the metrics, waveforms and facts on the wire
    computed: frozenset[str] = frozenset()  # the metrics that only the gateway gives, continuously
    recompute: Recompute = field(default_factory=Recompute)
    cuff: Cuff = field(default_factory=Cuff)
    cuffs_on_limb: tuple[Cuff, ...] = ()
    first_block_s: float = 1.0  # of a waveform; a shorter one brings all later blocks forward

    @property
    def streams_cuff_pressure(self) -> bool:
        return not self.gives.isdisjoint(("cuff", "cuff_pressure"))

    @property
    def playback_period_s(self) -> float:
        """Between the frames of a capture, where spot-check results go a second apart."""
        return self.period_s or 1.0
