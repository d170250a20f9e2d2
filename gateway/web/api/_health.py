"""For a load balancer, an orchestrator and Prometheus."""

from fastapi import APIRouter, Depends, HTTPException, Response
from typing_extensions import TypedDict

from gateway.web._access import viewer
from gateway.web._shared import Running, answer, problems
from gateway.web.api._metrics import CONTENT_TYPE, exposition

router = APIRouter(tags=["health"])


class Health(TypedDict):
    status: str


@router.head("/healthz", include_in_schema=False)  # as many load balancers ask
@router.get("/healthz", response_model=Health)
async def healthz() -> Response:
    """The process answers. Needs no token."""
    return answer({"status": "ok"})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_model=Health, responses=problems(503))
async def readyz(gateway: Running) -> Response:
    """Readings are being journalled. Needs no token."""
    if reason := gateway.overview.why_not_ready:
        raise HTTPException(503, reason)
    return answer({"status": "ok"})


@router.get(
    "/metrics",
    dependencies=[Depends(viewer)],
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}, **problems(401, 403, 503)},
)
async def metrics(gateway: Running) -> Response:
    """In Prometheus's text format. It names devices and destinations, never patients or values."""
    return Response(await exposition(gateway), media_type=CONTENT_TYPE)
