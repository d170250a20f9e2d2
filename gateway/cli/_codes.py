"""vitalgate codes"""

import json
from argparse import Namespace

from gateway.config._code_tables import load_codes
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_subjects import FhirOptions


def execute(arguments: Namespace) -> int:
    mapper = FhirMapper(load_codes(arguments.mappings), FhirOptions())
    print(json.dumps(mapper.code_system(), indent=2))
    return 0
