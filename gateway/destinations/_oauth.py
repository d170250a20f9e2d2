"""The Authorization header: bearer, basic, OAuth 2 client credentials, SMART Backend Services."""

import base64
import secrets
import time
from collections.abc import Callable
from urllib.parse import quote_plus, urlencode, urlsplit

from gateway.config._auth import AuthTable, is_token, is_web_address
from gateway.destinations._fhir_http import Answer, Http
from gateway.destinations._oauth_redaction import Redactor
from gateway.destinations._shared_work import SharedWork
from gateway.destinations._transport import Unavailable, Unreached

_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_ASSERTION_S = 240  # SMART allows five minutes; the rest is for a clock that runs ahead
_USUAL_LIFE_S = 300.0  # of a token that comes without expires_in
_LONGEST_LIFE_S = 3600.0
_RENEW_AT = 0.8  # of a token's life
_RENEW_AGAIN_S = 15.0
# RFC 6749, 5.2 and 4.1.2.1. Any other words of the server's could be an echo of the secret.
_ERRORS = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
    "access_denied",
    "temporarily_unavailable",
)


class Credentials:
    def __init__(
        self,
        auth: AuthTable,
        base: str,
        http: Http,
        smart_scope: str,
        redactor: Redactor,
        now_s: Callable[[], float],
    ) -> None:
        self._auth = auth
        self._base = base
        self._http = http
        self._scope = auth.scope or (smart_scope if auth.type == "smart" else None)
        self._redactor = redactor
        self._now_s = now_s
        self._token = ""
        self._renewal = SharedWork(self._renew_if_due)
        self._renew_s = self._expiry_s = float("-inf")

    async def header(self) -> str:
        """Raises Unreached."""
        try:
            if self._auth.type == "bearer":
                return f"Bearer {self._redactor.note(self._auth.bearer_token())}"
            if self._auth.type == "basic":
                password = self._redactor.note(self._auth.read("password"))
                return self._basic(self._auth.username or "", password)
            return f"Bearer {await self._access_token()}"
        except ValueError as error:
            raise Unreached(f"auth.{error}") from None
        except Unavailable as error:
            raise Unreached(f"no token: {error}", error.retry_after_s) from None

    def forget_token(self) -> None:
        self._renew_s = self._expiry_s = float("-inf")

    def _basic(self, name: str, password: str) -> str:
        encoded = base64.b64encode(f"{name}:{password}".encode()).decode()
        return f"Basic {self._redactor.note(encoded)}"

    async def _access_token(self) -> str:
        if self._now_s() >= self._renew_s:
            await self._renewal.run()
        return self._token

    async def _renew_if_due(self) -> None:
        if self._now_s() >= self._renew_s:
            try:
                await self._renew()
            except (Unavailable, ValueError):
                if self._now_s() >= self._expiry_s:
                    raise
                self._renew_s = min(self._now_s() + _RENEW_AGAIN_S, self._expiry_s)

    async def _renew(self) -> None:
        url = self._auth.token_url or await self._discover()
        asked_s = self._now_s()
        answer = await self._ask(url)
        fields = _fields(answer, "the token endpoint")
        token, kind = fields.get("access_token"), str(fields.get("token_type", "bearer"))
        if not isinstance(token, str) or not is_token(token) or kind.lower() != "bearer":
            raise Unavailable("the token endpoint gave no usable bearer token")
        stated = str(fields.get("expires_in"))  # some servers put it in quotes
        life_s = float(stated) if stated.replace(".", "", 1).isdecimal() else 0
        life_s = min(life_s or _USUAL_LIFE_S, _LONGEST_LIFE_S)
        self._token = self._redactor.note(token)
        self._renew_s, self._expiry_s = asked_s + life_s * _RENEW_AT, asked_s + life_s

    async def _ask(self, url: str) -> Answer:
        auth, client = self._auth, self._auth.client_id or ""
        form = {"grant_type": "client_credentials", "scope": self._scope, "audience": auth.audience}
        headers = {
            "Accept": "application/json",
            "Content-Type": "application/x-www-form-urlencoded",
        }
        if auth.type == "smart":
            expiry, nonce = int(time.time()) + _ASSERTION_S, secrets.token_urlsafe(24)
            claims = {"iss": client, "sub": client, "aud": url, "exp": expiry, "jti": nonce}
            assertion = self._redactor.note(auth.signing_key().sign(claims, auth.jwks_url))
            form |= {"client_assertion_type": _ASSERTION_TYPE, "client_assertion": assertion}
        else:
            secret = self._redactor.note(auth.read("client_secret"))
            if auth.client_auth == "post":
                form |= {"client_id": client, "client_secret": secret}
            else:  # RFC 6749, 2.3.1: each is form-encoded first
                headers["Authorization"] = self._basic(quote_plus(client), quote_plus(secret))
        content = urlencode({key: value for key, value in form.items() if value})
        return await self._http.exchange("POST", url, headers, content.encode())

    async def _discover(self) -> str:
        """Only the site may send the gateway's credentials to another origin."""
        url = f"{self._base}/.well-known/smart-configuration"
        answer = await self._http.exchange("GET", url, {"Accept": "application/json"})
        found = _fields(answer, ".well-known/smart-configuration").get("token_endpoint")
        if not isinstance(found, str) or not is_web_address(found):
            raise Unavailable("the server names no token endpoint; set auth.token_url")
        if _origin(found) != _origin(self._base):
            raise Unavailable(
                f"the server names a token endpoint at another origin, {_origin(found)[:200]}; "
                "if that is right, set auth.token_url"
            )
        return found


def _origin(url: str) -> str:
    parts = urlsplit(url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return f"{parts.scheme}://{parts.hostname}:{port}"


def _fields(answer: Answer, source: str) -> dict[str, object]:
    fields = answer.json if isinstance(answer.json, dict) else {}
    if answer.status != 200:
        error = f" ({fields['error']})" if fields.get("error") in _ERRORS else ""
        raise Unavailable(f"HTTP {answer.status}{error} from {source}", answer.retry_after_s)
    return fields
