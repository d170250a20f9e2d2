"""The console, the API and the FHIR endpoint."""
