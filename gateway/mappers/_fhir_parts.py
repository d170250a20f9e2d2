"""FHIR R4 data types and transaction entries."""

import hashlib
import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote

import orjson

from gateway.mappers._codes import Term
from gateway.mappers._json import Json

EXTENSION = "urn:vitalgate:extension:"
POCD = "http://hl7.org/fhir/uv/pocd/"
TERMINOLOGY = "http://terminology.hl7.org/CodeSystem/"
TEST_DATA = {"system": TERMINOLOGY + "v3-ActReason", "code": "HTEST"}
UCUM = "http://unitsofmeasure.org"
MAX_ENTRIES = 8  # Medplum refuses a longer transaction if it has conditional entries

_SEARCH_SYNTAX = re.compile(r"[\\|,$]")
_UNIT_LABELS = {"mm[Hg]": "mmHg"}


@dataclass(slots=True)
class Entry:
    """A resource, found on the server by its identifier so that sending it twice is harmless."""

    type: str
    query: str
    resource: Json
    method: Literal["POST", "PUT"] = "POST"  # create unless it exists; create or replace

    @property
    def full_url(self) -> str:
        return full_url(self.type, self.query)


def full_url(resource_type: str, query: str) -> str:
    """A name-based UUID, laid out by hand since the uuid module costs more than the rest."""
    h = hashlib.sha1(f"{resource_type}?{query}".encode(), usedforsecurity=False).hexdigest()
    return f"urn:uuid:{h[:8]}-{h[8:12]}-5{h[13:16]}-8{h[17:20]}-{h[20:32]}"


def identifier_query(system: str, value: str) -> str:
    """Escaped for FHIR search, then for a URL: a bare `+` would turn into a space."""
    token = "|".join(_SEARCH_SYNTAX.sub(r"\\\g<0>", part) for part in (system, value))
    return f"identifier={quote(token, safe='')}"


def transaction(entries: list[Entry]) -> bytes:
    return orjson.dumps(
        {
            "resourceType": "Bundle",
            "type": "transaction",
            "entry": [
                {
                    "fullUrl": entry.full_url,
                    "resource": entry.resource,
                    "request": {"method": "POST", "url": entry.type, "ifNoneExist": entry.query}
                    if entry.method == "POST"
                    else {"method": "PUT", "url": f"{entry.type}?{entry.query}"},
                }
                for entry in entries
            ],
        }
    )


def present(**fields: object) -> Json:
    """FHIR forbids null and empty elements."""
    return {key: value for key, value in fields.items() if value not in (None, "", [], {})}


def codings(term: Term) -> list[Json]:
    return [present(system=code.system.uri, code=code.code, display=code.text) for code in term]


def concept(term: Term, text: str | None = None) -> Json:
    return present(coding=codings(term), text=text)


def hl7_concept(system: str, code: str, text: str | None = None) -> Json:
    return present(coding=[{"system": TERMINOLOGY + system, "code": code}], text=text)


def quantity(value: object, ucum: str) -> Json:
    return {"value": value, "unit": _UNIT_LABELS.get(ucum, ucum), "system": UCUM, "code": ucum}


def extension(name: str, **value: object) -> Json:
    return {"url": EXTENSION + name, **value}
