"""Read and search of Observation."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from gateway.journal._charted import Chart, Scan
from gateway.journal._meta import last_id
from gateway.mappers._fhir import EVENT_SYSTEM
from gateway.mappers._json import Json
from gateway.model._events import Group
from gateway.web.fhir import _criteria
from gateway.web.fhir._bundles import Page
from gateway.web.fhir._criteria import Criteria
from gateway.web.fhir._dates import END_MS
from gateway.web.fhir._outcomes import Refusal
from gateway.web.fhir._parameters import Parameters, token
from gateway.web.fhir._resources import Found, Resources, observations_in, position_of

SEARCHES = {
    **dict.fromkeys(("_id", "identifier", "code", "category", "status"), "token"),
    **dict.fromkeys(("patient", "subject", "device"), "reference"),
    "date": "date",
}
NAMES = (*_criteria.NAMES, "_id", "identifier", "_count", "_sort", "_page")

_EVENT_ID = re.compile(r"(\w+)-([0-9a-f]{1,15})")
_PAGE = re.compile(r"-".join(["([0-9]{1,16})"] * 4))

Key = tuple[int, int, int]  # as Found.key


def read(chart: Chart, resources: Resources, observation_id: str) -> Json | None:
    position = position_of(observation_id)
    if not position or not (group := chart.at(position)):
        return None
    found = [each for each in observations_in(position, group) if each.id == observation_id]
    return resources.observations(found)[0] if found else None


def page_of(criteria: Criteria, found: list[Found]) -> Page:
    damage = ["damaged rows of the journal were passed over"] if criteria.chart.damaged else []
    return Page(criteria.resources.observations(found), warnings=damage)


def search(criteria: Criteria, parameters: Parameters) -> Page:
    """The first page fixes the last position, so what arrives later shifts no page."""
    order, count = parameters.one("_sort") or "-date", parameters.count
    if order not in ("date", "-date"):
        raise Refusal("not-supported", "_sort: must be date or -date")
    chart, newest_first = criteria.chart, order == "-date"
    last, start = _start(chart, parameters, newest_first)
    event_id, ids = _event_id(parameters), _ids(parameters)
    match = _EVENT_ID.fullmatch(event_id or "")
    event = (match[1], int(match[2], 16)) if match else None
    scan = Scan(chart, criteria.kinds, newest_first, last, criteria.patient_keys, event)
    groups: Iterable[tuple[int, Group]]
    if ids is not None:
        groups = _groups_at(chart, map(position_of, ids), newest_first)
    elif event_id is not None and not event:
        groups = ()
    elif not (event and (groups := _group_with(chart, *event))):
        within = (0, start[0] + 1) if newest_first else (start[0], END_MS)
        groups = scan.through(criteria.stretches(within))
    matches = (
        found
        for position, group in groups
        if position <= last
        for found in list(criteria.matches(position, group))[:: -1 if newest_first else 1]
        if (found.key <= start if newest_first else found.key >= start)
        and event_id in (None, group.event_id(found.index))
        and (ids is None or found.id in ids)
    )
    found = list(islice(matches, 1 if event else count + 1))
    page = page_of(criteria, found[:count])
    if found[count:] or scan.stopped_at_ms is not None:
        key = found[count].key if found[count:] else (scan.stopped_at_ms, 0, 0)
        page.next = "-".join(map(str, (last, *key)))
    return page


def _start(chart: Chart, parameters: Parameters, newest_first: bool) -> tuple[int, Key]:
    if not (text := parameters.one("_page")):
        return last_id(chart.database, "groups"), (END_MS if newest_first else 0, 0, 0)
    if not (match := _PAGE.fullmatch(text)):
        raise Refusal("value", "_page: use it only as it is in a next link")
    last, time_ms, position, index = map(int, match.groups())
    return last, (time_ms, position, index)


def _event_id(parameters: Parameters) -> str | None:
    """Empty if no Observation can have the identifier."""
    if not (text := parameters.one("identifier")):
        return None
    wanted = token("identifier", text)
    return wanted.code or None if wanted.system in (None, EVENT_SYSTEM) else ""


def _ids(parameters: Parameters) -> set[str] | None:
    lists = parameters.lists("_id")
    return set.intersection(*map(set, lists)) if lists else None


def _groups_at(
    chart: Chart, positions: Iterable[int | None], newest_first: bool
) -> Iterator[tuple[int, Group]]:
    groups = [(at, group) for at in set(positions) if at and (group := chart.at(at))]
    return iter(sorted(groups, key=lambda each: (each[1].time_ms, each[0]), reverse=newest_first))


def _group_with(chart: Chart, stream: str, sequence: int) -> list[tuple[int, Group]]:
    groups = _groups_at(chart, [chart.likely_position(stream, sequence)], False)
    return [(at, group) for at, group in groups if sequence < group.sequence + len(group.events)]
