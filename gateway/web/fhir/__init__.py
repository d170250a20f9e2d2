"""Read-only FHIR R4, for those who pull."""
