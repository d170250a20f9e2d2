"""Finding the one Patient on the server that an identifier stands for."""

import re
from collections.abc import Callable
from typing import Any

from gateway.destinations._fhir_server import FhirServer, dig, items
from gateway.destinations._transport import Deferred, Failed, Refused, Unavailable
from gateway.mappers._fhir_parts import Entry

APPEAR_WITHIN_S = 300.0  # the ADT feed can be ahead of the FHIR server
FHIR_ID = r"(?!\.\.?(?:/|$))[A-Za-z0-9.-]{1,64}"

_MAX_MERGES = 5
_MAX_MISSING = 4096


class Patients:
    def __init__(self, server: FhirServer, may_create: bool, now_s: Callable[[], float]) -> None:
        self._server = server
        self._may_create = may_create
        self._now_s = now_s
        self._missing_since_s: dict[str, float] = {}

    async def find(self, patient: Entry) -> str | None:
        """The reference. None if the Patient is to be created."""
        matches = await self._search(patient)
        if not matches:
            if not self._may_create:
                raise self._missing(patient.full_url)
            return None
        self._missing_since_s.pop(patient.full_url, None)
        survivors = [await self._survivor(match) for match in matches]
        in_use = {_reference(each) for each in survivors if each.get("active") is not False}
        if len(in_use) > 1:
            raise Refused(f"{len(in_use)} Patients have this identifier")
        if not in_use:
            raise Refused("the Patient is inactive, and no active one replaces it")
        return in_use.pop()

    def _missing(self, key: str) -> Exception:
        since_s = self._missing_since_s.setdefault(key, self._now_s())
        if len(self._missing_since_s) > _MAX_MISSING:
            del self._missing_since_s[next(iter(self._missing_since_s))]
        if self._now_s() - since_s < APPEAR_WITHIN_S:
            return Deferred("no Patient has this identifier yet")
        return Refused("0 Patients have this identifier")

    async def _search(self, patient: Entry) -> list[Any]:
        bundle = await self._get(f"/Patient?{patient.query}", "Bundle")
        resources = [dig(entry, "resource") for entry in items(bundle, "entry")]
        found = [each for each in resources if dig(each, "resourceType") == "Patient"]
        # Checked here too: a server may ignore the parameter, its system or its case.
        matches = [each for each in found if has_identifier(each, patient)]
        total = dig(bundle, "total")
        has_more = any(dig(link, "relation") == "next" for link in items(bundle, "link"))
        if isinstance(total, int):
            has_more = total > len(resources)
        if has_more and (len(found) > 1 or found != matches or isinstance(total, int)):
            raise Refused("the search for the Patient has more than one page of results")
        if found and not matches and self._may_create:  # a conditional create would take theirs
            raise Refused("the search for the Patient finds only other identifiers")
        return matches

    async def _survivor(self, patient: Any) -> Any:
        """Follows merges, on this server only."""
        pattern = rf"(?:{re.escape(self._server.base)}/)?(Patient/{FHIR_ID})(?:/_history/.*)?"
        for _ in range(_MAX_MERGES + 1):
            successors = {
                str(dig(link, "other", "reference"))
                for link in items(patient, "link")
                if dig(link, "type") == "replaced-by"
            }
            if not successors:
                return patient
            if not (found := re.fullmatch(pattern, successors.pop())) or successors:
                break
            patient = await self._get(f"/{found[1]}", "Patient")
        raise Refused("the Patient was replaced, but not by one Patient on this server")

    async def _get(self, path: str, resource_type: str) -> Any:
        resource = self._server.judged(await self._server.read(path)).json
        if dig(resource, "resourceType") != resource_type:
            raise Unavailable(f"the answer to a lookup is not a {resource_type}")
        return resource


def has_identifier(resource: Any, entry: Entry) -> bool:
    wanted = entry.resource["identifier"][0]
    return any(
        all(dig(identifier, key) == wanted[key] for key in ("system", "value"))
        for identifier in items(resource, "identifier")
    )


def is_another_subject(ours: Any, theirs: Any) -> bool:
    """True only if that is shown. A server may add, drop or rewrite parts of a reference."""
    (kind, our_id), (their_kind, their_id) = _target(ours), _target(theirs)
    if "Patient" not in (kind, their_kind):
        return False
    if kind and their_kind and kind != their_kind:
        return True
    if our_id and our_id == their_id:
        return False
    if dig(ours, "identifier", "value") and dig(theirs, "identifier", "value"):
        has_systems = all(dig(each, "identifier", "system") for each in (ours, theirs))
        issuer = ("system",) if has_systems else ("assigner", "display")
        one, other = (str(dig(each, "identifier", *issuer) or "") for each in (ours, theirs))
        if not has_systems:
            one, other = (each.partition("&")[0].casefold() for each in (one, other))
        same_value = ours["identifier"]["value"] == theirs["identifier"]["value"]
        return not same_value or bool(one and other and one != other)
    return bool(our_id and their_id)


def _target(subject: Any) -> tuple[Any, str | None]:
    """The type and the id, as far as a reference gives them."""
    pattern = rf"(?:^|/)(Patient|Device)/({FHIR_ID})(?:/_history/.*)?$"
    if found := re.search(pattern, str(dig(subject, "reference"))):
        return found[1], found[2]
    return dig(subject, "type"), None


def _reference(patient: Any) -> str:
    if not isinstance(patient.get("id"), str) or not re.fullmatch(FHIR_ID, patient["id"]):
        raise Failed("the Patient that was found has no valid id")
    return f"Patient/{patient['id']}"
