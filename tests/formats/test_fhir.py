import json
from dataclasses import replace
from urllib.parse import parse_qs

import pytest
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.codesystem import CodeSystem
from pyfhircheck import Validator
from pyfhircheck.config import ValidatorConfig

from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.model._events import Alarm, FactSet, LinkChange, Reading, Waveform
from gateway.model._metrics import Module
from tests.support import wire
from tests.support.bedside import (
    CODES,
    EVERY_FACT,
    FOREHEAD,
    HOSTILE,
    Bedside,
    every_alarm,
    every_kind,
    hostile_groups,
    last,
)
from tests.support.needs import ROOT, outside

CORE = "http://hl7.org/fhir/StructureDefinition/"


def encoded(group, **options):
    return transaction(FhirMapper(CODES, FhirOptions(**options)).upload(group, {}).entries)


def bundle(group, **options):
    return json.loads(encoded(group, **options))


def resources(group, kind="Observation", **options):
    found = [entry["resource"] for entry in bundle(group, **options)["entry"]]
    return [resource for resource in found if resource["resourceType"] == kind]


def codes(*concepts):
    return [coding["code"] for concept in concepts for coding in concept["coding"]]


def walk(value):
    yield value
    for child in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    ):
        yield from walk(child)


GROUPS = [g for g in (*every_kind(), *every_alarm()) if not isinstance(g.events[0], LinkChange)]
BUNDLES = [bundle(group) for group in GROUPS] + [
    bundle(g.withheld()) for g in every_kind()[:8] if g in GROUPS
]
RESOURCES = list(
    {json.dumps(e["resource"]): e["resource"] for b in BUNDLES for e in b["entry"]}.values()
)


def claims(resource, word):
    return [url for url in resource.get("meta", {}).get("profile", ()) if word in url]


@pytest.mark.parametrize("model", ["pocd", "plain", "none"])
def test_fhir_resources_accepts_every_bundle(model):
    for group in GROUPS:
        Bundle.model_validate_json(encoded(group, device_model=model))


def test_fhir_resources_can_fail():
    with pytest.raises(ValueError, match="effectiveDateTime"):
        Bundle.model_validate_json(encoded(GROUPS[1]).replace(b"+00:00", b""))


def test_bundles_are_self_contained_and_have_no_empty_elements():
    for each in BUNDLES:
        urls = [entry["fullUrl"] for entry in each["entry"]]
        assert len(urls) == len(set(urls))
        for node in walk(each):
            assert node not in (None, "", [], {})
            if isinstance(node, dict) and "reference" in node:
                assert node["reference"] in urls


def test_medplum_accepts_every_resource_and_the_core_profiles_it_claims(medplum):
    checked = set()
    for resource in RESOURCES:
        for profile in (None, *claims(resource, CORE)):
            assert medplum.errors(resource, profile) == [], (profile, resource)
            checked.add(profile)
    assert checked == {None, CORE + "vitalsigns", CORE + "oxygensat", CORE + "heartrate"}


def test_medplum_accepts_the_us_core_profiles_claimed(medplum):
    folder = outside("data/fhir/us-core/snapshots-6.1.0")
    checked = set()
    for resource in RESOURCES:
        for url in claims(resource, "us-core"):
            name = url.rsplit("/", 1)[1]
            profile = json.loads((folder / f"StructureDefinition-{name}.json").read_text())
            assert medplum.errors(resource, profile) == [], resource
            assert medplum.errors({k: v for k, v in resource.items() if k != "category"}, profile)
            checked.add(name)
    assert checked == {"us-core-pulse-oximetry", "us-core-heart-rate", "us-core-blood-pressure"}


def test_pyfhircheck_accepts_the_pocd_profiles_claimed(medplum, tmp_path):
    for path in outside("data/fhir/pocd/profiles").glob("*.xml"):
        (tmp_path / f"{path.stem}.json").write_text(json.dumps(medplum.from_xml(path.read_bytes())))
    extensions = Bundle.model_validate_json((ROOT / "docs/extensions.fhir.json").read_text())
    for entry in extensions.entry:
        (tmp_path / f"{entry.resource.name}.json").write_text(entry.resource.model_dump_json())
    config = tmp_path / "config.txt"
    config.write_text(json.dumps({"localPackagePaths": [str(tmp_path)]}))
    validator = Validator(ValidatorConfig.load(config))
    checked = set()
    for resource in RESOURCES:
        if profiles := claims(resource, "pocd"):
            resource = resource | {"meta": {"profile": profiles}}
            assert validator.validate_resource(resource).errors == [], resource
            required = next(key for key in ("device", "parent", "type") if key in resource)
            broken = {key: value for key, value in resource.items() if key != required}
            assert validator.validate_resource(broken).errors
            checked.update(profiles)
    assert len(checked) == 8


