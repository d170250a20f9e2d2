"""What the gateway is told about patients: by the ADT feed, by PCIM, by hand, by its own file."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.model._patients import Patient


class Rejected(Exception):
    """A notice cannot be applied. The message names no patient, so it may be logged."""


@dataclass(frozen=True, slots=True)
class Location:
    """The first four components of an HL7 PL."""

    unit: str = ""
    room: str = ""
    bed: str = ""
    facility: str = ""

    @classmethod
    def parse(cls, text: str) -> "Location":
        """As the `bed` key has it: unit^room^bed[^facility]."""
        parts = (next(filter(None, part.split("&")), "") for part in text.split("^")[:4])
        return cls(*(part.strip() for part in parts))

    @property
    def key(self) -> str:
        return "^".join((self.unit, self.room, self.bed)).casefold()

    @property
    def text(self) -> str:
        return "^".join((self.unit, self.room, self.bed, self.facility)).rstrip("^")

    def matches(self, other: "Location") -> bool:
        """The facility counts only if both name one."""
        facilities = {self.facility.casefold(), other.facility.casefold()} - {""}
        return self.key == other.key and len(facilities) < 2


class Move(StrEnum):
    ADMIT = "admit"  # A01
    REGISTER = "register"  # A04
    TRANSFER = "transfer"  # A02, and each half of A17
    RECLASSIFY = "reclassify"  # A06, A07
    DISCHARGE = "discharge"  # A03
    UPDATE = "update"  # A08
    CANCEL_ADMIT = "cancel_admit"  # A11
    CANCEL_TRANSFER = "cancel_transfer"  # A12
    CANCEL_DISCHARGE = "cancel_discharge"  # A13


@dataclass(frozen=True, slots=True)
class Movement:
    move: Move
    patient: Patient
    location: Location | None = None  # PV1-3
    visit: str | None = None  # PV1-19


@dataclass(frozen=True, slots=True)
class Merge:
    retired: Patient
    survivor: Patient
    for_good: bool = True  # A40. After an A47 the old identifier may be somebody else's.


class Tie(StrEnum):
    BEGIN = "associate"
    END = "disassociate"
    VOID = "withdraw"  # it never was so
    FOLLOW = "follow_bed"  # the feed decides again


@dataclass(frozen=True, slots=True)
class Association:
    """Of one device, from the notice's time."""

    tie: Tie
    device: str
    patient: Patient | None = None  # with END or VOID, only that patient's association is meant
    until_ms: int | None = None
    reference: str | None = None  # PCIM's OBR-3: a later BEGIN replaces it, END and VOID name it
    states_start: bool = True  # False: if it only validates an earlier one, that one's start stands


Change = Movement | Merge | Association


@dataclass(frozen=True, slots=True)
class Notice:
    """One message or command. Its changes take effect together or not at all."""

    origin: str  # adt, pcim, hand or config
    event: str  # like A02
    changes: tuple[Change, ...]
    time_ms: int | None = None  # its own; None for the time of arrival
    author: str = ""  # the sending application, or the operator
    message_id: str = ""
    digest: str | None = None  # the same for a resend, and for nothing else
    sent_ms: int | None = None  # MSH-7, which shows that a cancellation has overtaken its event
