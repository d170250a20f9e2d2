"""Which Patient an Observation ends up under."""

from dataclasses import replace
from urllib.parse import parse_qs

import pytest

from gateway.destinations._fhir_patients import APPEAR_WITHIN_S, is_another_subject
from gateway.destinations._transport import Deferred, Failed, Refused
from gateway.journal._outbox import Counts
from gateway.model._patients import Patient
from tests.support import wire
from tests.support.bedside import HOSTILE_ID, Bedside
from tests.support.fhir_server import SYSTEMS, connected, fhir_server, patient, sending
from tests.support.receivers import until
from tests.support.running import delivering, destination

LOOKUP = {"patient_reference": "lookup", **SYSTEMS}
EITHER = pytest.mark.parametrize("mode", ["lookup", "create"])


def replaced_by(reference, value="MRN1"):
    link = {"type": "replaced-by", "other": {"reference": reference}}
    return patient(value, active=False, link=[link])


def subjects(observations):
    return {each["subject"].get("reference") for each in observations}


@EITHER
@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        ([patient("MRN2"), patient()], "Patient/2"),
        ([patient(active=False), patient()], "Patient/2"),
        ([replaced_by("Patient/2"), patient()], "Patient/2"),
        ([replaced_by("Patient/2"), replaced_by("Patient/3", "X"), patient("Y")], "Patient/3"),
        ([patient(), patient()], "2 Patients have"),
        ([replaced_by("Patient/2"), patient("X"), patient()], "2 Patients have"),
        ([patient(active=False)], "inactive"),
        ([replaced_by("Patient/2"), patient("X", active=False)], "inactive"),
        ([replaced_by("Patient/1")], "not by one Patient"),
        ([replaced_by("Patient/..")], "not by one Patient"),
        ([replaced_by("urn:elsewhere/Patient/2"), patient("X")], "not by one Patient"),
    ],
)
async def test_merged_inactive_and_doubled_patients(mode, patients, expected):
    async with connected(patient_reference=mode, **SYSTEMS) as (server, sender):
        for each in patients:
            server.add(each)
        if expected.startswith("Patient/"):
            await sender.send()
            assert subjects(server.all("Observation")) == {expected}
        else:
            error = await sender.failure()
            assert isinstance(error, Refused) and expected in str(error)
            assert not server.all("Observation")
        assert len(server.all("Patient")) == len(patients)


async def test_a_merge_is_noticed_within_ten_minutes():
    async with connected(**LOOKUP) as (server, sender):
        server.add(patient())
        await sender.send()
        server.resources["Patient/1"] |= replaced_by(f"{server.url}/{server.add(patient('X'))}")
        sender.now_s += 601
        await sender.send()
    assert subjects(server.all("Observation")[3:]) == {"Patient/2"}


async def test_a_missing_patient_is_waited_for_and_then_refused():
    async with connected(**LOOKUP) as (server, sender):
        for sender.now_s in (0, APPEAR_WITHIN_S - 1):
            assert type(await sender.failure()) is Deferred
        sender.now_s = APPEAR_WITHIN_S
        assert (await sender.failure()).reason == "0 Patients have this identifier"
        assert not server.resources
        server.add(patient())
        await sender.send()


async def test_other_beds_go_on_until_a_new_patient_appears(tmp_path, caplog):
    beds = [Bedside(id=f"bed-{n}", patient=f"MRN{n}^^^HOSP", stream=f"s{n}") for n in (1, 2)]
    groups = [bed.send(wire.masimo())[-1] for _ in range(2) for bed in beds]
    async with fhir_server() as server:
        server.add(patient("MRN2"))
        table = destination(server.url, **LOOKUP)
        async with delivering(tmp_path, table, groups) as (_, counts, _):
            await until(lambda: counts() == Counts(delivered=2, waiting=2))
            server.add(patient("MRN1"))
            await until(lambda: counts() == Counts(delivered=4))
    stored = [each["subject"]["reference"] for each in server.all("Observation")]
    assert stored == ["Patient/1"] * 6 + ["Patient/2"] * 6
    assert "no Patient has this identifier yet" in caplog.text and "MRN" not in caplog.text


