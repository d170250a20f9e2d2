"""Every error as `{"detail": "..."}`, or under /fhir as an OperationOutcome."""

import json
import logging
import traceback
from collections.abc import Mapping
from pathlib import Path

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from gateway.journal._reader import Busy
from gateway.model._errors import UserError

FHIR = "/fhir"
EXPECTED = (HTTPException, RequestValidationError, Busy, UserError)

_MAX_PROBLEMS = 10
_MAX_PLACE_LENGTH = 80
_FRAMES_LOGGED = 4
# FHIR R4, value set issue-type.
_ISSUE_TYPES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    408: "timeout",
    409: "conflict",
    413: "too-long",
    415: "not-supported",
    429: "throttled",
    431: "too-long",
    500: "exception",
    503: "transient",
}

log = logging.getLogger(__name__)


def is_fhir(request: Request) -> bool:
    return f"{request.scope['path']}/".startswith(f"{FHIR}/")


async def refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        headers = {"Allow": _allowed(request)} if error.status_code == 405 else error.headers
        return _response(request, error.status_code, str(error.detail), headers)
    if isinstance(error, RequestValidationError):
        return _response(request, 400 if is_fhir(request) else 422, _invalid(error))
    if isinstance(error, Busy):
        return _response(request, 503, str(error), {"Retry-After": "1"})
    if isinstance(error, UserError):
        return _response(request, 409, str(error))
    return _response(request, 500, "a fault in the gateway; its log says where")


def log_fault(error: BaseException) -> None:
    """Only where it happened: the error's own text could quote a request or a patient."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    frames = traceback.extract_tb(error.__traceback__)[-_FRAMES_LOGGED:]
    places = (f"{Path(each.filename).name}:{each.lineno} {each.name}" for each in reversed(frames))
    log.error("a web request failed: %s in %s", type(error).__name__, ", from ".join(places))


def _allowed(request: Request) -> str:
    """Starlette names only the methods of the path's first route."""

    def is_allowed(method: str) -> bool:
        scope = {"type": "http", "method": method, "path": request.scope["path"], "headers": []}
        return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)

    return ", ".join(filter(is_allowed, ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")))


def _invalid(error: RequestValidationError) -> str:
    """Without the values, which FastAPI would repeat: one may be a token."""
    lines = []
    for problem in error.errors()[:_MAX_PROBLEMS]:
        place = ".".join(map(str, problem["loc"][1:] or problem["loc"]))[:_MAX_PLACE_LENGTH]
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
        is_syntax = problem["type"] == "json_invalid"
        lines.append("the body is not JSON" if is_syntax else f"{place}: {message}")
    return "; ".join(lines)


def _response(
    request: Request, status: int, text: str, headers: Mapping[str, str] | None = None
) -> Response:
    if not is_fhir(request):
        return Response(json.dumps({"detail": text}), status, headers, "application/json")
    issue = {"severity": "error", "code": _ISSUE_TYPES.get(status, "invalid"), "diagnostics": text}
    outcome = {"resourceType": "OperationOutcome", "issue": [issue]}
    return Response(json.dumps(outcome), status, headers, "application/fhir+json")
