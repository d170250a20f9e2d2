"""Requests to a FHIR server, and what its answers mean for the message."""

import re
from typing import Any

import orjson

from gateway.destinations._fhir_http import Answer, Http
from gateway.destinations._oauth import Credentials
from gateway.destinations._oauth_redaction import Redactor
from gateway.destinations._tls import HANG_UP_HINT
from gateway.destinations._transport import Deferred, Failed, Refused, Unavailable

_MEDIA_TYPE = "application/fhir+json"
_REFUSALS = (400, 410, 412, 413, 422)
_FAILURES = (404, 405, 500)  # may be about one message; any other is about the server
# OperationOutcome.issue.code
_PASSING = ("transient", "lock-error", "timeout", "throttled", "conflict", "login", "expired")
_LASTING = ("duplicate", "multiple-matches", "business-rule")
_NAMES_TLS = re.compile(rb"\b(?:HTTPS|TLS|SSL)\b")


def dig(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def items(value: Any, key: str) -> list[Any]:
    found = dig(value, key)
    return found if isinstance(found, list) else []


class FhirServer:
    def __init__(
        self, base: str, http: Http, credentials: Credentials | None, redactor: Redactor
    ) -> None:
        self.base = base
        self.last_status = 0  # 0 for no answer
        self.clean = redactor.clean
        self._is_plain = base.lower().startswith("http:")
        self._http = http
        self._credentials = credentials
        self._was_away = False

    @property
    def may_have_restarted(self) -> bool:
        # Not after a 429: checking again after each wait could use up all that the server allows.
        if self.last_status == 429:
            return False
        return self._was_away or not self._http.is_unbroken

    def forget_breaks(self) -> None:
        self._was_away = False
        self._http.forget_breaks()

    async def read(self, path: str) -> Answer:
        """The answer is not judged."""
        # Strict, or a server may ignore a search parameter. Fresh, or it may repeat "not found".
        headers = {"Prefer": "handling=strict", "Cache-Control": "no-cache"}
        return await self._request("GET", path, headers, None)

    async def write(
        self, method: str, path: str, content: bytes, unless: str | None = None
    ) -> Answer:
        headers = {"Content-Type": _MEDIA_TYPE, "Prefer": "return=representation"}
        headers |= {"If-None-Exist": unless} if unless else {}
        return self.judged(await self._request(method, path, headers, content))

    def judged(self, answer: Answer) -> Answer:
        # Some TLS ports answer plain HTTP with a line of text, which is no verdict on the message.
        is_plain_400 = answer.status == 400 and answer.json is None and self._is_plain
        if is_plain_400 and _NAMES_TLS.search(answer.content):
            raise Deferred(f"HTTP 400 ({HANG_UP_HINT[False]})")
        if answer.status in (400, 410) and answer.is_html:  # as for a missing client certificate
            raise Deferred(f"HTTP {answer.status} as a web page, perhaps from a proxy")
        self.judge(answer.status, answer.json, answer.retry_after_s)
        return answer

    def judge(self, status: int, outcome: Any, retry_after_s: float | None = None) -> None:
        """Raises unless it is a success. For a whole answer, or one entry of it."""
        self._note(status)
        if outcome is None and 200 <= status < 300:
            return
        issues, summary = items(outcome, "issue"), f"HTTP {status}"
        if 200 <= status < 300:
            if not any(dig(issue, "severity") in ("error", "fatal") for issue in issues):
                return
            summary += " with an error"
        if status == 409:
            is_refusal = any(dig(issue, "code") in _LASTING for issue in issues)
        else:
            is_refusal = status in _REFUSALS or 200 <= status < 300
        if is_refusal and not any(dig(issue, "code") in _PASSING for issue in issues):
            raise Refused(summary, self.clean(orjson.dumps(issues).decode()) if issues else "")
        if is_refusal or status in (403, 409):
            raise Deferred(summary, retry_after_s)
        if status in _FAILURES:
            raise Failed(summary, retry_after_s)
        if status == 401:
            summary += ": the credentials were not accepted" if self._credentials else ": set auth"
        elif 300 <= status < 400:
            summary += ": redirects are not followed; check url"
        raise Unavailable(summary, retry_after_s)

    def forget_token(self) -> None:
        if self._credentials:
            self._credentials.forget_token()

    def close(self) -> None:
        self._http.close()

    def _note(self, status: int) -> None:
        self.last_status = status
        self._was_away |= status in (502, 503, 504)

    async def _request(
        self, method: str, path: str, headers: dict[str, str], content: bytes | None
    ) -> Answer:
        url, headers = self.base + path, headers | {"Accept": _MEDIA_TYPE}
        if self._credentials:
            headers["Authorization"] = await self._credentials.header()
        answer = await self._exchange(method, url, headers, content)
        if answer.status == 401 and self._credentials:
            # Another connection may have renewed it already.
            if await self._credentials.header() == headers["Authorization"]:
                self.forget_token()
            if (renewed := await self._credentials.header()) != headers["Authorization"]:
                headers["Authorization"] = renewed
                answer = await self._exchange(method, url, headers, content)
        return answer

    async def _exchange(
        self, method: str, url: str, headers: dict[str, str], content: bytes | None
    ) -> Answer:
        try:
            answer = await self._http.exchange(method, url, headers, content)
        except Unavailable:
            self.last_status = 0
            raise
        self._note(answer.status)
        return answer
