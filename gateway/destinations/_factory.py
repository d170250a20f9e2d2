"""A [[destination]] entry to its route and its courier."""

from collections.abc import Callable

from gateway.config._destinations import DestinationTable
from gateway.config._site import Site
from gateway.destinations._courier import Courier
from gateway.destinations._fhir_rest import FhirTransport
from gateway.destinations._mllp import MllpTransport
from gateway.destinations._mqtt import MqttTransport
from gateway.destinations._render import fhir_mapper, hl7_mapper, mqtt_mapper
from gateway.destinations._store import Store
from gateway.destinations._tls import ClientContext
from gateway.destinations._transport import Transport
from gateway.journal._routing import Route
from gateway.model._errors import UserError
from gateway.model._time import Instant


def route_for(table: DestinationTable) -> Route:
    return Route(
        table.name,
        every_ms=round(table.every * 1000),
        hold_unassigned=table.unassigned == "hold",
        waveforms=table.waveforms,
        alarms=table.alarms,
        sets=table.sets,
        links=table.format == "mqtt",
        derived=table.derived != "none",
        supplementary=table.derived == "all",
        names_patient=table.format != "mqtt" or table.include_patient,
    )


def courier_for(
    table: DestinationTable, site: Site, store: Store, clock: Callable[[], Instant]
) -> Courier:
    """Raises UserError if its certificates or secrets cannot be used."""
    try:
        table.check_credentials()
    except ValueError as error:
        raise UserError(f"{site.path}: destination {table.name}: {error}") from None
    first, *more = _transports_for(table, site, clock)
    return Courier(route_for(table), first, store, clock, table.questionable == "withhold", more)


def _transports_for(
    table: DestinationTable, site: Site, clock: Callable[[], Instant]
) -> list[Transport]:
    if table.format == "hl7v2":
        mapper = hl7_mapper(table, site)
        tls = ClientContext(table.client_tls) if table.client_tls else None
        return [
            MllpTransport(table.endpoint, table.ack_timeout, mapper, tls)
            for _ in range(table.connections)
        ]
    if table.format == "fhir":
        first = FhirTransport.of(table, fhir_mapper(table, site))
        return [first, *(first.another() for _ in range(table.connections - 1))]
    return [MqttTransport(table, mqtt_mapper(table, site), site.name, clock)]
