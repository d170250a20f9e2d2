"""Events to HL7 v2, FHIR, MQTT and JSON messages."""
