"""FHIR over HTTP: where the parameters are, and the form of the answer."""

from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl

import orjson
from fastapi import Request, Response

from gateway.journal._reader import Busy
from gateway.mappers._json import Json
from gateway.web.fhir._outcomes import Refusal, outcome
from gateway.web.fhir._parameters import Parameters

MAX_QUERY_BYTES = 8192

_FORM = "application/x-www-form-urlencoded"
_JSON = {"json", "application/json", "application/fhir+json", "application/json+fhir"}
_ACCEPTABLE = {*_JSON, "", "*/*", "application/*"}


async def respond(request: Request, work: Callable[[Parameters], Awaitable[Json]]) -> Response:
    try:
        parameters = await _parameters(request)
        _check_format(request, parameters)
        if (pretty := parameters.one("_pretty")) not in (None, "true", "false"):
            raise Refusal("value", "_pretty: must be true or false")
        return _response(await work(parameters), pretty=pretty == "true")
    except Refusal as refusal:
        return refused(refusal)
    except Busy as error:
        return refused(Refusal("transient", str(error), 503), {"Retry-After": "1"})


def refused(refusal: Refusal, headers: dict[str, str] | None = None) -> Response:
    response = _response(outcome("error", refusal.code, str(refusal)), refusal.status)
    response.headers.update(headers or {})
    return response


def _response(resource: Json, status: int = 200, pretty: bool = False) -> Response:
    body = orjson.dumps(resource, option=orjson.OPT_INDENT_2 if pretty else None)
    return Response(body, status, media_type="application/fhir+json; charset=utf-8")


def _media_type(text: str) -> str:
    return text.partition(";")[0].strip().lower().replace(" ", "+")


def _check_format(request: Request, parameters: Parameters) -> None:
    if wanted := parameters.one("_format"):
        is_json = _media_type(wanted) in _JSON
    else:
        accepted = request.headers.get("accept", "").split(",")
        is_json = not _ACCEPTABLE.isdisjoint(map(_media_type, accepted))
    if not is_json:
        raise Refusal("not-supported", "the only format is application/fhir+json", 406)


async def _parameters(request: Request) -> Parameters:
    """A body is never passed over, since it may name the patient."""
    query, body = request.scope["query_string"], await request.body()
    if len(query) + len(body) > MAX_QUERY_BYTES:
        text = f"a search may have up to {MAX_QUERY_BYTES} bytes"
        raise Refusal("too-long", text, 413 if body else 414)
    if body and _media_type(request.headers.get("content-type", "")) != _FORM:
        raise Refusal("not-supported", f"the body must be {_FORM}", 415)
    try:
        text = b"&".join((query, body.strip())).decode()
        return Parameters(parse_qsl(text, keep_blank_values=True, errors="strict"))
    except UnicodeError:
        raise Refusal("value", "the parameters are not UTF-8") from None
