import json
import re
from contextlib import asynccontextmanager

import pytest

from gateway.demo._loopback import serving
from gateway.journal._outbox import Counts
from gateway.model._events import LinkChange
from tests.support import wire
from tests.support.bedside import HOSTILE, Bedside, every_kind, hostile_groups
from tests.support.fhir_server import SYSTEMS
from tests.support.receivers import HOST, fhir_values, until
from tests.support.running import delivering, destination

TYPES = ("Observation", "Device", "DeviceMetric", "Patient")


def one_reading():
    return Bedside().send(wire.masimo())[-1:]


async def deliver(folder, url, groups, **keys):
    async with delivering(folder, destination(url, **keys), groups) as (_, counts, journal):
        await until(lambda: not counts().waiting)
        return counts(), [reason for _, _, reason, _ in journal.outbox.reasons()]


@asynccontextmanager
async def scripted(answer):
    """`answer` gives the status and the body, from the Bundle and the number of requests so far."""
    requests = []

    async def serve(reader, writer):
        while True:
            length = re.search(rb"(?i)content-length: (\d+)", await reader.readuntil(b"\r\n\r\n"))
            requests.append(json.loads(await reader.readexactly(int(length[1]))))
            status, body = answer(requests[-1], len(requests))
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            writer.write(
                b"HTTP/1.1 %d X\r\ncontent-length: %d\r\n\r\n%b" % (status, len(body), body)
            )

    async with serving(serve) as port:
        yield f"http://{HOST}:{port}/fhir", requests


def response(bundle, last_status="201 Created"):
    statuses = ["201 Created"] * (len(bundle["entry"]) - 1) + [last_status]
    return 200, {"resourceType": "Bundle", "entry": [{"response": {"status": s}} for s in statuses]}


@pytest.mark.parametrize("upload", ["transaction", "single"])
@pytest.mark.parametrize("model", ["pocd", "plain"])
async def test_medplum_takes_everything_and_a_resend_adds_nothing(tmp_path, medplum, upload, model):
    store, stored = medplum.new_store(), []
    groups = [g for g in every_kind() if not isinstance(g.events[0], LinkChange)]
    groups = [group for group in groups if group.source.device != HOSTILE]
    keys = {"upload": upload, "device_model": model, "patient_reference": "create", **SYSTEMS}
    for run in ("first", "second"):
        counts, _ = await deliver(
            tmp_path / run, store, groups, waveforms=True, unassigned="send", derived="all", **keys
        )
        assert counts == Counts(delivered=len(groups))
        stored.append({f"{t}/{r['id']}": r for t in TYPES for r in medplum.search(store, t)})
    assert stored[0].keys() == stored[1].keys()

    resources = list(stored[1].values())
    assert set(re.findall(r'"reference": "([^"]+)"', json.dumps(resources))) <= stored[1].keys()
    assert any(r["resourceType"] == "DeviceMetric" for r in resources) == (model == "pocd")
    assert [r["identifier"][0]["value"] for r in resources if r["resourceType"] == "Patient"] == [
        "MRN1"
    ]
    assert fhir_values(resources, "150021") == [121, None, 120]
    low_spo2 = [r for r in resources if r.get("code", {}).get("text") == "Low SpO2"]
    assert sorted("end" in alarm["effectivePeriod"] for alarm in low_spo2) == [False, True]


async def test_text_stays_text_on_the_server(tmp_path, medplum):
    store = medplum.new_store()
    for run in ("first", "second"):
        await deliver(tmp_path / run, store, hostile_groups(), device_model="plain")
    (device,) = medplum.search(store, "Device")
    assert device["manufacturer"] == device["deviceName"][0]["name"] == HOSTILE


@pytest.mark.parametrize("matches", [1, 2])
async def test_a_patient_is_looked_up_and_must_be_the_only_match(tmp_path, medplum, matches):
    store = medplum.new_store()
    ids = [
        medplum.create(
            store, {"resourceType": "Patient", "identifier": [{"system": s, "value": "MRN1"}]}
        )["id"]
        for s in ["urn:test:elsewhere"] + ["urn:test:mrn"] * matches
    ]
    _, reasons = await deliver(
        tmp_path, store, one_reading(), patient_reference="lookup", **SYSTEMS
    )
    subjects = [each["subject"]["reference"] for each in medplum.search(store, "Observation")]
    if matches == 1:
        assert subjects == [f"Patient/{ids[1]}"] * 3
    else:
        assert (subjects, reasons) == ([], [f"{matches} Patients have this identifier"])
    assert len(medplum.search(store, "Patient")) == len(ids)


async def test_an_entry_that_fails_inside_a_200_is_not_delivered(tmp_path):
    async with scripted(lambda bundle, _: response(bundle, "412 Precondition Failed")) as (url, _):
        outcome = await deliver(tmp_path, url, one_reading(), device_model="none")
    assert outcome == (Counts(refused=1), ["HTTP 412"])


@pytest.mark.parametrize(
    "failure", [(503, b""), (401, b""), (302, b""), (200, b"<html>Log in</html>")]
)
async def test_a_server_that_is_not_ready_gets_the_same_bundle_again(tmp_path, failure):
    async with scripted(lambda bundle, n: failure if n == 1 else response(bundle)) as (
        url,
        requests,
    ):
        counts, _ = await deliver(tmp_path, url, one_reading(), device_model="none")
    assert counts == Counts(delivered=1)
    assert requests == [requests[0]] * 2


async def test_a_server_that_returns_no_ids_gets_self_contained_bundles(tmp_path):
    async with scripted(lambda bundle, _: response(bundle)) as (url, requests):
        await deliver(tmp_path, url, one_reading())
    types = [entry["resource"]["resourceType"] for entry in requests[-1]["entry"]]
    assert types == ["Device"] * 3 + ["DeviceMetric"] * 3 + ["Observation"] * 3


async def test_one_locked_chart_stops_no_other_bed_and_loses_nothing(tmp_path, caplog):
    beds = [Bedside(id=name, patient=name, stream=name) for name in ("locked", "open")]
    groups = [bed.send(wire.masimo(f"09{n}"))[-1] for n in range(4) for bed in beds]
    locked, stored = ["locked"], []

    def answer(bundle, _):
        spo2 = bundle["entry"][0]["resource"]
        if (patient := spo2["subject"]["identifier"]["value"]) in locked:
            return 403, b""
        stored.append((patient, spo2["valueQuantity"]["value"]))
        return response(bundle)

    async with (
        scripted(answer) as (url, _),
        delivering(tmp_path, destination(url, device_model="none"), groups) as (_, counts, _),
    ):
        await until(lambda: counts() == Counts(delivered=4, waiting=4))
        locked.clear()
        await until(lambda: counts() == Counts(delivered=8))
    assert stored == [(name, 90 + n) for name in ("open", "locked") for n in range(4)]
    assert "HTTP 403, for message locked-6 of locked" in caplog.text
