import codecs
import json
import subprocess

import hl7
import pytest
from fhir.resources.R4B.bundle import Bundle

from gateway.cli._main import main
from tests.support import wire
from tests.support.needs import REAL_PROFILES, ROOT, outside, real_capture, real_values
from tests.support.receivers import MDC, fhir_values, hl7_values, mqtt_values
from tests.support.running import COMMAND

START = ("--start", "2026-03-01T09:00:00+01:00")
TWO_LINES = wire.masimo("091") + wire.masimo("092", second=1)


@pytest.fixture
def decode(tmp_path, capsysbinary):
    def run(data, *options, profile="masimo-rad8", name="capture", status=0):
        (tmp_path / name).write_bytes(data)
        assert (
            main(["decode", str(tmp_path / name), "--profile", profile, *START, *options]) == status
        )
        output = capsysbinary.readouterr()
        run.errors = output.err.decode()
        return output.out.decode().split("\n")[:-1]

    return run


def spo2_events(lines):
    found = map(json.loads, lines)
    return [event for event in found if (event["kind"], event.get("metric")) == ("reading", "spo2")]


@pytest.mark.parametrize("profile", REAL_PROFILES)
def test_real_bytes_in_all_four_formats(decode, profile):
    def lines(to):
        return decode(real_capture(profile), "--to", to, "--patient", "MRN1", profile=profile)

    readings = [event for event in map(json.loads, lines("json")) if event["kind"] == "reading"]
    messages = list(map(hl7.parse, lines("hl7v2")))
    published = [(each["topic"], each["payload"]) for each in map(json.loads, lines("mqtt"))]
    bundles = [json.loads(line) for line in lines("fhir") if Bundle.model_validate_json(line)]
    resources = [entry["resource"] for bundle in bundles for entry in bundle["entry"]]
    for metric, values in real_values(profile).items():
        own = [e for e in readings if (e["metric"], e["origin"]) == (metric, "device")]
        assert [event["value"] for event in own] == values
        assert hl7_values(messages, *MDC[metric]) == values
        assert fhir_values(resources, *MDC[metric]) == values
        assert mqtt_values(published, metric) == values


@pytest.mark.parametrize("to", ["hl7v2", "fhir"])
def test_cross_checks_reach_hl7_and_fhir_only_on_request(decode, to):
    capture = outside("data/serial/contec-v7-cms50dplus.bin").read_bytes()
    for request, expected in (((), False), (("--derived",), True)):
        lines = decode(capture, "--to", to, *request, profile="contec-cms50dplus")
        assert any("VG_CALC_PULSE_RATE" in line for line in lines) == expected


def test_the_real_nellcor_recording_goes_not_current_by_its_own_clock(decode):
    events = spo2_events(decode(real_capture("nellcor-n560"), profile="nellcor-n560"))
    stale = [event["device_time"][11:] for event in events if "not_current" in event["flags"]]
    assert stale[0] == "07:19:55"  # from 07:19:23 the same numbers repeat, flagged for motion


def test_a_gap_in_the_devices_clock_is_a_gap_in_time(decode):
    events = spo2_events(decode(wire.masimo() + wire.masimo(second=100) + wire.masimo()))
    assert [(event["time"][11:23], event["value"]) for event in events] == [
        ("08:00:00.000", 97),
        ("08:00:30.001", None),
        ("08:01:40.000", 97),
        ("08:01:41.000", 97),  # the clock went back, so the nominal period stands in
    ]


def test_samples_time_a_file_without_a_clock(decode):
    events = spo2_events(decode(wire.nonin_packet() * 6, profile="nonin-df2"))
    assert [event["time"][17:23] for event in events[::3]] == ["00.333", "01.333"]


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("notepad.txt", codecs.BOM_UTF8 + TWO_LINES.rstrip()),
        ("powershell.txt", TWO_LINES.decode().encode("utf-16")),
        ("unix.txt", TWO_LINES.replace(b"\r", b"")),
        (
            "reads.hex",
            f"# note\n{TWO_LINES[:50].hex(' ')}\n\n2A35: {TWO_LINES[50:].hex()}\n".encode(),
        ),
        ("array.HEX", ", ".join(f"0x{byte:02X}" for byte in TWO_LINES).encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_as_people_save_it(decode, name, saved):
    assert decode(saved, name=name) == decode(TWO_LINES)


def test_standard_input():
    command = [*COMMAND, "decode", "-", "--profile", "masimo-rad8"]
    output = subprocess.run(command, input=TWO_LINES, capture_output=True, check=True).stdout
    assert [event["value"] for event in spo2_events(output.splitlines())] == [91, 92]


def test_nothing_is_withheld_and_damage_is_counted(decode):
    (event,) = spo2_events(decode(b"noise\n" + wire.masimo(exc="000C00")))
    assert (event["value"], event["quality"], event["patient"]) == (97, "questionable", None)
    assert "discarded 5 bytes (malformed)" in decode.errors


@pytest.mark.parametrize("data", [b"", wire.nonin_packet()], ids=["empty", "another protocol"])
def test_nothing_decoded_is_status_1(decode, data):
    assert decode(data, status=1) == []
    assert "nothing could be decoded as masimo-ascii1" in decode.errors


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ((), {"profile": "nelcor-n560"}, 'did you mean "nellcor-n560"'),
        ((), {"name": "a.hex"}, "a.hex: line 1 is not pairs of hexadecimal digits"),
        (("--start", "2026-03-01T08:00"), {}, "write a time with its zone"),
        (("--patient", " "), {}, "patient: must not be empty"),
    ],
)
def test_what_cannot_run_is_status_2(decode, options, keys, message):
    assert decode(TWO_LINES, *options, status=2, **keys) == []
    assert message in decode.errors


def test_medplum_takes_each_bundle_once(decode, medplum):
    store = medplum.new_store()
    bundles = list(map(json.loads, decode(TWO_LINES, "--to", "fhir", "--patient", "MRN1")))
    for bundle in bundles * 2:
        answers = medplum.transact(store, bundle)["entry"]
        assert {answer["response"]["status"] for answer in answers} <= {"200", "201"}
    assert len(medplum.search(store, "Observation")) == 5 + 2 * 3


def test_two_captures_with_one_start_have_different_ids(decode):
    first, second = (spo2_events(decode(wire.masimo(second=n)))[0]["id"] for n in (1, 2))
    assert first != second


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.*")), ids=lambda path: path.name
)
def test_the_example_captures_decode_cleanly(decode, path):
    lines = decode(path.read_bytes(), profile=path.stem.removeprefix("simulated-"), name=path.name)
    assert any('"quality":"good"' in line for line in lines)
    assert decode.errors == ""


def test_a_text_profile_that_decodes_nothing_is_named(decode):
    decode(b"pleth\n1\n2\n", profile="moxy-csv", status=1)
    assert "nothing could be decoded as moxy-csv" in decode.errors
