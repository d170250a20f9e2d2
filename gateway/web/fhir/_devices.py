"""Read and search of Device and DeviceMetric."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice

from gateway.mappers._fhir_subjects import DEVICE_SYSTEM
from gateway.mappers._json import Json
from gateway.model._device import DeviceSpec, Source
from gateway.model._metrics import Module
from gateway.service._gateway import Gateway
from gateway.web.fhir._bundles import Page
from gateway.web.fhir._parameters import Parameters, Token, reference, token, unescaped
from gateway.web.fhir._resources import (
    USUAL_KINDS,
    Resources,
    Series,
    charted_as,
    device_id,
    id_of,
    tree,
)

_CATEGORIES = "http://hl7.org/fhir/metric-category"
_COMMON = {"_id": "token", "identifier": "token", "type": "token"}
SEARCHES = {
    "Device": _COMMON | dict.fromkeys(("device-name", "manufacturer", "model"), "string"),
    "DeviceMetric": _COMMON | {"category": "token", "source": "reference", "parent": "reference"},
}
_ELEMENTS: dict[str, Callable[[Json], Iterable[Json]]] = {
    "_id": lambda resource: [{"value": resource["id"]}],
    "identifier": lambda resource: resource["identifier"],
    "type": lambda resource: resource["type"]["coding"],
    "category": lambda resource: [{"system": _CATEGORIES, "code": resource["category"]}],
}
_TEXTS: dict[str, Callable[[Json], Iterable[str]]] = {
    "device-name": lambda resource: [each["name"] for each in resource.get("deviceName", ())],
    "manufacturer": lambda resource: [resource.get("manufacturer", "")],
    "model": lambda resource: [resource.get("modelNumber", "")],
}

Seen = Mapping[str, set[Series]]  # by device


def seen_series(gateway: Gateway) -> Seen:
    """What each device has given in this run."""
    seen: defaultdict[str, set[Series]] = defaultdict(set)
    for name, station in gateway.ward.stations.items():
        for (_, metric, channel, _), (group, _, _) in station.latest.values.items():
            if not ((how := group.derivation) and how.supplementary):
                seen[name].add(Series(group.module, channel, charted_as(metric), bool(how)))
    return seen


def _declared(spec: DeviceSpec) -> Iterator[Series]:
    """By the profile. Only the device can say which channels it has."""
    for name in spec.gives | spec.computed:
        for module in spec.source.modules:
            is_sure = module is not Module.NIRS and name != "signal_quality"
            if is_sure and (module, charted_as(name)) in USUAL_KINDS:
                yield Series(module, None, charted_as(name), name in spec.computed)


def ids_with(resources: Resources, sources: Iterable[Source], tokens: list[Token]) -> set[str]:
    """Those of the resources that may have one of these identifiers."""
    ids = {device_id(t.code) for t in tokens if t.code and t.system in (None, DEVICE_SYSTEM)}
    for target in map(resources.device, sources):
        if any(each.is_among(target.needs[0][1].resource["identifier"]) for each in tokens):
            ids.add(id_of(target))
    return ids


class Devices:
    """Every device that the journal knows, as it was last described."""

    def __init__(self, resources: Resources, sources: Iterable[Source], seen: Seen) -> None:
        self._resources = resources
        self._seen = seen
        self._specs = {device.id: device.spec for device in resources.site.devices}
        self._sources: defaultdict[str, list[Source]] = defaultdict(list)  # by id, the best last
        for source in sorted(sources, key=self._is_as_configured):
            if Module.GATEWAY not in source.modules:
                self._sources[id_of(resources.device(source))].append(source)

    def read(self, resource_id: str) -> Json | None:
        """Also a metric that is no longer listed, since an old Observation may refer to it."""
        root, *below = resource_id.split(".")
        for source in reversed(self._sources.get(root, ())):
            if not below:
                return tree(self._resources.device(source))[root]
            channels = {each.channel for each in source.placements}
            possible = [
                Series(module, channel, metric, is_derived)
                for module, metric in USUAL_KINDS
                if module in source.modules and module == below[0]
                for channel in {None, *channels, *below[1:2]}
                for is_derived in (False, True)
            ]
            for series in (*self._series(source), *possible):
                if found := tree(self._resources.metric(source, series)).get(resource_id):
                    return found
        return None

    def search(self, kind: str, parameters: Parameters, base: str) -> Page:
        parameters.allow([*SEARCHES[kind], "_count", "_page"])
        count, start = parameters.count, parameters.one("_page") or ""
        conditions = [
            [_condition(name, form, item, base) for item in alternatives]
            for name, form in SEARCHES[kind].items()
            for alternatives in parameters.lists(name)
        ]
        matches = (
            each
            for each in self._candidates(parameters, start.partition(".")[0])
            if each["resourceType"] == kind
            and each["id"].split(".") >= start.split(".")
            and all(any(holds(each) for holds in alternatives) for alternatives in conditions)
        )
        found = list(islice(matches, count + 1))
        return Page(found[:count], found[count]["id"] if found[count:] else None)

    def _candidates(self, parameters: Parameters, first_root: str) -> Iterator[Json]:
        tokens = [each for tokens in parameters.tokens("identifier") for each in tokens]
        named = {each.code for tokens in parameters.tokens("_id") for each in tokens}
        if tokens and all(each.code for each in tokens):
            sources = (each[-1] for each in self._sources.values())
            named |= ids_with(self._resources, sources, tokens)
        if named:
            yield from filter(None, map(self.read, sorted(named, key=lambda i: i.split("."))))
            return
        # Until a monitor has sent its serial number it is another Device, which is not listed.
        numbered = {each[-1].device for each in self._sources.values() if each[-1].serial_number}
        for root, (*_, source) in sorted(self._sources.items()):
            if root >= first_root and (source.serial_number or source.device not in numbered):
                parts = tree(self._resources.device(source))
                for series in self._series(source):
                    parts |= tree(self._resources.metric(source, series))
                yield from (parts[key] for key in sorted(parts, key=lambda i: i.split(".")))

    def _is_as_configured(self, source: Source) -> bool:
        spec = self._specs.get(source.device)
        return spec is not None and spec.source.bed == source.bed

    def _series(self, source: Source) -> set[Series]:
        spec = self._specs.get(source.device)
        if not spec or spec.source.profile != source.profile:
            return set()
        return {*_declared(spec), *self._seen.get(source.device, ())}


def _condition(name: str, form: str, text: str, base: str) -> Callable[[Json], bool]:
    if form == "token":
        wanted = token(name, text)
        return lambda resource: wanted.is_among(_ELEMENTS[name](resource))
    if form == "string":
        start = unescaped(text).casefold()
        return lambda resource: any(t.casefold().startswith(start) for t in _TEXTS[name](resource))
    _, target = reference(name, text, ["Device"], base)
    return lambda resource: resource[name]["reference"] == f"Device/{target}"
