"""What every route needs."""

from typing import Annotated, Any

import orjson
from fastapi import Depends, HTTPException, Request, Response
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


def answer(content: object) -> Response:
    """Without FastAPI's checking and copying, which would cost the data path ten times more."""
    return Response(orjson.dumps(content), media_type="application/json")


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem} for status in statuses}


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"no such {what}")
