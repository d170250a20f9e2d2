"""What every request passes before any route. A path that is not listed as public needs a token."""

import asyncio
from collections.abc import Collection

from fastapi import HTTPException, Request
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.web import _limits as limits
from gateway.web._access import Access, operator, viewer
from gateway.web._origins import Origins
from gateway.web._refusals import EXPECTED, is_fhir, log_fault, refusal

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(
        self, app: ASGIApp, access: Access, origins: Origins, public: Collection[str]
    ) -> None:
        self._app = app
        self._access = access
        self._origins = origins
        self._public = public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, has_begun = Request(scope, receive), False

        async def send_with_headers(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                has_begun, headers = True, MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            await self._admit(request)
            await self._app(scope, _replaying(await _body(request), receive), send_with_headers)
        except ClientDisconnect:
            pass
        except Exception as error:
            if has_begun or not isinstance(error, EXPECTED):
                log_fault(error)
            # An answer that has begun is left unfinished, so that half an export is seen as such.
            if not has_begun:
                await (await refusal(request, error))(scope, receive, send_with_headers)

    async def _admit(self, request: Request) -> None:
        scope, access = request.scope, self._access
        size = sum(len(name) + len(value) for name, value in scope["headers"])
        if size + len(scope["raw_path"]) + len(scope["query_string"]) > limits.HEAD_BYTES:
            raise HTTPException(431, f"the address and headers are over {limits.HEAD_BYTES} bytes")
        # Anybody may say so: it only makes the cookie stricter.
        if request.headers.get("x-forwarded-proto") == "https":
            scope["scheme"] = "https"
        if objection := self._origins.objection(request, not access.keyring.is_required()):
            access.log_refusal(request, objection)
            raise HTTPException(403, objection)
        if scope["path"] not in self._public:
            scope["user"] = await access.identify(request)
            user = await viewer(request)
            if request.method not in ("GET", "HEAD") and not is_fhir(request):  # it posts searches
                await operator(user)


async def _body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is over {limits.BODY_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limits.BODY_BYTES:
                    raise too_large
    except TimeoutError:
        reason = f"the body took over {limits.BODY_S:g} s"
        raise HTTPException(408, reason, {"Connection": "close"}) from None
    # No form and no simple cross-site request can have this type.
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if body and kind != "application/json" and not is_fhir(request):
        raise HTTPException(415, "send the body with `Content-Type: application/json`")
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
