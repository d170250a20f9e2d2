"""FHIR over HTTP. Every write is conditional, so a resend makes no duplicate."""

import copy
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import orjson

from gateway.config._destinations import DestinationTable
from gateway.config._security import TlsTable
from gateway.destinations._fhir_http import Http
from gateway.destinations._fhir_ids import KnownIds
from gateway.destinations._fhir_patients import FHIR_ID, Patients, is_another_subject
from gateway.destinations._fhir_server import FhirServer, dig, items
from gateway.destinations._oauth import Credentials
from gateway.destinations._oauth_redaction import Redactor
from gateway.destinations._transport import (
    Failed,
    Outdated,
    Refused,
    Transport,
    Unavailable,
    Unreached,
)
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import MAX_ENTRIES, Entry, transaction
from gateway.model._events import Group

_STATUS = re.compile(r"[1-5][0-9]{2}\b")


@dataclass(slots=True)
class _Written:
    status: int
    reference: str | None


class FhirTransport(Transport):
    def __init__(
        self, table: DestinationTable, mapper: FhirMapper, now_s: Callable[[], float]
    ) -> None:
        base, redactor = table.url.rstrip("/"), Redactor()
        http = Http(table.tls or TlsTable(), table.ack_timeout)
        auth, scope = table.auth, _smart_scope(table)
        credentials = Credentials(auth, base, http, scope, redactor, now_s) if auth else None
        server = FhirServer(base, http, credentials, redactor)
        self._mapper = mapper
        self._server = server
        self._single = table.upload == "single"
        self._needs_patients = table.patient_reference != "identifier"
        self._patients = Patients(server, table.patient_reference == "create", now_s)
        self._ids = KnownIds(server, now_s)
        self._gives_ids = True
        self._has_left = False

    @classmethod
    def of(cls, table: DestinationTable, mapper: FhirMapper) -> Self:
        return cls(table, mapper, time.monotonic)

    def another(self) -> Self:
        """For one more message at a time. They share the token and the server's ids."""
        return copy.copy(self)

    async def send(self, groups: list[Group]) -> str | None:
        (group,) = groups
        self._has_left = False
        try:
            await self._ids.review()
            written = await self._upload(group)
        except Failed:
            raise
        except Unavailable as error:
            kind = Unavailable if self._has_left else Unreached
            raise kind(str(error), error.retry_after_s) from None
        if not written:
            return None
        more = f" and {len(written) - 1} more" if written[1:] else ""
        return self._server.clean(f"{written[0].status} {written[0].reference or 'no id'}{more}")

    def reset(self) -> None:
        """Nothing to do: a broken connection is never reused, and ids are reviewed at each send."""

    async def close(self) -> None:
        self._server.close()

    async def _upload(self, group: Group) -> list[_Written]:
        upload = self._mapper.upload(group, self._ids.references)
        if self._needs_patients and any(map(_has_no_system, upload.observations)):
            authority = group.patient and group.patient.authority
            key = f'patient_systems."{authority}"' if authority else "patient_system"
            raise Refused("the patient's identifier has no system", f"set {key}, then send again")
        while upload.needs and self._ids.is_being_learnt(upload.needs):
            await self._ids.await_learning()
            await self._ids.review()
            upload = self._mapper.upload(group, self._ids.references)
        try:
            if upload.needs:
                with self._ids.learning(set(upload.needs)):
                    await self._establish(list(upload.needs.values()))
                    upload = self._mapper.upload(group, self._ids.references)
                    if not self._gives_ids:
                        return await self._hand_over(upload.entries)
                if upload.needs.keys() - self._ids.references.keys():
                    raise Outdated  # another connection has found reason to forget them
            observations = upload.observations
            chunks = self._chunks(observations) if self._gives_ids else [observations]
            written = []
            for chunk in filter(None, chunks):
                written += await self._hand_over(chunk)
            return written
        except (Refused, Failed):
            if self._server.last_status not in (403, 409):  # it may have lost what we refer to
                self._ids.forget(self._mapper.upload(group, {}).needs)
            raise

    async def _establish(self, needs: list[Entry]) -> None:
        """Learns the server's ids for what Observations refer to, creating what is missing."""
        for entry in [each for each in needs if each.type == "Patient"]:
            if reference := await self._patients.find(entry):
                self._ids.learn(entry, reference)
                needs.remove(entry)
        for chunk in self._chunks(needs) if self._gives_ids else ():
            for entry, written in zip(chunk, await self._write(chunk), strict=True):
                if written.reference:
                    self._ids.learn(entry, written.reference)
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

    async def _hand_over(self, entries: list[Entry]) -> list[_Written]:
        self.check_patients()
        had_left, self._has_left = self._has_left, True
        try:
            return await self._write(entries)
        except Unreached:
            self._has_left = had_left
            raise

    async def _write(self, entries: list[Entry]) -> list[_Written]:
        entries = [each if each.type == "Observation" else self._linked(each) for each in entries]
        if self._single:
            return [await self._write_one(entry) for entry in entries]
        bundle = (await self._server.write("POST", "", transaction(entries))).json
        if len(answers := items(bundle, "entry")) != len(entries):
            raise Unavailable("the answer is not a transaction response for each entry")
        written = []
        for entry, answer in zip(entries, answers, strict=True):
            response, resource = dig(answer, "response"), dig(answer, "resource")
            if not (code := _STATUS.match(str(dig(response, "status")))):
                raise Unavailable("an entry of the answer has no status")
            if (status := int(code[0])) == 401:
                self._server.forget_token()
            self._server.judge(status, dig(response, "outcome") or resource)
            written.append(self._written(entry, status, dig(response, "location"), resource))
        return written

    async def _write_one(self, entry: Entry) -> _Written:
        content = orjson.dumps(entry.resource)
        if entry.method == "PUT":
            answer = await self._server.write("PUT", f"/{entry.type}?{entry.query}", content)
        else:
            answer = await self._server.write("POST", f"/{entry.type}", content, entry.query)
        is_fhir = dig(answer.json, "resourceType") in (entry.type, "OperationOutcome")
        if answer.content.strip() and not is_fhir:
            raise Unavailable("the answer is not FHIR JSON")
        return self._written(entry, answer.status, answer.headers.get("location"), answer.json)

    def _written(self, entry: Entry, status: int, location: object, resource: Any) -> _Written:
        reference = _reference(entry, location, resource)
        # A message can be bound to another patient after a try whose answer was lost.
        was_there = status == 200 and entry.method == "POST"
        if was_there and is_another_subject(
            entry.resource.get("subject"), dig(resource, "subject")
        ):
            raise Refused(
                "the server already has this Observation under another subject",
                self._server.clean(f"correct or delete {reference}, then send again"),
            )
        return _Written(status, reference)

    def _linked(self, entry: Entry) -> Entry:
        """With the server's ids for the parents that are already there."""
        known = self._ids.references
        parents = {
            key: {"reference": known[url]}
            for key in ("parent", "source")
            if (url := dig(entry.resource, key, "reference")) in known
        }
        return replace(entry, resource=entry.resource | parents)


def _has_no_system(observation: Entry) -> bool:
    subject = observation.resource["subject"]
    return subject.get("type") == "Patient" and "system" not in subject["identifier"]


@cache
def _reference_pattern(resource_type: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|/)({resource_type}/{FHIR_ID})(?:/|$)")


def _reference(entry: Entry, location: object, resource: object) -> str | None:
    search = _reference_pattern(entry.type).search
    found = search(str(location)) or search(
        f"{dig(resource, 'resourceType')}/{dig(resource, 'id') or ''}"
    )
    return found[1] if found else None


def _smart_scope(table: DestinationTable) -> str:
    """The least that these settings need, in the syntax of SMART 2."""
    rights = {
        "Observation": "cus",
        "Device": "" if table.device_model == "none" else "crus",
        "DeviceMetric": "cus" if table.device_model == "pocd" else "",
        "Patient": {"identifier": "", "lookup": "rs", "create": "crs"}[table.patient_reference],
    }
    return " ".join(f"system/{name}.{letters}" for name, letters in rights.items() if letters)
