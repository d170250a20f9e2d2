"""Other people's published messages. The faults expected are those that came listed with them."""

import pytest

from tests.support.needs import outside, real_capture

PHILIPS, LOW_SPO2 = "pcd/ihe_pcd01_monitor_philips", "pcd/ihe_pcd04_spo2_low_start"


def samples(*names):
    return [outside(f"data/hl7v2/{name}.hl7") for name in names]


@pytest.mark.parametrize(
    ("name", "rule", "path", "words"),
    [
        (PHILIPS, "result_status", "OBX[4]-11", "X (no result) on the unflagged value 117"),
        (PHILIPS, "time", "OBR[1]-7", "no time zone"),
        (PHILIPS, "code", "OBX[7]-3", "4262"),
        (PHILIPS, "code", "OBX[8]-3", "4263"),
        ("pcd/ihe_pcd01_nibp_episodic", "time", "OBX[3]-14", "no time zone"),
        (LOW_SPO2, "profile_id", "MSH-21", "1.6.4.4.1"),
        (LOW_SPO2, "alarm_facets", "OBX[1]", "facet 6, 7"),
        (LOW_SPO2, "result_status", "OBX[5]-11", "one field early"),
        ("pcd/mindray_egateway_pcd01_demo", "device_rows", "OBX[1]-4", "no device rows"),
        ("pcd/mindray_egateway_waveform", "code", "OBX[2]-3", "MDC_ATTR_SAMP_RATE"),
        ("pcd/mindray_egateway_waveform", "code", "OBX[3]-3", "MDC_ATTR_NU_MSMT_RES"),
    ],
)
def test_each_listed_fault_is_found_where_it_is(check, name, rule, path, words):
    outcome = check(*samples(name))
    (fault,) = [f for f in outcome.json["faults"] if (f["rule"], f["path"]) == (rule, path)]
    assert words in fault["problem"]
    assert rule in outcome.failed


def test_nothing_else_is_held_against_the_ihe_examples(check):
    assert check(*samples(PHILIPS)).failed == {"result_status", "time", "code"}
    assert check(*samples("pcd/ihe_pcd01_nibp_episodic")).failed == {"time"}


def test_two_labels_for_one_eui64(check):
    outcome = check(*samples("pcim/dev51_associate", "pcim/dev51_disassociate"))
    assert "MON5596 here, and MON5588" in outcome.evidence["device_identity"]


def test_a_control_id_shared_by_different_messages(check):
    assert "control_id" in check(*samples("adt/ADT-A01-02", "adt/ADT-A02-02")).failed
    assert "control_id" not in check(*samples("adt/ADT-A01-02", "adt/ADT-A01-02")).failed


@pytest.mark.parametrize(
    ("name", "words"),
    [("ADT-A01-01", "type SS"), ("ADT-A40-01", "are NE"), ("ADT01-23", "byte order mark")],
)
def test_lawful_traps_are_noted_and_adt_is_not_judged(check, name, words):
    outcome = check(*samples(f"adt/{name}"))
    assert any(words in note for note in outcome.json["notes"])
    assert outcome.json["verdict"].startswith("Not judged")
    assert outcome.faults == set()


def test_a_final_value_beside_inadequate_bits_in_the_phd_upload(check):
    outcome = check(outside("data/fhir/phd/examples/bundle-continuousnonin.json"))
    assert outcome.failed == {"status_bits"}
    assert "spo2 is 100, final and unflagged" in outcome.evidence["status_bits"]


def test_correct_messages_raise_no_alarm(check):
    paths = [*outside("data/fhir").glob("*/examples/*"), *outside("data").glob("*/model-derived/*")]
    assert len(paths) >= 25
    assert [path.name for path in paths if check(path).failed] == ["bundle-continuousnonin.json"]


def test_limits_and_identity_are_read_from_other_peoples_fhir(check):
    folder = outside("data/fhir")
    outcome = check(folder / "phd/examples/numeric-spo2-alarm.json")
    assert outcome.evidence["spo2_limit_low"].endswith(": 80")
    assert check(folder / "pocd/examples/Device-PhysioMonitorMdsDevice.xml").having("pass") >= {
        "manufacturer",
        "serial_number",
    }


@pytest.mark.parametrize(
    ("profile", "failed"),
    [("nellcor-n560", {"averaging_time"}), ("nonin-df2", set()), ("and-tm2655", set())],
)
def test_real_captures(check, profile, failed):
    assert check.text(real_capture(profile), "--profile", profile).failed == failed
