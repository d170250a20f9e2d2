"""What /fhir serves, and how it refuses."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from fhir.resources.R4B import get_fhir_model_class
from fhirpy import AsyncFHIRClient
from fhirpy.base import exceptions

from gateway.mappers._fhir import FhirMapper
from gateway.mappers._fhir_parts import transaction
from gateway.mappers._fhir_subjects import FhirOptions
from gateway.model._device import Placement
from gateway.model._events import Reading
from gateway.model._metrics import Module
from gateway.model._reports import Frame, Value
from tests.formats.test_fhir import CORE, claims, walk
from tests.service.rig import monitor
from tests.support import wire
from tests.support.bedside import CODES, Bedside, every_kind
from tests.support.fhir_pull import SPO2, endpoint, matches, values
from tests.support.receivers import until
from tests.support.web import bearer, new_token


def ward():
    """Five seconds of an oximeter from 08:00:01, and a cuff's result at 08:00:03."""
    oximeter, cuff = Bedside(stream="a"), Bedside("and-tm2655", id="cuff", stream="b")
    for spo2 in range(91, 96):
        oximeter.send(wire.masimo(f"{spo2:03d}"))
    cuff.send(wire.and_frame(), after=3)
    return oximeter.groups + cuff.groups


def without(resource, *names):
    return {key: value for key, value in resource.items() if key not in names}


def validate(resource):
    get_fhir_model_class(resource["resourceType"]).model_validate(resource)
    assert not any(node in (None, "", [], {}) for node in walk(resource))


async def test_fhirpy_searches_pages_reads_and_follows_references(tmp_path):
    async with endpoint(tmp_path, groups=ward()) as served:
        fhir = served.fhir
        spo2 = fhir.resources("Observation").search(patient__identifier="MRN1", code=SPO2)
        assert values(await spo2.sort("date").limit(2).fetch_all()) == [91, 92, 93, 94, 95]
        since = datetime(2026, 3, 1, 8, 0, 4, tzinfo=UTC)
        assert values(await spo2.search(date__ge=since).fetch()) == [95, 94]
        latest = await spo2.sort("-date").first()
        assert await fhir.reference("Observation", latest.id).to_resource() == latest
        traced = await served.http.get(f"/api/v1/trace/{latest.id}")
        assert traced.json()["id"] == latest["identifier"][0]["value"]
        metric = await latest["device"].to_resource()
        assert metric.get_by_path("type.coding.0.code") == "150456"
        assert (await metric["source"].to_resource())["serialNumber"] == "0000012345"
        asked = {"patient": "Patient/MRN1", "code": "2708-6", "max": 2}
        bundle = await fhir.execute("Observation/$lastn", method="get", params=asked)
        assert values(matches(bundle)) == [95, 94]
        with pytest.raises(exceptions.ResourceNotFound):
            await fhir.reference("Observation", "a-1.999").to_resource()
        with pytest.raises(exceptions.OperationOutcome, match="read-only"):
            await latest.save()
        with pytest.raises(exceptions.OperationOutcome, match="patinet"):
            await spo2.search(patinet="MRN1").fetch()


async def test_it_serves_what_a_destination_with_default_settings_is_sent(tmp_path):
    mapper, pushed = FhirMapper(CODES, FhirOptions()), {}
    for group in every_kind():
        is_supplementary = group.derivation and group.derivation.supplementary
        if isinstance(group.events[0], Reading) and group.patient and not is_supplementary:
            bundle = json.loads(transaction(mapper.upload(group.withheld(), {}).entries))
            pushed |= {entry["fullUrl"]: entry["resource"] for entry in bundle["entry"]}
    links = ("device", "source", "parent")

    async def assert_same(resource, expected):
        assert without(resource, "id", *links) == without(expected, *links)
        for name in {*links} & {*expected}:
            if (pair := (resource[name]["reference"], expected[name]["reference"])) not in seen:
                seen.add(pair)
                await assert_same(await served.get(pair[0]), pushed[pair[1]])

    async with endpoint(tmp_path, groups=every_kind()) as served:
        found, seen = await served.all("Observation?_count=500"), set()
        by_event = {each["identifier"][0]["value"]: each for each in found}
        expected = [each for each in pushed.values() if each["resourceType"] == "Observation"]
        assert len(found) == len(by_event) == len(expected) > 40
        for each in expected:
            await assert_same(by_event[each["identifier"][0]["value"]], each)
    assert "masked" in values(each for each in found if "component" not in each)


