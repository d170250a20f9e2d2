"""Who a search means, and when each device may have measured them."""

import sqlite3
from dataclasses import dataclass

from gateway.core.census._census import Census
from gateway.core.census._timeline import Timeline
from gateway.journal._history import posts
from gateway.journal._whereabouts import assignments, clock_steps, namesakes
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.model._patients import Patient
from gateway.service._gateway import Gateway
from gateway.service._registrar import MEMORY_MS
from gateway.web.fhir._dates import END_MS, Span, union
from gateway.web.fhir._outcomes import Refusal
from gateway.web.fhir._parameters import Parameters, Token, reference, token

_BY_ID = ("patient", "subject", "patient:Patient", "subject:Patient")
_BY_IDENTIFIER = (
    *("patient:identifier", "subject:identifier"),
    *(f"{name}.identifier" for name in _BY_ID),
)
NAMES = (*_BY_ID, *_BY_IDENTIFIER)


@dataclass(frozen=True, slots=True)
class Subject:
    keys: frozenset[str]  # these alone decide whose a reading is
    spans: dict[str, list[Span]]  # by device. They only spare the search the rest of the journal.


@dataclass(frozen=True, slots=True)
class _Record:
    """What the journal knows of them."""

    patients: list[Patient]
    beds: dict[str, set[str | None]]  # by device
    spans: dict[str, list[Span]]  # by device: those that no timeline shows


def wanted_patient(parameters: Parameters, base: str) -> Token | None:
    """No Patient is served, so a patient's id is taken to be their number."""
    if (text := parameters.one(*NAMES)) is None:
        return None
    if parameters.one(*_BY_ID):
        return Token(None, reference("patient", text, ["Patient"], base)[1])
    if not (wanted := token("patient", text)).code:
        raise Refusal("value", "patient: the identifier has a system but no value")
    return wanted


async def find_subject(gateway: Gateway, options: FhirOptions, wanted: Token) -> Subject:
    record = await gateway.reader.read(lambda database: _record(database, options, wanted))
    census, forgotten = gateway.registrar.census, (0, gateway.clock().wall_ms - MEMORY_MS)
    numbers = {patient.id for patient in record.patients}
    spans = {
        device: union([forgotten, *record.spans[device], *_stays(census, device, beds, numbers)])
        for device, beds in record.beds.items()
    }
    return Subject(frozenset(patient.key for patient in record.patients), spans)


def _record(database: sqlite3.Connection, options: FhirOptions, wanted: Token) -> _Record:
    typed = Patient.parse(wanted.code)
    known = namesakes(database, typed.id)
    keys = {
        patient.key
        for patient in known
        if wanted.matches(options.system_of(patient), wanted.code)
        and (typed.id == wanted.code or typed.key == patient.key)
    }
    patients = [patient for patient in known if patient.key in keys]
    # Two authorities are one only if the site gives them one system.
    systems = [{options.system_of(p) for p in patients if p.key == key} - {None} for key in keys]
    if len(keys) > 1 and not set.intersection(*systems):
        raise Refusal(
            "multiple-matches",
            "patient: more than one authority has this number; "
            "write patient:identifier=system|number, or number^^^authority",
        )
    devices = {device for patient in patients for device in known[patient]}
    assigned, since_ms = assignments(database) if devices else ([], 0)
    anywhere = [(0, since_ms), *((low, high + 1) for _, high, low in clock_steps(database))]
    spans = {device: list(anywhere) for device in devices}
    for each in assigned:
        if each.device in devices and each.key in (None, *keys):
            spans[each.device].append((each.from_ms, each.until_ms))
    beds = {device: {bed for _, _, bed in posts(database, device)} for device in devices}
    return _Record(patients, beds, spans)


def _stays(census: Census, device: str, beds: set[str | None], numbers: set[str]) -> list[Span]:
    """Of anybody with the number, since one typed without an authority may be any of them."""
    stays = [
        (span.from_ms, int(min(span.until_ms, END_MS)))
        for bed in beds
        for span in census.post(device, bed).timeline.differences(Timeline(), str)
        if span.binding.patient and span.binding.patient.id in numbers
    ]
    # A fixed patient also gets the device's older history.
    return stays + [
        (0, claim.from_ms)
        for claim in census.roll.fixed.get(device, ())
        if claim.patient and numbers & {claim.patient.id, census.roll.survivor(claim.patient).id}
    ]
