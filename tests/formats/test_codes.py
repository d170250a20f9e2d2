"""No validator checks a code or a unit, so these do, against an outside table."""

import csv
import json
import re
import tomllib
from dataclasses import replace

import pytest

from gateway.config._code_tables import load_codes
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.model._conditions import CONDITIONS
from gateway.model._errors import UserError
from gateway.model._events import Reading, Waveform
from tests.support import wire
from tests.support.bedside import CODES, Bedside, every_kind
from tests.support.needs import ROOT, outside

METRIC_CONCEPTS = {
    "spo2": "SpO2",
    "pulse_rate": "Pulse rate (oximeter)",
    "perfusion_index": "Perfusion index (modulation ratio, %)",
    "signal_quality": "SpO2 signal quality index",
    "pleth": "Pleth waveform",
    "pleth_red": "Raw pleth per wavelength (red, IR)",
    "nibp_systolic": "NIBP systolic",
    "nibp_diastolic": "NIBP diastolic",
    "nibp_mean": "NIBP mean",
    "nibp_pulse_rate": "Pulse rate (cuff)",
    "cuff_pressure": "Cuff pressure",
    "rso2": "Regional oxygen saturation (rSO2, StO2)",
    "delta_hbo2": "Change in O2Hb",
    "delta_hb": "Change in HHb",
    "delta_thb": "Change in tHb",
}
OTHER_CONCEPTS = {
    "facts": {
        "manufacturer": "Manufacturer",
        "model": "Model",
        "serial_number": "Serial number",
        "software_version": "Software version",
        "firmware_version": "Firmware version",
        "alarm_inactivation": "Alarm signal inactivation state",
        "spo2_accuracy": "SpO2 accuracy (Arms)",
    },
    "alarms": {
        "spo2_low": "Value low",
        "spo2_high": "Value high",
        "pulse_rate_low": "Value low",
        "pulse_rate_high": "Value high",
        "rso2_low": "Value low",
        "rso2_high": "Value high",
        "loss_of_pulse": "No pulsation",
        "sensor_disconnected": "Probe not connected to the monitor",
        "sensor_off": "Probe problem (nearest for probe off the patient)",
        "sensor_fault": "Probe or cable fault",
        "sensor_unrecognised": "Probe unrecognised (nearest)",
        "low_perfusion": "Low perfusion (nearest: weak)",
        "low_signal_quality": "Signal quality low",
        "motion": "Artifact",
        "ambient_light": "Ambient light interference",
        "measurement_failed": "Measurement failed",
        "battery_low": "Battery low",
        "link_lost": "Communication lost",
    },
}


@pytest.fixture(scope="module")
def table():
    with outside("interop/codes.csv").open() as file:
        return {row["concept"]: row for row in csv.DictReader(file)}


def test_every_mdc_number_matches_its_name(table):
    numbers = {row["mdc_refid"]: row["mdc_code"] for row in table.values()}
    numbers["MDC_ATTR_TIME_ABS"] = "67975"  # IHE Devices Technical Framework, volume 2, B.8.7
    for name, entry in tomllib.loads((ROOT / "mappings/mdc.toml").read_text())["codes"].items():
        assert (str(entry["code"]), bool(entry["source"])) == (numbers[name], True)


def measurements():
    """One group for each metric, holding that metric alone."""
    found = {}
    for group in (each for each in every_kind() if not each.derivation):
        for event in group.events:
            if isinstance(event, Reading | Waveform) and event.quality == "good":
                name = event.metric if isinstance(event, Reading) else event.trace.metric
                cuff = "nibp_" if (group.module, name) == ("nibp", "pulse_rate") else ""
                found.setdefault(cuff + name, replace(group)).events = (event,)
    return found


@pytest.mark.parametrize("metric", METRIC_CONCEPTS)
def test_each_metric_goes_out_under_its_code_and_unit(table, metric):
    row, group = table[METRIC_CONCEPTS[metric]], measurements()[metric]
    message = Hl7Mapper(CODES, Hl7Options()).message(group)
    fields = re.search(r"OBX\|\d+\|N[MA]\|[^\r]*", message)[0].split("|")
    code, _, system = fields[3].split("^")
    assert (code, system) == ((row["mdc_code"], "MDC") if row["mdc_code"] else (code, "99VGT"))
    assert fields[6].split("^")[0] == row["unit_mdc_code"]

    entries = FhirMapper(CODES, FhirOptions()).upload(group, {}).observations
    observation = json.loads(transaction(entries))["entry"][0]["resource"]
    parts = (observation, *observation.get("component", ()))
    (part,) = [each for each in parts if each.keys() & {"valueQuantity", "valueSampledData"}]
    assert {c["code"] for c in part["code"]["coding"]} == {code, *row["loinc"].split(";")} - {""}
    assert (part.get("valueQuantity") or part["valueSampledData"]["origin"])["code"] == row["ucum"]


def test_facts_alarms_and_units_have_their_codes(table):
    for kind, concepts in OTHER_CONCEPTS.items():
        for name, concept in concepts.items():
            assert getattr(CODES, kind)[name][0].code == table[concept]["mdc_code"], name
    for ucum, (code,) in CODES.units.items():
        assert any((row["ucum"], row["mdc_code"]) == (ucum, code.code) for row in table.values())


def test_every_alarm_has_a_code_and_local_codes_fit_hl7():
    assert CODES.alarms.keys() == {name for name, each in CONDITIONS.items() if each.priority}
    assert max(len(code.code) for code in CODES.local_codes) <= 20


def test_a_site_can_bring_its_own_code(tmp_path):
    (tmp_path / "terms.toml").write_text('[metrics]\nrso2 = ["OURS"]\n')
    (tmp_path / "ours.toml").write_text(
        'hl7 = "99H"\nuri = "urn:test:h"\ncodes.OURS = { code = 7, text = "a^b" }\n'
    )
    group = Bedside("nonin-x100m").send(wire.nonin1())[-2]
    assert "|7^a\\S\\b^99H|" in Hl7Mapper(load_codes(tmp_path), Hl7Options()).message(group)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("terms", 'metrics.rso2 = ["LOINC_OXYGEN_SATURATION"]', "2708-6 is an SpO2 code"),
        ("mdc", "codes.MDC_SAT_O2_REGIONAL.code = 150456", "150456 is an SpO2 code"),
        ("terms", 'metrics.rso = ["VG_THI"]', 'metrics.rso: unknown key; did you mean "rso2"'),
        ("terms", 'metrics.thi = ["NOPE"]', 'no code table has "NOPE"'),
        ("mqtt", 'topics.root = "a/#"', "topics.root"),
        ("mqtt", "version = 2", "reads format 1, not 2"),
    ],
)
def test_wrong_tables_are_refused(tmp_path, file, text, message):
    (tmp_path / f"{file}.toml").write_text(text)
    with pytest.raises(UserError, match=message):
        load_codes(tmp_path)
