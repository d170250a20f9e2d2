"""What a fault run saw. All times are the harness's own, in seconds since the epoch."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

READINGS, ALARMS = "readings", "alarms"
THINNED, PERIOD_S = "chart", 2  # the destination with `every`
BY_BED = "mqtt"  # the destination that takes readings without a patient


def values_of(number):
    """Three plausible values that no other reading of the run has."""
    rest, pulse = divmod(number, 100)
    spo2, index = divmod(rest, 900)
    return {"spo2": 99 - spo2, "pulse_rate": 50 + pulse, "perfusion_index": (100 + index) / 100}


def number_of(values):
    """None unless all three are there."""
    try:
        rest = (99 - values["spo2"]) * 900 + values["perfusion_index"] * 100 - 100
        return round(rest) * 100 + round(values["pulse_rate"] - 50)
    except KeyError:
        return None


@dataclass(frozen=True)
class Sent:
    """A frame that a monitor wrote."""

    device: str
    time_s: float


@dataclass(frozen=True)
class Entry:
    """A row of the journal."""

    id: str
    device: str
    lane: str
    stamped_s: float  # by the gateway; for an alarm, when it began
    number: int | None
    ended_s: float | None = None  # for an alarm's end


@dataclass(frozen=True)
class Arrival:
    """An HL7 message, a FHIR Observation or an MQTT payload."""

    destination: str
    id: str  # of its group
    part: str  # which of the group's events, where they travel apart
    values: dict
    patient: str | None
    content: str  # all but the patient and `quoted`
    time_s: float
    quoted: str | None = None  # the reading inside an alarm


@dataclass
class News:
    """An ADT message."""

    trigger: str
    devices: tuple  # of the beds that it concerns
    effective_s: float
    patients: set = field(default_factory=set)
    text: str = field(default="", repr=False)
    offered_s: float = math.inf
    acknowledged_s: float = math.inf


@dataclass
class Evidence:
    destinations: list
    sent: dict = field(default_factory=dict)  # by number
    stays: list = field(default_factory=list)  # the truth: (device, from when, patient or None)
    news: list = field(default_factory=list)
    kills: list = field(default_factory=list)  # (when signalled, when its connections were gone)
    broker_outages: list = field(default_factory=list)  # (from, until the subscriber caught up)
    journal: dict = field(default_factory=dict)  # by id, in the order written
    arrivals: list = field(default_factory=list)
    stored: list = field(default_factory=list)  # the FHIR server's resources: (type, identifier)
    corrections: list = field(default_factory=list)
    queue: dict = field(default_factory=dict)  # as `vitalgate queue` gives it at the end
    faults: Counter = field(default_factory=Counter)
    # In a cluster, by what was killed: how long until every bed's readings arrived again.
    pauses_s: dict = field(default_factory=lambda: defaultdict(list))
