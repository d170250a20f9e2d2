"""The CapabilityStatement, made from the tables that the searches go by."""

from gateway import __version__
from gateway.mappers._fhir_parts import present
from gateway.mappers._json import Json
from gateway.model._time import iso_time
from gateway.web.fhir import _devices, _observations

SEARCHES = {"Observation": _observations.SEARCHES, **_devices.SEARCHES}

_LASTN = {
    "name": "lastn",
    "definition": "http://hl7.org/fhir/OperationDefinition/Observation-lastn",
}
_PATIENT = (
    "One patient: by :identifier or .identifier, or their number (not a server's id) as the id."
)
_NOTES = {
    "Observation": "Readings that have a patient. No alarms, settings or waveforms. A page may be "
    "short or empty and still have a next link. _sort takes date or -date, the default.",
    "Observation.patient": _PATIENT,
    "Observation.subject": _PATIENT,
    "Observation.identifier": "One value.",
    "Observation.device": "A DeviceMetric, or a Device that it is part of; also by :identifier.",
    "Observation.date": "Every prefix but ap. UTC unless it has a zone.",
}


def capabilities(base: str, now_ms: int) -> Json:
    return {
        "resourceType": "CapabilityStatement",
        "name": "Vitalgate",
        "status": "active",
        "date": iso_time(now_ms),
        "kind": "instance",
        "software": {"name": "Vitalgate", "version": __version__},
        "implementation": {"description": "Read-only view of a gateway's journal", "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json", "application/fhir+json"],
        "rest": [
            {
                "mode": "server",
                "documentation": "A search parameter that is unknown or empty is refused.",
                "security": {
                    "cors": False,
                    "description": "A bearer token, if the gateway has been given any.",
                },
                "resource": [*map(_resource, SEARCHES)],
            }
        ],
    }


def _resource(kind: str) -> Json:
    return present(
        type=kind,
        documentation=_NOTES.get(kind),
        interaction=[{"code": "read"}, {"code": "search-type"}],
        versioning="no-version",
        searchParam=[
            present(name=name, type=form, documentation=_NOTES.get(f"{kind}.{name}"))
            for name, form in SEARCHES[kind].items()
        ],
        operation=[_LASTN] if kind == "Observation" else None,
    )
