"""The answer to a search."""

from dataclasses import dataclass, field
from urllib.parse import urlencode

from gateway.mappers._fhir_parts import full_url, present
from gateway.mappers._json import Json
from gateway.web.fhir._outcomes import outcome
from gateway.web.fhir._parameters import Parameters


@dataclass(slots=True)
class Page:
    resources: list[Json] = field(default_factory=list)
    next: str | None = None  # the value of `_page` that goes on from here
    warnings: list[str] = field(default_factory=list)  # of what may be missing


def searchset(page: Page, base: str, path: str, parameters: Parameters) -> Json:
    def link(relation: str, pairs: list[tuple[str, str]]) -> Json:
        return {"relation": relation, "url": f"{base}/{path}?{urlencode(pairs)}".rstrip("?")}

    links = [link("self", parameters.pairs)]
    if page.next:
        others = [pair for pair in parameters.pairs if pair[0] != "_page"]
        links.append(link("next", [*others, ("_page", page.next)]))
    entries = [
        _entry(f"{base}/{each['resourceType']}/{each['id']}", each, "match")
        for each in page.resources
    ] + [
        _entry(
            full_url("OperationOutcome", text), outcome("warning", "incomplete", text), "outcome"
        )
        for text in page.warnings
    ]
    is_all = not (page.next or page.warnings or parameters.one("_page"))
    total = len(page.resources) if is_all else None
    return present(resourceType="Bundle", type="searchset", total=total, link=links, entry=entries)


def _entry(url: str, resource: Json, mode: str) -> Json:
    return {"fullUrl": url, "resource": resource, "search": {"mode": mode}}