async def test_validators_accept_every_kind_of_answer(tmp_path, medplum):
    async with endpoint(tmp_path, groups=every_kind()) as served:
        paths = ("Observation?_count=500", "Device", "DeviceMetric", "Observation?code=x")
        paths += ("Observation?_count=1", "Observation/$lastn?patient=MRN1&category=vital-signs")
        answers = [await served.get(path) for path in ("metadata", *paths)]
        answers.append(await served.get("Patient", 404))
    for answer in answers:
        validate(answer)
        assert medplum.errors(answer) == []
    for resource in matches(answers[6]):
        for profile in claims(resource, CORE):
            assert medplum.errors(resource, profile) == []
    assert medplum.errors(without(answers[0], "fhirVersion"))
    assert all(len(each["id"]) <= 64 for each in matches(*answers))


async def test_every_parameter_that_is_announced_narrows_a_search(tmp_path):
    async with endpoint(tmp_path, groups=ward()) as served:
        (rest,) = (await served.get("metadata?_summary=true"))["rest"]
        assert [each["type"] for each in rest["resource"]] == [
            *("Observation", "Device", "DeviceMetric")
        ]
        for resource in rest["resource"]:
            assert await served.all(resource["type"])
            for each in resource["searchParam"]:
                value = "2001" if each["type"] == "date" else "nothing"
                bundle = await served.get(f"{resource['type']}?{each['name']}={value}")
                assert (bundle["total"], matches(bundle)) == (0, [])


DATES = {
    "2026": "12345",
    "2026-02": "",
    "2026-03-01": "12345",
    "gt2026-03-01": "",
    "le2026-03": "12345",
    "2026-03-01T08:00Z": "12345",
    "eq2026-03-01T08:00:03Z": "3",
    "ne2026-03-01T08:00:03Z": "1245",
    "gt2026-03-01T08:00:03Z": "45",
    "ge2026-03-01T08:00:03Z": "345",
    "lt2026-03-01T08:00:03Z": "12",
    "le2026-03-01T08:00:03Z": "123",
    "sa2026-03-01T08:00:03Z": "45",
    "eb2026-03-01T08:00:03Z": "12",
    "ge2026-03-01T08:00:03.001Z": "45",
    "ge2026-03-01T08:00:03.000000Z": "345",
    "2026-03-01T08:00:03.0001Z": "",  # narrower than the Observation's own millisecond
    "2026-03-01T09:30:03%2B01:30": "3",
    "2026-03-01T09:00:03+01:00": "3",
    "2026-02-28T23:00:03-09:00": "3",
    "2026-03-01T08:00:03": "3",
    "ge2026-03-01T08:00:02Z&date=lt2026-03-01T08:00:05Z": "234",
    "2026-03-01T08:00:01Z,gt2026-03-01T08:00:04Z": "15",
    "gt2027&date=lt2025": "",
    "ge0001&date=le9999": "12345",
}


async def test_dates_follow_their_prefix_and_precision(tmp_path):
    async with endpoint(tmp_path, groups=ward()) as served:
        for date, expected in DATES.items():
            found = await served.values(f"Observation?code={SPO2}&_sort=date&date={date}")
            assert "".join(str(value - 90) for value in found) == expected, date


