"""FHIR over HTTP. Every write is conditional, so a resend makes no duplicate."""

import asyncio
import re
import ssl
import time
from dataclasses import replace
from typing import Any

import httpx
import orjson

from gateway.destinations._transport import Failed, Refused, Transport, Unavailable
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import MAX_ENTRIES, Entry, transaction
from gateway.mappers._json import Json
from gateway.model._errors import describe
from gateway.model._events import Group

_REMEMBER_S = 600.0  # how long a server's ids are trusted: patients get merged
_REFUSALS = (400, 409, 410, 412, 413, 422)
_FAILURES = (403, 404, 405, 500)  # may be about one message; any other is about the server
_MEDIA_TYPE = "application/fhir+json"


def _dig(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _check(status: int, outcome: object) -> None:
    if status in _REFUSALS:
        raise Refused(
            f"HTTP {status}", orjson.dumps(_dig(outcome, "issue") or "").decode().strip('"')
        )
    if not 200 <= status < 300:
        raise (Failed if status in _FAILURES else Unavailable)(f"HTTP {status}")


class FhirTransport(Transport):
    def __init__(
        self, url: str, timeout_s: float, mapper: FhirMapper, single: bool, look_up_patients: bool
    ) -> None:
        self._base = url.rstrip("/")
        self._timeout_s = timeout_s
        self._mapper = mapper
        self._single = single
        self._look_up_patients = look_up_patients
        self._client = httpx.AsyncClient(
            headers={"Content-Type": _MEDIA_TYPE, "Accept": _MEDIA_TYPE},
            timeout=None,
            verify=ssl.create_default_context(),
            trust_env=False,  # patient data takes no proxy that happens to be in the environment
        )
        self._known: dict[str, str] = {}
        self._known_since_s = time.monotonic()
        self._gives_ids = True

    async def send(self, groups: list[Group]) -> None:
        if time.monotonic() - self._known_since_s > _REMEMBER_S:
            self.reset()
        try:
            for group in groups:
                await self._upload(group)
        except Refused:
            self.reset()  # the server may have lost what we refer to
            raise

    def reset(self) -> None:
        self._known.clear()
        self._known_since_s = time.monotonic()

    async def close(self) -> None:
        await self._client.aclose()

    async def _upload(self, group: Group) -> None:
        upload = self._mapper.upload(group, self._known)
        if upload.needs:
            await self._establish(list(upload.needs.values()))
            upload = self._mapper.upload(group, self._known)
        if self._gives_ids:
            for chunk in self._chunks(upload.observations):
                await self._write(chunk)
        else:
            await self._write(upload.entries)

    async def _establish(self, needs: list[Entry]) -> None:
        """Learns the server's ids for what Observations refer to, creating what is missing."""
        for entry in [each for each in needs if each.type == "Patient" and self._look_up_patients]:
            self._known[entry.full_url] = await self._find(entry)
            needs.remove(entry)
        for chunk in self._chunks(needs) if self._gives_ids else ():
            for entry, reference in zip(chunk, await self._write(chunk), strict=True):
                if reference:
                    self._known[entry.full_url] = reference
                elif self._single:
                    raise Unavailable(
                        f'no id came back for a {entry.type}; try device_model = "none"'
                    )
                else:
                    self._gives_ids = False  # so each transaction must carry all it refers to
                    return

    def _chunks(self, entries: list[Entry]) -> list[list[Entry]]:
        size = 1 if self._single else MAX_ENTRIES
        return [entries[start : start + size] for start in range(0, len(entries), size)]

    async def _find(self, patient: Entry) -> str:
        _, bundle = await self._request("GET", f"/Patient?{patient.query}")
        if _dig(bundle, "resourceType") != "Bundle":
            raise Unavailable("the answer to a search is not a Bundle")
        wanted = patient.resource["identifier"][0]
        # Checked here too: a server that ignores the parameter returns everybody.
        matches = {
            _dig(entry, "resource", "id")
            for entry in bundle.get("entry", ())
            if _dig(entry, "resource", "resourceType") == "Patient"
            for identifier in _dig(entry, "resource", "identifier") or ()
            if all(_dig(identifier, key) == wanted[key] for key in ("system", "value"))
        }
        if len(matches) != 1:
            raise Refused(f"{len(matches)} Patients have this identifier")
        return f"Patient/{matches.pop()}"

    async def _write(self, entries: list[Entry]) -> list[str | None]:
        """Returns the server's reference for each entry."""
        entries = [replace(entry, resource=self._linked(entry.resource)) for entry in entries]
        if self._single:
            return [await self._write_one(entry) for entry in entries]
        _, bundle = await self._request("POST", "", transaction(entries))
        answers = _dig(bundle, "entry")
        if not isinstance(answers, list) or len(answers) != len(entries):
            raise Unavailable("the answer is not a transaction response for each entry")
        references = []
        for entry, answer in zip(entries, answers, strict=True):
            status = str(_dig(answer, "response", "status"))[:3]
            _check(int(status) if status.isdecimal() else 0, _dig(answer, "response", "outcome"))
            location = _dig(answer, "response", "location")
            references.append(_reference(entry, location, _dig(answer, "resource")))
        return references

    async def _write_one(self, entry: Entry) -> str | None:
        content = orjson.dumps(entry.resource)
        if entry.method == "PUT":
            response, body = await self._request("PUT", f"/{entry.type}?{entry.query}", content)
        else:
            condition = {"If-None-Exist": entry.query}
            response, body = await self._request("POST", f"/{entry.type}", content, condition)
        if body is None and response.content:
            raise Unavailable("the answer is not FHIR JSON")
        return _reference(entry, response.headers.get("Location"), body)

    def _linked(self, resource: Json) -> Json:
        """With the server's ids for the parents that are already there."""
        return resource | {
            key: {"reference": self._known[url]}
            for key in ("parent", "source")
            if (url := _dig(resource, key, "reference")) in self._known
        }

    async def _request(
        self, method: str, path: str, content: bytes | None = None, headers: Json | None = None
    ) -> tuple[httpx.Response, Any]:
        try:
            async with asyncio.timeout(self._timeout_s):
                response = await self._client.request(
                    method, self._base + path, content=content, headers=headers
                )
        except httpx.HTTPError as error:
            raise Unavailable(describe(error)) from None
        try:
            body = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            body = None
        _check(response.status_code, body)
        return response, body


def _reference(entry: Entry, location: object, resource: object) -> str | None:
    if found := re.search(rf"(?:^|/)({entry.type}/[A-Za-z0-9.-]{{1,64}})(?:/|$)", str(location)):
        return found[1]
    if _dig(resource, "resourceType") == entry.type and (resource_id := _dig(resource, "id")):
        return f"{entry.type}/{resource_id}"
    return None
