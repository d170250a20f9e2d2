"""Who is asking, and what they may do."""

import asyncio
import logging
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from gateway.config._callers import Refusals
from gateway.web._keyring import Keyring, User

__all__ = ["User"]  # routes take it from here

DELAYS_S = (0.0, 0.0, 0.0, 0.25, 0.5, 1.0, 2.0)  # for an address's first wrong token, and so on
MAX_DELAYED = 16

_FORGIVEN_AFTER_S = 600.0
_MAX_ADDRESSES = 1024
_MAX_LOGGED_PER_MINUTE = 30

log = logging.getLogger(__name__)


def cookie_name(request: Request) -> str:
    """Browsers share cookies between ports, and a machine may run several gateways."""
    name = f"vitalgate-{request.url.port or 0}"
    return f"__Host-{name}" if request.url.scheme == "https" else name


def _unknown(reason: str) -> HTTPException:
    return HTTPException(401, reason, {"WWW-Authenticate": 'Bearer realm="vitalgate"'})


class Access:
    def __init__(self, keyring: Keyring, port: int) -> None:
        self.keyring = keyring
        self._refusals = Refusals(log, port, _MAX_LOGGED_PER_MINUTE)
        self._wrong: dict[str, tuple[int, float]] = {}  # by address: how many, and the last's time
        self._delayed = 0

    async def identify(self, request: Request) -> User | None:
        if user := self.keyring.local_user():
            return user
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await self.verify(request, secret.strip())
        return self.keyring.browser(request.cookies.get(cookie_name(request), ""))

    async def verify(self, request: Request, secret: str) -> User:
        """Only a wrong token waits, so that nobody can lock the operator out."""
        if user := self.keyring.bearer(secret):
            return user
        self.log_refusal(request, reason := "the token is wrong, revoked or expired")
        if self._delayed >= MAX_DELAYED:
            raise HTTPException(429, "too many wrong tokens", {"Retry-After": "2"})
        self._delayed += 1
        try:
            await asyncio.sleep(self._next_delay_s(address_of(request)))
        finally:
            self._delayed -= 1
        raise _unknown(reason)

    def log_refusal(self, request: Request, reason: str) -> None:
        self._refusals.tell(address_of(request), reason)

    def _next_delay_s(self, address: str) -> float:
        now_s = asyncio.get_running_loop().time()
        count, last_s = self._wrong.pop(address, (0, now_s))
        count = count if now_s - last_s < _FORGIVEN_AFTER_S else 0
        if len(self._wrong) >= _MAX_ADDRESSES:
            del self._wrong[next(iter(self._wrong))]
        self._wrong[address] = (count + 1, now_s)
        return DELAYS_S[min(count, len(DELAYS_S) - 1)]


def address_of(request: Request) -> str:
    return request.client.host if request.client else "a caller"


async def viewer(request: Request) -> User:
    """Whom the guard has identified."""
    user: User | None = request.scope.get("user")
    if not user:
        raise _unknown("sign in, or send a token as `Authorization: Bearer TOKEN`")
    return user


async def operator(user: Annotated[User, Depends(viewer)]) -> User:
    if user.role != "operator":
        raise HTTPException(403, "a viewer cannot change anything; this needs an operator's token")
    return user


Viewer = Annotated[User, Depends(viewer)]
Operator = Annotated[User, Depends(operator)]
