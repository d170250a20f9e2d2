"""Computed values in the three formats: marked, with their method, and never as the device's."""

import json
from contextlib import closing

import hl7
import pytest

from gateway.destinations._factory import route_for
from gateway.journal._journal import Journal
from gateway.journal._routing import Lane
from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.mappers._hl7v2 import Hl7Mapper, Hl7Options
from gateway.mappers._mqtt import MqttMapper
from tests.support.bedside import CODES, Bedside, derived_groups
from tests.support.running import destination, site
from tests.support.signals import monitor, shine


def rows(group):
    message = hl7.parse(Hl7Mapper(CODES, Hl7Options()).message(group))
    return {str(row[3]).split("^")[0]: row for row in message.segments("OBX") if str(row[2])}


def resources(group):
    entries = FhirMapper(CODES, FhirOptions()).upload(group, {}).entries
    return [entry["resource"] for entry in json.loads(transaction(entries))["entry"]]


def of_type(group, name):
    return [each for each in resources(group) if each["resourceType"] == name]


@pytest.mark.parametrize("device", ["pleth", "cuff"])
def test_beside_the_devices_own_value_there_is_no_standard_code(device):
    for group in derived_groups()[device]:
        assert all(code.startswith("VG_CALC_") for code in rows(group))
        observations = of_type(group, "Observation")
        assert len(observations) == len(group.events)
        for each in observations:
            assert [coding["system"] for coding in each["code"]["coding"]] == ["urn:vitalgate:code"]
            assert "category" not in each
            assert "vitalsigns" not in json.dumps(each["meta"])


def test_in_the_devices_stead_it_has_the_standard_code_and_says_how_it_was_made():
    group = derived_groups()["light"][0]
    row = rows(group)["150456"]
    assert (str(row[4]), str(row[17])) == ("1.1.1.201", "ACALC^auto-calculation^MDC")
    assert float(str(row[5])) == pytest.approx(95, abs=0.3)
    how = "method=ratio-of-ratios-1 averaging_s=8 curve=110,-25"
    assert f"NTE|1||origin=derived {how}\r" in Hl7Mapper(CODES, Hl7Options()).message(group)

    spo2 = of_type(group, "Observation")[-1]
    assert {coding["code"] for coding in spo2["code"]["coding"]} == {"150456", "2708-6", "59408-5"}
    assert spo2["method"] == {"text": how}
    assert {"url": "urn:vitalgate:extension:origin", "valueCode": "derived"} in spo2["extension"]
    assert {each["category"] for each in of_type(group, "DeviceMetric")} == {"calculation"}

    publication = MqttMapper(CODES, "icu").publications(group)[-1]
    payload = json.loads(publication.payload)
    assert publication.topic == "vitalgate/vitalgate/light/derived/spo2"
    assert (payload["origin"], payload["parameters"]["curve"]) == ("derived", "110,-25")


async def owed(folder, bed, table):
    (table,) = site(folder, [table]).destinations
    with closing(Journal(folder, [route_for(table)])) as journal:
        for group in bed.groups:
            journal.append([group])
        await journal.end_periods()
        groups = [each.group for each in journal.outbox.fetch(table.name, Lane.READINGS, 0, 999)]
    assert all(group.events in [each.events for each in bed.groups] for group in groups)
    assert groups == sorted(groups, key=lambda group: group.sequence)
    return [
        (event.metric, event.origin)
        for group in groups
        for event in group.events
        if getattr(event, "metric", None) == "pulse_rate"
    ]


OWN, COMPUTED = ("pulse_rate", "device"), ("pulse_rate", "derived")


@pytest.mark.parametrize(
    ("url", "keys", "beside", "alone"),
    [
        ("mllp://h:1", {}, False, True),
        ("http://h", {}, False, True),
        ("mqtt://h", {}, True, True),
        ("mllp://h:1", {"derived": "all"}, True, True),
        ("mqtt://h", {"derived": "none"}, False, False),
    ],
)
async def test_who_gets_them(tmp_path, url, keys, beside, alone):
    oximeter, bench = Bedside("nonin-df2"), Bedside("bench-red-ir")
    monitor(oximeter, 8)
    shine(bench, 8)
    assert (COMPUTED in await owed(tmp_path / "a", oximeter, destination(url, **keys))) == beside
    assert (COMPUTED in await owed(tmp_path / "b", bench, destination(url, **keys))) == alone


async def test_a_computed_value_never_takes_the_place_of_the_devices_in_a_period(tmp_path):
    bed = Bedside("nonin-df2")
    monitor(bed, 59)
    monitor(bed, 13)
    sent = await owed(
        tmp_path, bed, destination("mllp://h:1", every="60s", derived="all", sets=False)
    )
    assert sent == [COMPUTED, OWN] * 2
