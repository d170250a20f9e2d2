"""The gateway and its devices as they are now."""

import asyncio

from fastapi import APIRouter, Response
from typing_extensions import TypedDict

from gateway.model._conditions import FLAG_LABELS
from gateway.model._metrics import METRICS
from gateway.service.overview import _shapes as shapes
from gateway.web._shared import Running, answer, not_found, problems

_DEVICES_PER_TURN = 50

router = APIRouter(tags=["devices"])


class Vocabulary(TypedDict):
    flags: dict[str, str]
    metrics: dict[str, str]


def _known(gateway: Running, device: str) -> str:
    if device not in gateway.ward.stations:
        raise not_found("device")
    return device


@router.get("/status", response_model=shapes.Status)
async def status(gateway: Running) -> Response:
    return answer(await gateway.overview.status())


@router.get("/vocabulary", response_model=Vocabulary)
async def vocabulary() -> Response:
    """The words for each flag and metric."""
    return answer({"flags": FLAG_LABELS, "metrics": {n: m.label for n, m in METRICS.items()}})


@router.get("/devices", response_model=list[shapes.Device])
async def devices(
    gateway: Running, bed: str | None = None, state: shapes.DeviceWord | None = None
) -> Response:
    found = []
    for number, (name, station) in enumerate(list(gateway.ward.stations.items()), 1):
        if name in gateway.ward.stations and bed in (None, station.device.spec.source.bed):
            found.append(gateway.overview.device(name))
        if number % _DEVICES_PER_TURN == 0:
            await asyncio.sleep(0)
    return answer([each for each in found if state in (None, each["state"])])


# An id may hold a slash, so these take the longer routes first.
@router.get(
    "/devices/{device:path}/latest", response_model=list[shapes.Value], responses=problems(404)
)
async def latest(gateway: Running, device: str) -> Response:
    """The latest value of each series, measured on the present patient."""
    return answer(gateway.overview.view(_known(gateway, device)).values())


@router.get(
    "/devices/{device:path}/settings", response_model=list[shapes.Fact], responses=problems(404)
)
async def settings(gateway: Running, device: str) -> Response:
    """The Annex HH settings on query, as last known: the device itself is not asked."""
    return answer(gateway.overview.view(_known(gateway, device)).sets()["settings"])


@router.get("/devices/{device:path}/sets", response_model=shapes.Sets, responses=problems(404))
async def sets(gateway: Running, device: str) -> Response:
    return answer(gateway.overview.view(_known(gateway, device)).sets())


@router.get("/devices/{device:path}", response_model=shapes.Device, responses=problems(404))
async def one_device(gateway: Running, device: str) -> Response:
    return answer(gateway.overview.device(_known(gateway, device)))