async def test_codes_devices_and_identifiers(tmp_path):
    async with endpoint(tmp_path, groups=ward()) as served:
        first, *_, last = await served.all(f"Observation?code={SPO2}")
        metric = await served.get(first["device"]["reference"])
        event = first["identifier"][0]["value"]
        for query, count in {
            "": 17,
            "code=59408-5": 5,
            "code=urn:iso:std:iso:11073:10101|59408-5": 0,
            "code=|59408-5": 0,
            "code=urn:iso:std:iso:11073:10101|": 17,
            "code=8867-4": 6,
            "code=8867-4&code=149546": 1,
            "code=2708-6,http://loinc.org|85354-9": 6,
            "code=8480-6": 0,
            "category=vital-signs": 12,
            "category=laboratory": 0,
            "category=vital-signs&status=final,amended": 12,
            "status=http://hl7.org/fhir/observation-status|final": 17,
            "status=preliminary": 0,
            f"device={first['device']['reference']}": 5,
            f"device={served.fhir.url}/{first['device']['reference']}": 5,
            f"device={metric['source']['reference']}": 15,
            "device=cuff": 2,
            "device=cuff,bed-1&code=8867-4": 6,
            "device=cuff&device=bed-1": 0,
            "device:identifier=urn:vitalgate:device|vitalgate/cuff": 2,
            "device.identifier=vitalgate/cuff/nibp/1/nibp": 1,
            "device:identifier=urn:other|vitalgate/cuff": 0,
            f"identifier=urn:vitalgate:event|{event}": 1,
            f"identifier=urn:other|{event}": 0,
            f"identifier={event}&patient=MRN2": 0,
            "identifier=urn:vitalgate:event|": 17,
            f"_id={first['id']},{last['id']}&_count=1": 2,
            f"_id={first['id']}&code=8867-4": 0,
            f"_id={first['id']}&patient=MRN2": 0,
            "subject=Patient/MRN1": 17,
            "subject:Patient.identifier=|MRN1": 17,
        }.items():
            assert len(await served.all(f"Observation?{query}")) == count, query
        posted = await served.http.post("/fhir/Observation/_search?code=2708-6", data={"_count": 1})
        assert matches(posted.json()) == [first]


async def test_devices_and_their_metrics(tmp_path):
    async with monitor(eui64="020000FFFE000002") as bed, endpoint(tmp_path, [bed]) as served:
        await bed.show(97)
        await until(lambda: served.gateway.ward.stations["bed-1"].latest.values)
        await served.committed()
        (device,) = await served.all("Device?device-name=BED")
        assert device["identifier"][0]["value"] == "icu/bed-1@0000012345"
        assert device in await served.all("Device?identifier=02-00-00-FF-FE-00-00-02")
        assert await served.all("Device?identifier=icu/bed-1@0000012345") == [device]
        assert await served.all("Device?manufacturer=masimo&model=rad,x") == [device]
        assert len(await served.all("Device?_count=1")) == 3  # with its module and channel
        metrics = await served.all(f"DeviceMetric?source=Device/{device['id']}&_count=2")
        assert {"150456", "149530"} < {each["type"]["coding"][0]["code"] for each in metrics}
        assert metrics == await served.all(f"DeviceMetric?parent={device['id']}.oximeter.1")
        (spo2,) = await served.all("DeviceMetric?type=150456&category=measurement")
        assert await served.all(f"DeviceMetric?_id={spo2['id']}") == [spo2]
        await served.get(f"Device/{spo2['id']}", 404)
        await served.get(f"DeviceMetric/{device['id']}.nibp.1.nibp", 404)


