"""The JSON of the overview. These are public: add fields, but never rename or remove one.

Times are ISO 8601 with a zone. Ages are seconds on a clock that does not jump.
"""

from typing import Literal, NotRequired

from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

DeviceWord = Literal["disconnected", "not_current", "inadequate", "waiting", "resting", "good"]


class Name(TypedDict):
    family: str | None
    given: str | None


class Patient(TypedDict):
    id: str
    authority: str | None
    type: str | None
    name: NotRequired[Name]


class Association(TypedDict):
    device: str
    bed: str | None
    state: Literal["associated", "conflict", "none"]
    patient: Patient | None
    origin: str | None
    since: str | None
    conflict: list[Patient]


class Value(TypedDict):
    """The latest of one series. Show `value` only while `current`."""

    id: str
    group: str
    time: str
    age: float
    number_age: float | None  # of the last reading that had a number, if one has
    module: str
    metric: str
    label: str
    channel: str | None
    site: str | None
    origin: str
    method: str | None
    supplementary: bool
    value: float | None
    text: str
    unit: str
    quality: str
    flags: list[str]
    continuous: bool
    current: bool


class OpenAlarm(TypedDict):
    id: str
    condition: str
    text: str
    category: str
    priority: str
    channel: str | None
    started: str


class Pleth(TypedDict):
    """The last few seconds, thinned and scaled from 0 to 100. For looking at, not measuring."""

    sample_rate: float
    samples: list[int | None]
    quality: str
    age: float


class LinkHealth(TypedDict):
    address: str
    state: Literal["opening", "up", "down"]
    reason: str | None
    since: str | None
    diagnosis: str | None
    received_bytes: int
    discarded_bytes: int
    update_period: float | None


class BriefDevice(TypedDict):
    """`state` is the first that applies of: disconnected, not_current, inadequate, waiting (for a
    first value), resting (between single measurements), good."""

    id: str
    profile: str
    description: str
    bed: str | None
    state: DeviceWord
    association: Association
    diagnosis: str | None
    alarms: list[OpenAlarm]


class Device(BriefDevice):
    link: LinkHealth
    values: list[Value]
    pleth: Pleth | None
    as_of: float  # the gateway's uptime when the ages were taken


class Fact(TypedDict):
    name: str
    label: str
    channel: str | None
    value: str | float | list[float] | list[str] | None
    unit: str | None
    origin: str | None


class Sets(TypedDict):
    """The six sets of ISO 80601-2-61 Annex HH. A fact whose origin is null is unknown."""

    parameters: list[Value]
    identification: list[Fact]
    settings: list[Fact]
    configuration: list[Fact]
    specification: list[Fact]
    service: list[Fact]


class Trouble(TypedDict):
    text: str
    time: str


class Destination(TypedDict):
    name: str
    format: str | None  # null, like url, once it is no longer configured
    url: str | None
    state: str
    problem: str | None
    last_error: Trouble | None
    last_delivery: str | None
    mean_latency: float | None  # from an event's time to its acceptance, since the start
    delivered: int
    waiting: int
    oldest_waiting_age: float | None
    held: int
    refused: int


class Storage(TypedDict):
    state: str
    text: str
    journal_bytes: int
    free_bytes: int
    unwritten: int
    lost: dict[str, int]


class Feed(TypedDict):
    port: int
    connections: int
    accepted: int
    ignored: int
    rejected: int
    last_message: str | None
    last_rejection: str | None


class Status(TypedDict):
    name: str
    version: str
    demo: bool
    time: str
    uptime: float
    ready: bool
    reload_problem: str | None
    alarms: list[OpenAlarm]
    devices: dict[str, int]  # by state
    conflicts: int
    corrections: int
    destinations: list[Destination]
    storage: Storage
    feed: Feed | None


HeldStretch = TypedDict(
    "HeldStretch", {"device": str, "reason": str, "from": str, "until": str, "count": int}
)


class Correction(TypedDict):
    id: str
    destination: str
    device: str
    sent_as: Patient
    belongs_to: Patient | None
    first: str
    last: str
    messages: list[str]
    perhaps: list[str]
