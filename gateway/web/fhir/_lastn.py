"""Observation/$lastn: the latest of each code, with or without a value."""

from bisect import insort
from collections import defaultdict

from gateway.journal._charted import Kind, Scan
from gateway.journal._meta import last_id
from gateway.journal._whereabouts import clock_steps
from gateway.mappers._codes import Codes
from gateway.model._time import iso_time
from gateway.web.fhir import _criteria
from gateway.web.fhir._bundles import Page
from gateway.web.fhir._criteria import Criteria
from gateway.web.fhir._observations import page_of
from gateway.web.fhir._outcomes import Refusal
from gateway.web.fhir._parameters import Parameters
from gateway.web.fhir._resources import USUAL_KINDS, Found

MAX = 100
NAMES = (*_criteria.NAMES, "max")

Age = tuple[int, int]  # the true time and the stamped one, negated: the newest is least


def lastn(criteria: Criteria, parameters: Parameters) -> Page:
    most = parameters.number("max", 1)
    if most > MAX:
        raise Refusal("too-costly", f"max: must be up to {MAX}; search for more")
    if criteria.patient_keys is None or not parameters.lists("code", "category"):
        raise Refusal("required", "$lastn needs a patient, and a code or category")
    chart = criteria.chart
    steps, last = clock_steps(chart.database), last_id(chart.database, "groups")
    family = _families(criteria.resources.site.codes, criteria.kinds)
    latest: defaultdict[Kind, list[tuple[Age, Found]]] = defaultdict(list)
    scan = Scan(chart, criteria.kinds & USUAL_KINDS, True, last, criteria.patient_keys)
    for position, group in scan.through(criteria.stretches()):
        # Before the clock was set back, a number was stamped later than what has replaced it.
        true_ms = min([group.time_ms, *(low - 1 for at, _, low in steps if position <= at)])
        for found in criteria.matches(position, group):
            rivals = latest[family[group.module, found.series.metric]]
            insort(rivals, ((-true_ms, -group.time_ms), found), key=lambda each: each[0])
            while rivals[most:] and rivals[-1][0] != rivals[most - 1][0]:  # ties all stay
                rivals.pop()
        # The scan still gives the rest of this second, and all after that is older.
        edge = (-(group.time_ms // 1000 * 1000), 0)
        done = {name for name, each in latest.items() if each[most - 1 :] and each[-1][0] <= edge}
        scan.kinds = frozenset(kind for kind in scan.kinds if family[kind] not in done)
    page = page_of(criteria, [found for name in sorted(latest) for _, found in latest[name]])
    if scan.stopped_at_ms is not None:
        since = iso_time(scan.stopped_at_ms)
        if any(low < scan.stopped_at_ms <= high for _, high, low in steps):
            raise Refusal("too-costly", "the clock was set back too far to tell what is latest")
        page.warnings.append(f"looked back only to {since}; for older ones, add date=lt{since}")
    return page


def _families(codes: Codes, kinds: frozenset[Kind]) -> dict[Kind, Kind]:
    """Codes that share a coding count as one, as a cuff's pulse rate and an oximeter's do."""
    family = {kind: kind for kind in sorted(kinds)}
    first_with: dict[tuple[str, str], Kind] = {}
    for kind in list(family):
        for code in codes.metric(*kind):
            old, new = (
                family[kind],
                family[first_with.setdefault((code.system.uri, code.code), kind)],
            )
            family = {each: new if name == old else name for each, name in family.items()}
    return family
