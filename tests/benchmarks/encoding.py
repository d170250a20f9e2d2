"""The gateway's encoders beside other libraries and a bare f-string, building the same messages."""

import json
import shutil
import subprocess
import sys
import time
import timeit
from dataclasses import replace
from datetime import UTC, datetime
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
from tests.support.needs import ROOT


def best_of(function):
    timer = timeit.Timer(function, timer=time.process_time)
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


def ten_rows():
    group = Bedside().send(wire.masimo())[-1]
    more = (Reading("signal_quality", 90), Reading("pulse_amplitude", 12), Reading("ratio", 1))
    group = replace(group, events=group.events + more)
    mapper = Hl7Mapper(CODES, Hl7Options())
    text = mapper.message(group)
    assert text.count("\rOBX|") == 10
    return group, mapper, text


def hl7_pair():
    group, mapper, text = ten_rows()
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


def f_string(group, text):
    """The floor: this one message as a single f-string, with no escaping, look-up or choice."""
    lines = text.replace(group.id, "{id}").replace(text.split("|")[6], "{time}").split("\r")
    rows = [line.split("|") for line in lines]
    for n, row in enumerate(row for row in rows if row[2:3] == ["NM"]):
        row[5] = f"{{events[{n}].value:.{len(row[5].partition('.')[2])}f}}"
    template = "\r".join(map("|".join, rows))
    fill = eval(f"lambda id, time, events: f{template!r}")

    def message(group):
        second, ms = divmod(group.time_ms, 1000)
        stamp = f"{datetime.fromtimestamp(second, UTC):%Y%m%d%H%M%S}.{ms:03}+0000"
        return fill(f"{group.stream}-{group.sequence:x}", stamp, group.events)

    assert message(group) == text
    return message


def medplum_us(text):
    """None without Node or Medplum. It starts from finished components, which favours it."""
    folder, node = ROOT / "tests/medplum", shutil.which("node")
    if not (node and (folder / "node_modules").is_dir()):
        return None
    command = [node, "encode.mjs"]
    return float(subprocess.check_output(command, cwd=folder, input=text.strip().encode()))


def pcd_01_times_us():
    group, mapper, text = ten_rows()
    floor, advance = f_string(group, text), changing(group)
    return {
        "vitalgate": best_of(lambda: mapper.message(advance())) * 1e6,
        "f-string": best_of(lambda: floor(advance())) * 1e6,
        "medplum": medplum_us(text),
    }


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
    times = (
        f"{name} {f'{us:.1f} us' if us else 'absent'}" for name, us in pcd_01_times_us().items()
    )
    print("10-OBX PCD-01:", "; ".join(times))
    return missed


if __name__ == "__main__":
    sys.exit(main())
