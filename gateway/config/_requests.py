"""An operator's commands about patients, as the command line and the API both state them."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config._checking import Table, Text
from gateway.model._patients import Patient

_YEARS = range(1971, 9000)  # that every output format can write

Reason = Literal["unassigned", "patient_conflict", "stored", "unknown_age", "wrong_device"]


def _moment(text: object) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip()) if isinstance(text, str) else None
    except ValueError:
        moment = None
    if not moment or not moment.tzinfo or moment.year not in _YEARS:
        raise ValueError("must be a time with its zone, like 2026-03-01T08:00+01:00")
    return moment


def _identifier(text: str) -> str:
    if text == '""' or text.startswith("^") or not text.isprintable():
        raise ValueError("must be an identifier, or ID^^^AUTHORITY^TYPE")
    if {"^", "~"} & {*Patient.parse(text).id}:
        raise ValueError("must have three carets before the authority: ID^^^AUTHORITY^TYPE")
    return text


Moment = Annotated[datetime, BeforeValidator(_moment)]
Identifier = Annotated[
    Text, AfterValidator(_identifier), Field(description="An identifier, or ID^^^AUTHORITY^TYPE")
]


class _Span(Table):
    start: Moment | None = Field(None, alias="from")
    until: Moment | None = None

    @property
    def from_ms(self) -> int | None:
        return round(self.start.timestamp() * 1000) if self.start else None

    @property
    def until_ms(self) -> int | None:
        return round(self.until.timestamp() * 1000) if self.until else None

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.until and self.until <= self.start:
            raise ValueError("until must be after from")
        return self


class _Named(Table):
    patient: Identifier
    family: Text | None = None
    given: Text | None = None


class SpanRequest(_Span):
    command: Literal["associate", "disassociate", "follow_bed"]
    device: Text


class AssociateRequest(SpanRequest, _Named):
    command: Literal["associate"] = "associate"


class DisassociateRequest(SpanRequest):
    command: Literal["disassociate"] = "disassociate"


class FollowBedRequest(SpanRequest):
    command: Literal["follow_bed"] = "follow_bed"


class AssignRequest(_Span, _Named):
    command: Literal["assign"] = "assign"
    device: Text
    start: Moment = Field(alias="from")
    until: Moment
    reason: Reason | None = None  # None: unassigned and patient_conflict


class DiscardRequest(_Span):
    command: Literal["discard"] = "discard"
    device: Text | None = None  # None: every device
    until: Moment
    reason: Reason | None = None


class SettleRequest(Table):
    command: Literal["corrected"] = "corrected"
    correction: Text


Request = SpanRequest | AssignRequest | DiscardRequest | SettleRequest

REQUESTS: dict[str, type[Request]] = {
    "associate": AssociateRequest,
    "disassociate": DisassociateRequest,
    "follow_bed": FollowBedRequest,
    "assign": AssignRequest,
    "discard": DiscardRequest,
    "corrected": SettleRequest,
}
