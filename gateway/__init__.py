"""Vitalgate: bedside device bytes in; HL7 v2, FHIR and MQTT out.

The public interface is the command line, the file formats and the messages. Every module whose
name starts with an underscore is private.
"""

__version__ = "0.1.0"
