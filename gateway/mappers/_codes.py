"""The code tables, as the mappers look things up in them."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.model._device import Placement
from gateway.model._events import Derivation
from gateway.model._metrics import Module


@dataclass(frozen=True, slots=True)
class System:
    hl7: str
    uri: str


@dataclass(frozen=True, slots=True)
class Code:
    code: str
    text: str
    system: System


Term = tuple[Code, ...]  # the first is the one for HL7 v2
Terms = Mapping[str, Term]


@dataclass(frozen=True, slots=True)
class Codes:
    metrics: Terms
    facts: Terms
    alarms: Terms
    structure: Terms
    units: Terms
    sites: Terms
    sides: Terms
    oximeter_status: Terms
    nibp_status: Terms
    local_system: System
    local_codes: Term
    topics: Mapping[str, str]

    def metric(self, module: Module, metric: str) -> Term:
        """A cuff's pulse rate has a different code from an oximeter's."""
        return self.metrics.get(f"{module}_{metric}") or self.metrics[metric]

    def reading(self, module: Module, metric: str, derivation: Derivation | None) -> Term:
        """A value computed beside the device's own never shares its code."""
        local = derivation and derivation.supplementary and self.metrics.get(f"derived_{metric}")
        return local or self.metric(module, metric)

    def site(self, placement: Placement) -> Term:
        """The site with its side where one code says both, else the site alone, else nothing."""
        site = (placement.site or "").replace("_", " ").lower()
        return self.sites.get(f"{placement.side} {site}") or self.sites.get(site, ())

    def status_bits(self, module: Module, flag: str) -> Term:
        words = {Module.OXIMETER: self.oximeter_status, Module.NIBP: self.nibp_status}
        return words.get(module, {}).get(flag, ())