@pytest.mark.parametrize("cause", ["missing", "forbidden"])
async def test_a_deferred_message_is_not_given_up_while_others_get_through(
    tmp_path, monkeypatch, cause
):
    monkeypatch.setattr("gateway.model._backoff._FIRST_S", 0.001)
    monkeypatch.setattr("gateway.destinations._suspicion._FIRST_WAIT_S", 0)
    stuck, other = (Bedside(id=f"b{n}", patient=f"MRN{n}^^^HOSP", stream=f"s{n}") for n in (1, 2))
    groups = [bed.send(wire.masimo())[-1] for bed in [stuck] + [other] * 12]
    async with fhir_server() as server:
        server.add(patient("MRN2"))
        if cause == "forbidden":
            server.guard = lambda request: (403, b"") if "MRN1" in request.path else None
        table = destination(server.url, device_model="none", **LOOKUP)
        async with delivering(tmp_path, table, groups) as (_, counts, _):
            await until(lambda: counts().delivered == 12)
            assert counts() == Counts(delivered=12, waiting=1)


@EITHER
@pytest.mark.parametrize(
    ("who", "key"), [("MRN1^^^CLINIC", 'patient_systems."CLINIC"'), ("MRN1", "patient_system,")]
)
async def test_a_number_without_a_system_is_never_matched_or_sent(mode, who, key):
    keys = {"patient_reference": mode, "patient_systems": SYSTEMS["patient_systems"]}
    async with connected(**keys) as (server, sender):
        assert f"set {key}" in (await sender.failure(patient=who)).reason
    assert server.requests == []


@pytest.mark.parametrize(
    ("who", "token"),
    [
        ("MRN1^^^hosp", "urn:test:mrn|MRN1"),
        ("MRN1^^^X&1.2.3&ISO", "urn:oid:1.2.3|MRN1"),
        ("1,2&_id=3", r"urn:test:other|1\,2&_id=3"),
        (HOSTILE_ID, r"urn:test:other|a\|b^\\&+#\,\$张"),
    ],
)
async def test_the_search_has_the_system_and_the_text_as_text(who, token):
    async with connected(**LOOKUP) as (server, sender):
        await sender.failure(patient=who)
    assert parse_qs(server.requests[0].path.partition("?")[2]) == {"identifier": [token]}


@EITHER
@pytest.mark.parametrize(
    ("found", "more"),
    [
        ([patient("mrn1")], {}),
        ([patient()], {"total": 2}),
        ([patient(), patient("X")], {"link": [{"relation": "next"}]}),
    ],
)
async def test_a_loose_or_unfinished_search_decides_nothing(mode, found, more):
    entries = [{"resource": each | {"id": "1"}} for each in found]
    async with connected(patient_reference=mode, **SYSTEMS) as (server, sender):
        server.script.append((200, {"resourceType": "Bundle", "entry": entries, **more}))
        assert isinstance(await sender.failure(), Refused | Failed)
    assert not server.resources


@pytest.mark.parametrize("upload", ["transaction", "single"])
@pytest.mark.parametrize("mode", ["identifier", "create"])
async def test_medplum_shows_a_first_copy_under_another_patient(medplum, upload, mode):
    store, group = medplum.new_store(), Bedside().send(wire.masimo())[-1]
    async with sending(store, upload=upload, patient_reference=mode, **SYSTEMS) as sender:
        await sender.send(group)
        assert (await sender.send(group)).startswith("200 Observation/")
        error = await sender.failure(replace(group, patient=Patient("MRN2", "HOSP")))
    stored = medplum.search(store, "Observation")
    assert [each["subject"]["identifier"]["value"] for each in stored] == ["MRN1"] * 3
    assert "under another subject" in str(error) and stored[0]["id"] in error.reason


async def test_medplum_merge_is_followed(medplum):
    store = medplum.new_store()
    survivor = f"Patient/{medplum.create(store, patient('MRN9'))['id']}"
    medplum.create(store, replaced_by(survivor))
    async with sending(store, **LOOKUP) as sender:
        await sender.send()
    assert subjects(medplum.search(store, "Observation")) == {survivor}


@pytest.mark.parametrize(
    ("theirs", "differs"),
    [
        (None, False),
        ({"reference": "urn:base/Patient/1/_history/2"}, False),
        ({"reference": "Patient/7", "identifier": {"system": "s", "value": "A"}}, False),
        ({"reference": "Patient/1", "identifier": {"system": "s", "value": "B"}}, False),
        ({"reference": "Patient/11"}, True),
        ({"reference": "Device/1"}, True),
        ({"identifier": {"system": "t", "value": "A"}}, True),
    ],
)
def test_a_subject_as_a_server_may_rewrite_it(theirs, differs):
    ours = {
        "reference": "Patient/1",
        "type": "Patient",
        "identifier": {"system": "s", "value": "A"},
    }
    assert is_another_subject(ours, theirs) == differs
