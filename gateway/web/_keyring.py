"""The tokens as they are now, and the browsers that have signed in with them."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gateway.model._errors import UserError
from gateway.model._time import Instant
from gateway.web._tokens import FILE_NAME, LOCAL_USER, Role, Token, digest, read_tokens, version_of

SESSION_IDLE_S = 12 * 3600
SESSION_MAX_S = 7 * 86_400
SESSIONS_PER_TOKEN = 100

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: Role
    is_still_allowed: Callable[[], bool]  # for a stream, which outlasts the check at its start


@dataclass(slots=True)
class _Session:
    token: str  # its digest
    began_s: float
    used_s: float

    def is_over(self, now_s: float) -> bool:
        return now_s - self.used_s > SESSION_IDLE_S or now_s - self.began_s > SESSION_MAX_S


def _user(token_now: Callable[[], Token | None]) -> User | None:
    token = token_now()
    return User(token.name, token.role, lambda: token_now() == token) if token else None


class Keyring:
    """Secrets are looked up by their digests, so the time that it takes gives nothing away."""

    def __init__(self, folder: Path, clock: Callable[[], Instant]) -> None:
        self._folder = folder
        self._clock = clock
        self._version: tuple[int, ...] | None = None
        self._is_required = False
        self._tokens: dict[str, Token] = {}
        self._sessions: dict[str, _Session] = {}

    def is_required(self) -> bool:
        """Once true it stays so, whatever becomes of the file."""
        self._refresh()
        return self._is_required

    def local_user(self) -> User | None:
        if self.is_required():
            return None
        return User(LOCAL_USER, "operator", lambda: not self.is_required())

    def bearer(self, secret: str) -> User | None:
        key = digest(secret)
        return _user(lambda: self._valid(key))

    def browser(self, session_id: str) -> User | None:
        key = digest(session_id)
        return _user(lambda: self._use(key))

    def sign_in(self, secret: str) -> str:
        """A new session's id. Each token has its own quota, so none can push out another's."""
        key, now_s = digest(secret), self._clock().monotonic_s
        own = [name for name, each in self._sessions.items() if each.token == key]
        if len(own) >= SESSIONS_PER_TOKEN:
            del self._sessions[min(own, key=lambda name: self._sessions[name].used_s)]
        session_id = secrets.token_urlsafe(32)
        self._sessions[digest(session_id)] = _Session(key, now_s, now_s)
        return session_id

    def sign_out(self, session_id: str) -> None:
        self._sessions.pop(digest(session_id), None)

    def _use(self, key: str) -> Token | None:
        session, now_s = self._sessions.get(key), self._clock().monotonic_s
        if not session or session.is_over(now_s):
            return None
        session.used_s = now_s
        return self._valid(session.token)

    def _valid(self, key: str) -> Token | None:
        self._refresh()
        token = self._tokens.get(key)
        return token if token and not token.has_expired(self._clock().wall_ms) else None

    def _refresh(self) -> None:
        if (version := version_of(self._folder)) == self._version:
            return
        self._version, self._is_required = version, True
        try:
            self._tokens = {token.sha256: token for token in read_tokens(self._folder)}
        except UserError as error:
            self._tokens = {}
            log.error("nobody can use the console or the API: %s", error)
        else:
            if not self._tokens:
                path = self._folder / FILE_NAME
                log.warning("nobody can use the console or the API: no token is left in %s", path)
        self._sessions = {k: s for k, s in self._sessions.items() if s.token in self._tokens}
