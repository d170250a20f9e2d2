"""The resources that the gateway pushes, with ids and references of this server."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from gateway.config._destinations import DestinationTable
from gateway.config._site import Site
from gateway.config._web_fhir import FhirPullTable
from gateway.mappers._fhir import PANEL, FhirMapper
from gateway.mappers._fhir_subjects import FhirOptions, Subjects, Target
from gateway.mappers._json import Json
from gateway.model._device import Source
from gateway.model._events import Derivation, Group, Reading
from gateway.model._metrics import BLOOD_PRESSURES, METRIC_MODULES, METRICS, Module

# Every module and metric that an Observation could have. The pressures make one panel.
KINDS = frozenset(
    (module, metric)
    for module in Module
    for metric in (*METRICS, PANEL)
    if module is not Module.GATEWAY and metric not in BLOOD_PRESSURES
)
_HOMES = METRIC_MODULES | {PANEL: Module.NIBP}
USUAL_KINDS = frozenset(kind for kind in KINDS if _HOMES.get(kind[1], kind[0]) is kind[0])

_OBSERVATION_ID = re.compile(r"(.+)\.([1-9][0-9]{0,17})")
_DERIVED = Derivation("")


class Series(NamedTuple):
    """What one DeviceMetric stands for."""

    module: Module
    channel: str | None
    metric: str
    is_derived: bool

    @classmethod
    def of(cls, module: Module, reading: Reading) -> "Series":
        return cls(module, reading.channel, charted_as(reading.metric), bool(reading.derivation))


@dataclass(frozen=True, slots=True)
class Found:
    """One Observation, not yet mapped."""

    position: int
    group: Group
    index: int
    series: Series

    @property
    def key(self) -> tuple[int, int, int]:
        return self.group.time_ms, self.position, self.index

    @property
    def id(self) -> str:
        """A restored journal may give the position out again, but never with this event id."""
        return f"{self.group.event_id(self.index)}.{self.position}"


def charted_as(metric: str) -> str:
    return PANEL if metric in BLOOD_PRESSURES else metric


def position_of(observation_id: str) -> int | None:
    match = _OBSERVATION_ID.fullmatch(observation_id)
    return int(match[2]) if match else None


def observations_in(position: int, group: Group) -> Iterator[Found]:
    if group.derivation and group.derivation.supplementary:
        return
    has_panel = False
    for index, event in enumerate(group.events):
        if isinstance(event, Reading) and not (has_panel and event.metric in BLOOD_PRESSURES):
            has_panel |= event.metric in BLOOD_PRESSURES
            yield Found(position, group, index, Series.of(group.module, event))


@lru_cache(maxsize=32768)
def device_id(identifier: str) -> str:
    """Of a Device or DeviceMetric. A part's id starts with that of what it is part of."""
    parts = identifier.split("/")
    below = parts[2:] if len(parts) < 5 else [parts[2], "/".join(parts[3:-1]), parts[-1]]
    if below[1:] and not re.fullmatch("[A-Za-z0-9-]{1,15}", below[1]):
        below[1] = _digest(below[1], 16)
    return ".".join((_digest("/".join(parts[:2]), 12), *below)).replace("_", "-")


def _digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def id_of(target: Target) -> str:
    return device_id(target.needs[-1][1].resource["identifier"][0]["value"])


def _options(site: Site) -> FhirOptions:
    """Patients have the identifiers that they are pushed with, unless the site says otherwise."""
    tables: list[FhirPullTable | DestinationTable] = [site.web.fhir] if site.web else []
    tables += [each for each in site.destinations if each.format == "fhir"]
    return FhirOptions(
        patient_system=next(filter(None, (each.patient_system for each in tables)), None),
        patient_systems={k: v for each in tables[::-1] for k, v in each.patient_systems.items()},
    )


class Resources:
    """For one configuration. It is shared by the reader's threads, and only its caches change."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.options = _options(site)
        self._mapper = FhirMapper(site.codes, self.options)
        subjects = Subjects(site.codes, self.options)
        self.device, self._metric = subjects.device, subjects.metric

    def metric(self, source: Source, series: Series) -> Target:
        how = _DERIVED if series.is_derived else None
        return self._metric(source, series.module, series.channel, series.metric, how)

    def observations(self, found: list[Found]) -> list[Json]:
        mapped: dict[str, Json] = {}
        for group in {each.position: each.group for each in found}.values():
            for entry in self._mapper.upload(group.withheld(), {}).observations:
                mapped[entry.resource["identifier"][0]["value"]] = entry.resource
        return [self._observation(each, mapped[each.group.event_id(each.index)]) for each in found]

    def _observation(self, found: Found, pushed: Json) -> Json:
        metric = id_of(self.metric(found.group.source, found.series))
        device = {"reference": f"DeviceMetric/{metric}"}
        return {"resourceType": "Observation", "id": found.id} | pushed | {"device": device}


def tree(target: Target) -> dict[str, Json]:
    """The target and all that it is part of, by id."""
    ids = {url: device_id(entry.resource["identifier"][0]["value"]) for url, entry in target.needs}
    resources = {}
    for url, entry in target.needs:
        links = {
            name: {"reference": f"Device/{ids[entry.resource[name]['reference']]}"}
            for name in ("source", "parent")
            if name in entry.resource
        }
        resources[ids[url]] = {"resourceType": entry.type, "id": ids[url]} | entry.resource | links
    return resources