def test_medplum_stores_a_self_contained_bundle_once(medplum):
    store, each = medplum.new_store(), bundle(hostile_groups()[-1], device_model="plain")
    for status in ("201", "200"):
        answer = medplum.transact(store, each)
        assert [entry["response"]["status"] for entry in answer["entry"]] == [status] * 4


def test_a_pulse_oximetry_observation():
    group = Bedside(**EVERY_FACT).send(wire.masimo())[-1]
    spo2 = resources(group)[0]
    assert set(codes(spo2["code"])) == {"150456", "2708-6", "59408-5"}
    assert spo2["valueQuantity"] == {
        "value": 97,
        "unit": "%",
        "system": "http://unitsofmeasure.org",
        "code": "%",
    }
    assert spo2["effectiveDateTime"] == "2026-03-01T08:00:01.000+00:00"
    assert spo2["subject"]["identifier"]["value"] == "MRN1"
    assert [spo2["referenceRange"][0][end]["value"] for end in ("low", "high")] == [88, 99]
    assert b'"value":3.10,' in encoded(group)


def test_status_is_in_the_values_own_observation():
    bed = Bedside()
    doubted = bed.send(wire.masimo(exc="000C00"))[-1]
    flagged, withheld = resources(doubted)[0], resources(doubted.withheld())[0]
    assert {"questionable", "signal_inadequate", "150604.12"} <= {
        *codes(*flagged["interpretation"])
    }
    assert flagged["valueQuantity"]["value"] == 97
    absent = [
        withheld,
        resources(bed.send(wire.masimo(exc="000820"))[-1])[0],
        resources(bed.wait(31)[-1])[0],
    ]
    assert [codes(each["dataAbsentReason"]) for each in absent] == [
        ["masked"],
        ["error"],
        ["not-performed"],
    ]
    assert "not_current" in codes(*absent[2]["interpretation"])
    assert not any("valueQuantity" in each for each in absent)


def test_blood_pressure_is_one_panel_and_a_separate_pulse():
    pulse, panel = resources(Bedside("and-tm2655").send(wire.and_frame())[-1])
    assert (codes(pulse["code"]), codes(panel["code"])) == (
        ["8867-4", "149546"],
        ["85354-9", "150020"],
    )
    assert "valueQuantity" not in panel
    assert {codes(c["code"])[0]: c["valueQuantity"]["value"] for c in panel["component"]} == {
        "8480-6": 121,
        "8462-4": 79,
        "8478-0": 93,
    }


def test_regional_saturation_has_no_spo2_code_and_a_metric_for_each_side():
    left, right = resources(Bedside("nonin-x100m", channels=FOREHEAD).send(wire.nonin1())[-2])
    assert codes(left["code"]) == ["150688"]
    assert (left["bodySite"]["text"], right["bodySite"]["text"]) == (
        "left forehead",
        "right forehead",
    )
    assert left["device"] != right["device"]


def test_sampled_data():
    bed = Bedside("nonin-df2")
    for _ in range(3):
        bed.send(wire.nonin_packet(), after=1 / 3)
    data = resources(last(bed.groups, Waveform))[0]["valueSampledData"]
    assert data["period"] == pytest.approx(13.333, abs=0.001)
    assert data["data"].split(" ") == [str(n) for n in range(101, 126)] * 3
    waves = [resources(g)[0] for g in every_kind() if isinstance(g.events[0], Waveform)]
    assert [w.get("valueString") or w["valueSampledData"]["data"] for w in waves[3:]] == [
        "E E E",
        "150.25 E",
        "157 155 153",
        "13 16 9",
        "0.001 1426.500",
    ]


