"""What every route needs."""

from collections.abc import Iterator
from typing import Annotated, Any

import orjson
from fastapi import Depends, HTTPException, Request, Response
from fastapi.dependencies.models import Dependant
from typing_extensions import TypedDict

from gateway.service._gateway import Gateway

API = "/api/v1"


class Problem(TypedDict):
    detail: str


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


# Routes and dependencies are `async def`, since the gateway's objects belong to the event loop.
Running = Annotated[Gateway, Depends(_gateway)]


def _parameters(dependant: Dependant) -> Iterator[str]:
    for each in dependant.dependencies:
        yield from _parameters(each)
    yield from (each.alias for each in dependant.query_params)


async def known_parameters(request: Request) -> None:
    """A filter that was passed over would give, or act on, other patients' data."""
    known = dict.fromkeys(_parameters(request.scope["route"].dependant))
    for name in request.query_params:
        if name not in known:
            advice = f"use {', '.join(known)}" if known else "this route takes none"
            raise HTTPException(422, f"{name}: is not a parameter here; {advice}")


def answer(content: object) -> Response:
    """Without FastAPI's checking and copying, which would cost the data path ten times more."""
    return Response(orjson.dumps(content), media_type="application/json")


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem} for status in statuses}


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"no such {what}")
