"""Signing a browser in and out."""

import logging
from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field
from typing_extensions import TypedDict

from gateway.config._checking import Table
from gateway.web._access import Access, User, address_of, cookie_name
from gateway.web._shared import answer, problems
from gateway.web._tokens import Role

_PASTED_ALONG = " \t\r\n\xa0\u200b\ufeff"

router = APIRouter(tags=["session"], responses=problems(401, 429))

log = logging.getLogger(__name__)


class SessionUser(TypedDict):
    name: str
    role: Role


class Session(TypedDict):
    authentication: bool
    user: SessionUser | None


class SignIn(Table):
    token: Annotated[str, Field(max_length=1000)]


def _described(access: Access, user: User | None) -> Response:
    who = user and {"name": user.name, "role": user.role}
    return answer({"authentication": access.keyring.is_required(), "user": who})


def _replace_cookie(request: Request, response: Response, session_id: str) -> Response:
    name = cookie_name(request)
    request.app.state.access.keyring.sign_out(request.cookies.get(name, ""))
    response.set_cookie(
        name,
        session_id,
        max_age=None if session_id else 0,
        secure=request.url.scheme == "https",
        httponly=True,
        samesite="strict",
    )
    return response


@router.get("/session", response_model=Session)
async def session(request: Request) -> Response:
    """Whether a token is needed, and who is signed in. Needs none itself."""
    access: Access = request.app.state.access
    return _described(access, await access.identify(request))


@router.post("/session", response_model=Session)
async def sign_in(request: Request, body: SignIn) -> Response:
    """Gives a browser a cookie that stands for the token. Scripts send the token itself."""
    access: Access = request.app.state.access
    user = await access.verify(request, secret := body.token.strip(_PASTED_ALONG))
    log.info("%s signed in as %s from %s", user.name, user.role, address_of(request))
    return _replace_cookie(request, _described(access, user), access.keyring.sign_in(secret))


@router.delete("/session", response_model=Session)
async def sign_out(request: Request) -> Response:
    access: Access = request.app.state.access
    return _replace_cookie(request, _described(access, access.keyring.local_user()), "")
