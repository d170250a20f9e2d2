"""The routes, put together."""

import asyncio
from functools import cache
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response

from gateway import __version__
from gateway.config._web import WebTable
from gateway.service._gateway import Gateway
from gateway.web import _session
from gateway.web._access import Access, viewer
from gateway.web._guard import Guard
from gateway.web._keyring import Keyring
from gateway.web._openapi import describe_api
from gateway.web._origins import Origins
from gateway.web._refusals import EXPECTED, FHIR, refusal
from gateway.web._shared import API, known_parameters, problems
from gateway.web._static import static_routes
from gateway.web.api import _devices, _health, _history, _patients, _queues, _streams
from gateway.web.fhir import _routes as fhir

_OPENAPI = "/openapi.json"
_PUBLIC = ("/healthz", "/readyz", _OPENAPI, f"{API}/session", f"{FHIR}/metadata")
# FastAPI would hand query strings and errors to any OpenTelemetry exporter in the process.
_NO_TELEMETRY: Any = dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False)


def create_app(gateway: Gateway, table: WebTable, keyring: Keyring) -> FastAPI:
    # No openapi_url, and so none of FastAPI's own pages, which load scripts from the internet.
    app = FastAPI(title="Vitalgate", version=__version__, openapi_url=None, telemetry=_NO_TELEMETRY)
    app.state.gateway = gateway
    app.state.streams = _streams.Streams(gateway)
    app.state.access = access = Access(keyring, table.endpoint.port)
    app.include_router(_session.router, prefix=API)
    checks = [Depends(viewer), Depends(known_parameters)]
    api = APIRouter(dependencies=checks, responses=problems(422, 503))
    for module in (_history, _devices, _streams, _patients, _queues):
        api.include_router(module.router)
    app.include_router(api, prefix=API)
    app.include_router(_health.router)
    app.include_router(fhir.router, prefix=FHIR)
    app.router.routes += (files := static_routes())
    public = {*_PUBLIC, *(each.path for each in files)}
    description = cache(lambda: describe_api(app, public))

    async def openapi(_: Request) -> Response:
        return Response(await asyncio.to_thread(description), media_type="application/json")

    app.add_route(_OPENAPI, openapi, include_in_schema=False)
    for kind in EXPECTED:
        app.add_exception_handler(kind, refusal)
    app.add_middleware(Guard, access=access, origins=Origins(table), public=public)
    # FastAPI builds its routes when first searched, which must not be left to the event loop.
    app.url_path_for(openapi.__name__)
    return app
