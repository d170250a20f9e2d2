"""A [[destination]] entry to its route and its courier."""

from collections.abc import Callable

from gateway.config._schema import DestinationTable
from gateway.config._site import Site, fhir_options
from gateway.destinations._courier import Courier
from gateway.destinations._fhir_rest import FhirTransport
from gateway.destinations._mllp import MllpTransport
from gateway.destinations._mqtt import MqttTransport
from gateway.destinations._transport import Transport
from gateway.journal._journal import Journal
from gateway.journal._routing import Route
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._mqtt import MqttMapper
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
    )


def courier_for(
    table: DestinationTable, site: Site, journal: Journal, clock: Callable[[], Instant]
) -> Courier:
    transport = _transport_for(table, site, clock)
    return Courier(table.name, transport, journal, withhold=table.questionable == "withhold")


def _transport_for(table: DestinationTable, site: Site, clock: Callable[[], Instant]) -> Transport:
    if table.format == "hl7v2":
        options = Hl7Options(
            table.sending_facility,
            table.receiving_application,
            table.receiving_facility,
            ucum_units=table.units == "ucum",
        )
        return MllpTransport(table.endpoint, table.ack_timeout, Hl7Mapper(site.codes, options))
    if table.format == "fhir":
        return FhirTransport(
            table.url,
            table.ack_timeout,
            FhirMapper(site.codes, fhir_options(table)),
            single=table.upload == "single",
            look_up_patients=table.patient_reference == "lookup",
        )
    mapper = MqttMapper(site.codes, site.name, table.include_patient)
    identity = f"{site.name}\0{table.name}"
    return MqttTransport(
        table.endpoint, table.ack_timeout, mapper, identity, table.mqtt_version, clock
    )