def test_an_alarm_is_one_observation_whose_end_closes_its_period():
    bed = Bedside()
    start = bundle(last(bed.send(wire.masimo("086", alarm="0012")), Alarm))["entry"][-1]
    end = bundle(last(bed.send(wire.masimo(), after=9), Alarm))["entry"][-1]
    assert codes(start["resource"]["code"]) == ["196670", "spo2_low"]
    assert end["request"] == {
        "method": "PUT",
        "url": "Observation?" + start["request"]["ifNoneExist"],
    }
    assert end["resource"]["component"][-1]["valueQuantity"]["value"] == 86  # not the 97 at its end
    assert "end" not in start["resource"]["effectivePeriod"]
    assert [time[14:19] for time in end["resource"]["effectivePeriod"].values()] == [
        "00:01",
        "00:10",
    ]


def test_the_sets_update_the_device_tree():
    group = last(Bedside(**EVERY_FACT).send(wire.masimo()), FactSet)
    device, metric = resources(group, "Device")[0], resources(group, "DeviceMetric")[0]
    assert (device["manufacturer"], device["serialNumber"]) == ("Masimo", "0000012345")
    assert [version["value"] for version in device["version"]] == ["7.1", "1.2"]
    assert [part["valueDecimal"] for part in metric["extension"][0]["extension"]] == [70, 100, 2]
    assert sum(len(each["component"]) for each in resources(group)) == 24  # 23 rows and the UDI


def test_a_swapped_monitor_is_a_new_device():
    bed = Bedside()
    first, second = (bed.send(wire.masimo(sn=f"{n:010d}"))[-1] for n in (1, 2))
    assert (
        resources(first, "Device")[0]["identifier"] != resources(second, "Device")[0]["identifier"]
    )


def test_a_plain_device_by_setting():
    entries = bundle(Bedside().send(wire.masimo())[-1], device_model="plain")["entry"]
    assert [entry["resource"]["resourceType"] for entry in entries] == ["Device"] + [
        "Observation"
    ] * 3
    assert entries[1]["resource"]["device"]["reference"] == entries[0]["fullUrl"]
    assert "pocd/StructureDefinition" not in json.dumps(entries)


def test_with_no_patient_the_subject_is_the_device_and_no_vital_sign_is_claimed():
    entries = bundle(Bedside(patient=None).send(wire.masimo())[-1])["entry"]
    spo2 = entries[-3]["resource"]
    assert spo2["subject"] == {"reference": entries[0]["fullUrl"]}
    assert claims(spo2, "") == claims(spo2, "pocd")


def test_demo_data_is_labelled():
    for entry in bundle(Bedside(gateway={"demo": True}).send(wire.masimo())[-1])["entry"]:
        assert entry["resource"]["meta"]["security"][0]["code"] == "HTEST"


def test_text_stays_text_in_a_query():
    options = {"patient_reference": "create", "patient_system": "urn:test:mrn"}
    entry = bundle(hostile_groups()[-1], **options)["entry"][0]
    assert entry["resource"]["name"][0]["family"] == HOSTILE
    escaped = r"a\|b^\\&+#\,\$张"
    assert parse_qs(entry["request"]["ifNoneExist"]) == {"identifier": [f"urn:test:mrn|{escaped}"]}


def test_the_code_system_has_every_local_code_in_use():
    system = FhirMapper(CODES, FhirOptions()).code_system()
    CodeSystem.model_validate(system)
    assert system == json.loads((ROOT / "docs/codes.fhir.json").read_text())
    used = {
        n["code"] for n in walk(BUNDLES) if isinstance(n, dict) and n.get("system") == system["url"]
    }
    assert len(used) > 70
    assert used <= {concept["code"] for concept in system["concept"]}


def test_a_blood_pressures_alarm_limits_are_on_its_components():
    pressures = (
        Reading("nibp_systolic", 120, limits=(90, 160)),
        Reading("nibp_diastolic", 80, limits=(50, None)),
    )
    group = replace(Bedside().send(wire.masimo())[-1], module=Module.NIBP, events=pressures)
    (panel,) = FhirMapper(CODES, FhirOptions()).upload(group, {}).observations
    assert "referenceRange" not in panel.resource
    ranges = [each["referenceRange"][0] for each in panel.resource["component"]]
    assert [each["low"]["value"] for each in ranges] == [90, 50]
