"""The FHIR routes."""

import asyncio
import sqlite3
from collections.abc import Callable
from functools import partial

from fastapi import APIRouter, Depends, Request, Response

from gateway.journal._charted import Chart
from gateway.journal._reader import Busy
from gateway.mappers._json import Json
from gateway.service._gateway import Gateway
from gateway.web._access import viewer
from gateway.web._shared import Running
from gateway.web.fhir import _lastn, _observations
from gateway.web.fhir._bundles import Page, searchset
from gateway.web.fhir._capabilities import SEARCHES, capabilities
from gateway.web.fhir._criteria import Criteria
from gateway.web.fhir._devices import Devices, seen_series
from gateway.web.fhir._outcomes import Refusal
from gateway.web.fhir._parameters import Parameters
from gateway.web.fhir._patients import find_subject, wanted_patient
from gateway.web.fhir._resources import Resources
from gateway.web.fhir._wire import refused, respond

REBINDING_WAIT_S = 2.0

_READS = ["GET", "HEAD"]
_METHODS = [*_READS, "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
_POLL_S = 0.01

router = APIRouter(include_in_schema=False)


@router.api_route("/metadata", methods=_METHODS)
async def metadata(gateway: Running, request: Request) -> Response:
    if request.method not in _READS:
        return _read_only(_READS)

    async def work(parameters: Parameters) -> Json:
        # Some clients ask for a summary before their first request; they can read the whole.
        parameters.allow(["mode", "_summary", "_elements"])
        if parameters.one("mode") not in (None, "full", "normative"):
            raise Refusal("not-supported", "mode: must be full or normative")
        return capabilities(_base(request), gateway.clock().wall_ms)

    return await respond(request, work)


@router.api_route("", methods=_METHODS, dependencies=[Depends(viewer)])
@router.api_route("/{path:path}", methods=_METHODS, dependencies=[Depends(viewer)])
async def interact(gateway: Running, request: Request) -> Response:
    kind, _, rest = request.path_params.get("path", "").removesuffix("/").partition("/")
    allowed = [*_READS, "POST"] if rest == "_search" else _READS
    if request.method not in allowed:
        return _read_only(allowed)
    if kind not in SEARCHES:
        text = f"this server has only metadata, {', '.join(SEARCHES)}"
        return refused(Refusal("not-supported", text, 404))
    interaction = _Interaction(gateway, _resources(gateway, request), _base(request), kind)
    if rest in ("", "_search"):
        return await respond(request, interaction.search)
    if (kind, rest) == ("Observation", "$lastn"):
        return await respond(request, interaction.lastn)
    if rest.startswith(("$", "_")) or "/" in rest:
        text = "the only interactions are read, search and Observation/$lastn"
        return refused(Refusal("not-supported", text, 404))
    return await respond(request, partial(interaction.read, rest))


def _read_only(allowed: list[str]) -> Response:
    text = "this server is read-only: use GET, or POST to <type>/_search"
    return refused(Refusal("not-supported", text, 405), {"Allow": ", ".join(allowed)})


def _base(request: Request) -> str:
    return f"{request.base_url}fhir"


def _resources(gateway: Gateway, request: Request) -> Resources:
    resources: Resources | None = getattr(request.app.state, "fhir", None)
    if not resources or resources.site is not gateway.site:
        resources = request.app.state.fhir = Resources(gateway.site)
    return resources


class _Interaction:
    def __init__(self, gateway: Gateway, resources: Resources, base: str, kind: str) -> None:
        self._gateway = gateway
        self._resources = resources
        self._base = base
        self._kind = kind

    async def read(self, resource_id: str, parameters: Parameters) -> Json:
        parameters.allow(())
        if self._kind == "Observation":
            await self._await_rebinding()
            found = await self._gateway.reader.read(
                lambda database: _observations.read(Chart(database), self._resources, resource_id)
            )
        else:
            devices = self._devices()
            found = await self._gateway.reader.read(lambda db: devices(db).read(resource_id))
        if not found or found["resourceType"] != self._kind:
            raise Refusal("not-found", f"no such {self._kind}", 404)
        return found

    async def search(self, parameters: Parameters) -> Json:
        if self._kind == "Observation":
            parameters.allow(_observations.NAMES)
            page = await self._find(_observations.search, parameters)
        else:
            devices = self._devices()
            page = await self._gateway.reader.read(
                lambda database: devices(database).search(self._kind, parameters, self._base)
            )
        return searchset(page, self._base, self._kind, parameters)

    async def lastn(self, parameters: Parameters) -> Json:
        parameters.allow(_lastn.NAMES)
        # After a restart, the word that a monitor's value is not current lacks its serial number.
        page = await self._find(_lastn.lastn, parameters, whole_link=True)
        return searchset(page, self._base, "Observation/$lastn", parameters)

    async def _find(
        self,
        find: Callable[[Criteria, Parameters], Page],
        parameters: Parameters,
        whole_link: bool = False,
    ) -> Page:
        def work(database: sqlite3.Connection) -> Page:
            chart = Chart(database)
            criteria = Criteria(chart, self._resources, parameters, self._base, subject, whole_link)
            return find(criteria, parameters)

        wanted = wanted_patient(parameters, self._base)
        await self._await_rebinding()
        options = self._resources.options
        subject = await find_subject(self._gateway, options, wanted) if wanted else None
        return await self._gateway.reader.read(work)

    def _devices(self) -> Callable[[sqlite3.Connection], Devices]:
        seen = seen_series(self._gateway)
        return lambda database: Devices(self._resources, Chart(database).sources.values(), seen)

    async def _await_rebinding(self) -> None:
        """Until news of a patient is on disk, the journal may name the wrong one."""
        journal = self._gateway.journal
        enough = journal.rebindings + 2  # the commit under way may not have it, but the next has
        for _ in range(round(REBINDING_WAIT_S / _POLL_S)):
            if not journal.is_rebinding or journal.rebindings >= enough:
                return
            await asyncio.sleep(_POLL_S)
        raise Busy("a change of patient is not yet in the journal")
