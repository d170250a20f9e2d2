"""Associations, held data, corrections and the audit trail."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from typing_extensions import TypedDict

from gateway.config._requests import (
    AssignRequest,
    AssociateRequest,
    DisassociateRequest,
    DiscardRequest,
    FollowBedRequest,
    Request,
    SettleRequest,
)
from gateway.journal._audit import read_entries
from gateway.service import _patient_reports as reports
from gateway.service.overview import _shapes as shapes
from gateway.web._access import Operator
from gateway.web._shared import Running, answer, problems

router = APIRouter(tags=["patients"])


class Done(TypedDict):
    count: int


class AuditEntry(TypedDict):
    id: int
    time: str
    origin: str
    event: str
    author: str
    message_id: str | None
    effective: str | None
    changes: list[dict[str, Any]]
    effects: list[dict[str, Any]]
    remarks: list[str]
    groups: int


async def _execute(gateway: Running, request: Request, user: Operator) -> Response:
    result = await gateway.desk.execute(request, user.name)
    gateway.overview.recount()
    return answer(result)


@router.get("/associations", response_model=list[shapes.Association])
async def associations(gateway: Running) -> Response:
    census, now_ms = gateway.registrar.census, gateway.clock().wall_ms
    return answer(reports.associations(census, gateway.site.devices, now_ms))


@router.post("/associations", response_model=shapes.Association, responses=problems(400, 409))
async def associate(gateway: Running, user: Operator, request: AssociateRequest) -> Response:
    """Puts a patient on a device. A start in the past re-binds what is undelivered."""
    return await _execute(gateway, request, user)


@router.post("/associations/end", response_model=shapes.Association, responses=problems(400, 409))
async def disassociate(gateway: Running, user: Operator, request: DisassociateRequest) -> Response:
    """Says that nobody is on a device, until the ADT feed has news of its bed."""
    return await _execute(gateway, request, user)


@router.post(
    "/associations/follow-bed", response_model=shapes.Association, responses=problems(400, 409)
)
async def follow_bed(gateway: Running, user: Operator, request: FollowBedRequest) -> Response:
    """Lets the ADT feed decide the device's patient again."""
    return await _execute(gateway, request, user)


@router.get("/held", response_model=list[shapes.HeldStretch])
async def held(gateway: Running) -> Response:
    return answer(await gateway.reader.read(reports.held))


@router.post("/held/assign", response_model=Done, responses=problems(400, 409))
async def assign(gateway: Running, user: Operator, request: AssignRequest) -> Response:
    """Sends a device's held data for a patient. It cannot be called back."""
    return await _execute(gateway, request, user)


@router.post("/held/discard", response_model=Done, responses=problems(400, 409))
async def discard_held(gateway: Running, user: Operator, request: DiscardRequest) -> Response:
    return await _execute(gateway, request, user)


@router.get("/corrections", response_model=list[shapes.Correction])
async def corrections(gateway: Running) -> Response:
    """What went out under a patient who turned out to be wrong."""
    return answer(await gateway.reader.read(reports.corrections))


@router.post("/corrections/done", response_model=Done, responses=problems(400, 409))
async def corrected(gateway: Running, user: Operator, request: SettleRequest) -> Response:
    """Notes that the receiver has been put right."""
    return await _execute(gateway, request, user)


@router.get("/audit", response_model=list[AuditEntry])
async def audit(
    gateway: Running,
    about: Annotated[str | None, Query(description="A device, patient identifier or bed")] = None,
    before: Annotated[int | None, Query(ge=1, le=2**53, description="The last id seen")] = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Response:
    """Newest first."""
    return answer(await gateway.reader.read(lambda db: read_entries(db, limit, before, about)))
