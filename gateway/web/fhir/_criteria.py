"""Which Observations a request asks for, and where in the journal they can be."""

from collections.abc import Iterator
from itertools import pairwise

from gateway.journal._charted import Chart, Stretch
from gateway.mappers._fhir import VITAL_SIGNS
from gateway.mappers._fhir_parts import TERMINOLOGY, codings
from gateway.model._events import Group
from gateway.web.fhir import _patients
from gateway.web.fhir._dates import ALWAYS, Span, date_spans, overlap
from gateway.web.fhir._devices import ids_with
from gateway.web.fhir._parameters import Parameters, reference
from gateway.web.fhir._patients import Subject
from gateway.web.fhir._resources import KINDS, Found, Resources, id_of, observations_in

_DEVICE_TYPES = ("Device", "DeviceMetric")
_BY_ID = ("device", *(f"device:{kind}" for kind in _DEVICE_TYPES))
_BY_IDENTIFIER = ("device:identifier", *(f"{name}.identifier" for name in _BY_ID))
NAMES = (*_patients.NAMES, *_BY_ID, *_BY_IDENTIFIER, "code", "category", "status", "date")

_VITAL_SIGN = {"system": f"{TERMINOLOGY}observation-category", "code": "vital-signs"}
_STATUSES = "http://hl7.org/fhir/observation-status"


class Criteria:
    def __init__(
        self,
        chart: Chart,
        resources: Resources,
        parameters: Parameters,
        base: str,
        subject: Subject | None,
        whole_link: bool = False,
    ) -> None:
        """`whole_link`: a Device stands for every monitor that has been on its link."""
        self.chart = chart
        self.resources = resources
        self.patient_keys = subject.keys if subject else None
        self._subject = subject
        self._spans = date_spans(parameters.lists("date"))
        self.kinds = KINDS
        for tokens in parameters.tokens("code"):
            codes = {kind: codings(resources.site.codes.metric(*kind)) for kind in self.kinds}
            self.kinds &= {k for k in codes if any(t.is_among(codes[k]) for t in tokens)}
        for tokens in parameters.tokens("category"):
            is_met = any(each.is_among([_VITAL_SIGN]) for each in tokens)
            self.kinds &= {kind for kind in self.kinds if is_met and kind[1] in VITAL_SIGNS}
        for tokens in parameters.tokens("status"):
            if not any(t.matches(_STATUSES, resources.options.observation_status) for t in tokens):
                self.kinds = frozenset()
        self._devices = list(self._device_ids(parameters, base, whole_link))

    def matches(self, position: int, group: Group) -> Iterator[Found]:
        key = group.patient and group.patient.key
        if self.patient_keys is not None and key not in self.patient_keys:
            return
        if any(low <= group.time_ms < high for low, high in self._spans):
            for found in observations_in(position, group):
                if (group.module, found.series.metric) in self.kinds and self._has_device(found):
                    yield found

    def stretches(self, within: Span = ALWAYS) -> Iterator[Stretch]:
        spans = overlap([within], self._spans)
        roots = [{each.partition(".")[0] for each in ids} for ids in self._devices]
        sources = {
            number: source.device
            for number, source in self.chart.sources.items()
            if all(id_of(self.resources.device(source)) in each for each in roots)
        }
        if not self._subject:
            yield from (Stretch(*span, frozenset(sources)) for span in spans)
            return
        stays = {device: overlap(each, spans) for device, each in self._subject.spans.items()}
        sources = {number: device for number, device in sources.items() if device in stays}
        edges = sorted({edge for each in stays.values() for span in each for edge in span})
        for from_ms, until_ms in pairwise(edges):
            on = {d for d, each in stays.items() if any(a <= from_ms < b for a, b in each)}
            yield Stretch(from_ms, until_ms, frozenset(n for n, d in sources.items() if d in on))

    def _has_device(self, found: Found) -> bool:
        if not self._devices:
            return True
        own = id_of(self.resources.metric(found.group.source, found.series)) + "."
        return all(any(own.startswith(f"{each}.") for each in ids) for ids in self._devices)

    def _device_ids(self, parameters: Parameters, base: str, widen: bool) -> Iterator[set[str]]:
        sources = self.chart.sources.values()
        lists = [
            {reference("device", item, _DEVICE_TYPES, base)[1] for item in items}
            for items in parameters.lists(*_BY_ID)
        ] + [ids_with(self.resources, sources, each) for each in parameters.tokens(*_BY_IDENTIFIER)]
        for ids in lists:
            links = {id_of(self.resources.device(source)): source.device for source in sources}
            named = {root for root, device in links.items() if device in ids}
            for root, dot, below in [each.partition(".") for each in ids if widen]:
                named |= {r + dot + below for r, link in links.items() if link == links.get(root)}
            yield ids | named
