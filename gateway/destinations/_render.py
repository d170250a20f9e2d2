"""What a destination is sent for a group. Apart from the transports, which are slow to import."""

import orjson

from gateway.config._destinations import DestinationTable
from gateway.config._site import Site, fhir_options
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._json import Json
from gateway.mappers._mqtt import QOS, MqttMapper
from gateway.model._events import Group


def hl7_mapper(table: DestinationTable, site: Site) -> Hl7Mapper:
    options = Hl7Options(
        table.sending_facility,
        table.receiving_application,
        table.receiving_facility,
        ucum_units=table.units == "ucum",
    )
    return Hl7Mapper(site.codes, options)


def fhir_mapper(table: DestinationTable, site: Site) -> FhirMapper:
    return FhirMapper(site.codes, fhir_options(table))


def mqtt_mapper(table: DestinationTable, site: Site) -> MqttMapper:
    return MqttMapper(site.codes, site.name, table.include_patient)


def render(table: DestinationTable, site: Site, group: Group) -> str | list[Json]:
    """The HL7 message, the FHIR Bundles or the MQTT publications. Empty if it has none.

    A Bundle holds all that it refers to; on the wire, the server's ids replace what it has already.
    """
    if table.questionable == "withhold":
        group = group.withheld()
    if table.format == "hl7v2":
        return hl7_mapper(table, site).message(group) or ""
    if table.format == "fhir":
        bundles = fhir_mapper(table, site).self_contained(group)
        return [orjson.loads(transaction(entries)) for entries in bundles]
    return [
        {"topic": p.topic, "payload": orjson.loads(p.payload), "retain": p.retain, "qos": QOS}
        for p in mqtt_mapper(table, site).publications(group)
    ]
