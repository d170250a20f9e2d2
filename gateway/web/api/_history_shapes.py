"""The JSON of history, trends and traces. Public: add fields, but never rename or remove one."""

from typing import Any, Literal

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from gateway.service.overview._shapes import Patient

Kind = Literal[
    "reading",
    "waveform",
    "alarm",
    "link",
    "identification",
    "settings",
    "configuration",
    "specification",
    "service",
]
Format = Literal["hl7v2", "fhir", "mqtt"]
State = Literal["delivered", "waiting", "held", "refused", "not_sent"]

# time_ms, value, low, high, quality, event id
Point = tuple[int, float | None, float | None, float | None, str, str | None]


@with_config(ConfigDict(extra="allow"))
class PastEvent(TypedDict):
    """With the other fields of its kind, as in event.schema.json."""

    kind: Kind
    id: str
    sequence: int
    device: str
    time: str
    device_time: str | None
    group: str
    bed: str | None
    patient: Patient | None
    held: str | None


class HistoryPage(TypedDict):
    """A page may be short, or empty, and still have a `next`."""

    events: list[PastEvent]
    next: str | None
    damaged: int


class TrendSeries(TypedDict):
    """Each point is time_ms, value, low, high, quality and event id. A null value is a gap."""

    module: str
    metric: str
    label: str
    unit: str
    channel: str | None
    origin: str
    method: str | None
    continuous: bool
    points: list[Point]


PatientSpan = TypedDict("PatientSpan", {"from": str, "until": str, "patient": Patient | None})
Trend = TypedDict(
    "Trend",
    {
        "from": str,
        "until": str,
        "step": float,
        "series": list[TrendSeries],
        "patients": list[PatientSpan],
        "not_live": int,
        "damaged": int,
    },
)


class RawBytes(TypedDict):
    hex: str
    text: str


class Outcome(TypedDict):
    destination: str | None
    state: State
    explanation: str
    answer: str | None
    time: str | None


class Output(Outcome):
    format: Format
    message: str | list[dict[str, Any]]
    patient: Patient | None


class Trace(TypedDict):
    id: str
    message_id: str
    device: str
    time: str
    raw: RawBytes | None
    events: list[PastEvent]
    outputs: list[Output]
    former_destinations: list[Outcome]
    note: str