async def test_a_channel_with_an_awkward_name_has_a_metric_that_can_be_read(tmp_path):
    bed = Bedside("nonin-x100m", id="retired")
    names = ("left_forehead", "a/b.c", "左", "a-name-that-is-too-long-for-an-id")
    for name in names:  # the built-in protocols number their channels, but a plug-in's need not
        bed.send(Frame(Module.NIRS, (Value("rso2", 60, 0, name),)))
    placements = tuple(Placement(name, "forehead", None) for name in names)
    source = replace(bed.groups[-1].source, placements=placements)
    groups = [replace(group, source=source) for group in bed.groups]
    async with endpoint(tmp_path, groups=groups) as served:
        found = [each for each in await served.all("Observation") if "method" not in each]
        assert len(found) == 4
        for each in found:
            validate(metric := await served.get(each["device"]["reference"]))
            (channel,) = (e["valueString"] for e in each["extension"] if "channel" in e["url"])
            assert metric["identifier"][0]["value"].endswith(f"/nirs/{channel}/rso2")
            await served.get(metric["parent"]["reference"])


REFUSED = {
    400: [
        *(
            f"Observation?{query}"
            for query in (
                *("patient=", "patient", "patient=A,", "patient=A,B", "patient=A&subject=B"),
                *("Patient=A", "patient.name=Doe", "patient:missing=true", "subject=Device/1"),
                *("patient=https://ehr.example/Patient/1", "patient=urn:oid:1|A", "patient=%ff"),
                *("patient:identifier=urn:oid:1|", "code=a|b|c", "code=|", "code:not=a"),
                *("date=yesterday", "date=2026-02-30", "date=ap2026", "date=2026-03-01T08"),
                *("_count=0", "_count=-1", "_count=1&_count=2", "_sort=code", "_page=1"),
                *("_include=Observation:device", "_summary=count", "code=" + "a," * 200 + "a"),
            )
        ),
        "Observation/a-1.1?_elements=id",
        "Observation/$lastn?code=2708-6",
        "Observation/$lastn?patient=A",
        "Observation/$lastn?patient=A&code=a&max=0",
        "Observation/$lastn?patient=A&code=a&max=101",
        "Device?patient=A",
        "metadata?mode=terminology",
    ],
    404: [
        *("", "Patient/A", "observation", "Observation/x", "Observation/a-1." + "9" * 30),
        *("Observation/$stats", "Observation/a-1.1/_history/1", "Device/$lastn", "Device/x.y"),
    ],
    406: ["Observation?_format=xml"],
    414: ["Observation?code=" + "a" * 8200],
}


async def test_what_cannot_be_honoured_is_refused_with_an_outcome(tmp_path):
    async with endpoint(tmp_path, groups=ward()) as served:
        http = served.http
        for status, paths in REFUSED.items():
            for path in paths:
                answer = await served.get(path, status)
                assert answer["resourceType"] == "OperationOutcome", path
                validate(answer)
        for status, response in (
            (405, await http.post("/fhir", json={"resourceType": "Bundle"})),
            (405, await http.post("/fhir/Observation", json={})),
            (405, await http.delete("/fhir/Device/1")),
            (405, await http.put("/fhir/metadata")),
            (415, await http.post("/fhir/Observation/_search", json={"patient": "A"})),
            (406, await http.get("/fhir/Device", headers={"Accept": "application/fhir+xml"})),
        ):
            assert response.status_code == status
            assert response.json()["resourceType"] == "OperationOutcome"
        xml = {"Accept": "application/fhir+xml"}
        pretty = await http.get(
            "/fhir/Device?_format=application/fhir+json&_pretty=true", headers=xml
        )
        assert pretty.text.startswith('{\n  "resourceType": "Bundle"')


async def test_a_viewer_s_token_is_needed(tmp_path):
    token = new_token(tmp_path, "ehr")
    async with endpoint(tmp_path, groups=ward()) as served:
        for path in ("Observation", "Device/1", "Observation/$lastn?patient=MRN1&code=2708-6"):
            assert (await served.get(path, 401))["issue"][0]["code"] == "login"
        fhir = AsyncFHIRClient(served.fhir.url, extra_headers=bearer(token))
        assert len(await fhir.resources("Observation").limit(5).fetch_all()) == 17
