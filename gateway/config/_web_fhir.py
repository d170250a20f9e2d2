"""The [web.fhir] table."""

from gateway.config._checking import Table, Text


class FhirPullTable(Table):
    patient_system: Text | None = None
    patient_systems: dict[str, Text] = {}
