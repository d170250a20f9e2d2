"""The gateway's encoders beside hl7apy and fhir.resources, building the same messages."""

import json
import sys
import timeit
from dataclasses import replace
from itertools import count

from fhir.resources.R4B.bundle import Bundle
from hl7apy.core import Message

from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.model._events import Reading
from tests.support import wire
from tests.support.bedside import CODES, Bedside


def best_of(function):
    timer = timeit.Timer(function)
    calls, _ = timer.autorange()
    return min(timer.repeat(7, calls)) / calls


def changing(group):
    """The group with a new id and second at each call, as in service, so no cache holds those."""
    steps = count()

    def advance():
        step = next(steps)
        group.sequence, group.time_ms = step, 1_772_352_000_000 + step * 1000
        return group

    return advance


def hl7_pair():
    group = Bedside().send(wire.masimo())[-1]
    more = (Reading("signal_quality", 90), Reading("pulse_amplitude", 12), Reading("ratio", 1))
    group = replace(group, events=group.events + more)
    mapper = Hl7Mapper(CODES, Hl7Options())
    text = mapper.message(group)
    assert text.count("\rOBX|") == 10
    msh, pid, pv1, obr, *rows = (line.split("|") for line in text.strip().split("\r"))

    def fill(segment, fields, first=1):
        for number, value in enumerate(fields, first):
            if value:
                setattr(segment, f"{segment.name}_{number}", value)

    def with_hl7apy():
        message = Message("ORU_R01", version="2.6")
        fill(message.msh, msh[2:], 3)
        result = message.add_group("ORU_R01_PATIENT_RESULT")
        patient = result.add_group("ORU_R01_PATIENT")
        fill(patient.add_segment("PID"), pid[1:])
        fill(patient.add_group("ORU_R01_VISIT").add_segment("PV1"), pv1[1:])
        order = result.add_group("ORU_R01_ORDER_OBSERVATION")
        fill(order.add_segment("OBR"), obr[1:])
        for row in rows:
            fill(order.add_group("ORU_R01_OBSERVATION").add_segment("OBX"), row[1:])
        return message.to_er7()

    assert with_hl7apy() == text.strip()
    advance = changing(group)
    return lambda: mapper.message(advance()), with_hl7apy


def fhir_pair():
    group = Bedside().send(wire.masimo(pi="03.15"))[-1]
    mapper = FhirMapper(CODES, FhirOptions())
    needs = mapper.upload(group, {}).needs
    known = {url: f"{entry.type}/{n}" for n, (url, entry) in enumerate(needs.items())}
    # The library starts from a finished dict, which favours it.
    ready = json.loads(transaction(mapper.upload(group, known).entries))
    assert [entry["resource"]["resourceType"] for entry in ready["entry"]] == ["Observation"] * 3
    advance = changing(group)
    return (
        lambda: transaction(mapper.upload(advance(), known).entries),
        lambda: Bundle.model_validate(ready).model_dump_json(),
    )


def main():
    missed = False
    for name, library, target, (ours, theirs) in (
        ("10-OBX PCD-01", "hl7apy", 500, hl7_pair()),
        ("3-Observation Bundle", "fhir.resources", 30, fhir_pair()),
    ):
        ours_s, theirs_s = best_of(ours), best_of(theirs)
        missed |= theirs_s / ours_s < target
        print(
            f"{name}: {ours_s * 1e6:.1f} us; {library} {theirs_s * 1e3:.2f} ms; "
            f"{theirs_s / ours_s:.0f} times faster (target {target})"
        )
    return missed


if __name__ == "__main__":
    sys.exit(main())
