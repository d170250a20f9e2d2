"""HL7 v2 and FHIR from files: planted faults, saved forms, our own output, and the outputs."""

import json
import random
import re
from xml.etree import ElementTree

import pytest

from tests.lab.checking import SOUND, changed
from tests.lab.support import EXAMPLES, Page

FAULTY = EXAMPLES / "synthetic-check-faults.hl7"
MESSAGES = [
    each.strip().replace("\n", "\r") + "\r" for each in SOUND.split("\n", 1)[1].split("\n\n")
]
MDC, UCUM = "urn:iso:std:iso:11073:10101", "http://unitsofmeasure.org"
PERCENT = "262688^MDC_DIM_PERCENT^MDC"
TIME = "2026-03-01T08:00:00+08:00"


def observation(code="150456", **elements):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": MDC, "code": code}]},
        "subject": {"reference": "Patient/1"},
        "effectiveDateTime": TIME,
        **elements,
    }


SPO2 = observation(valueQuantity={"value": 97, "system": UCUM, "code": "%"})
SPO2["code"]["coding"].append({"system": "http://loinc.org", "code": "59408-5"})
BIT = {"code": {"coding": [{"code": "150604.12"}]}, "valueBoolean": True}
INADEQUATE = observation("150604", component=[BIT])


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": each} for each in resources]}


def test_the_example_has_29_rows_each_with_clause_and_evidence(check):
    outcome = check.text(SOUND)
    rows = outcome.json["rows"]
    tables = [sum(row["clause"] == f"HH.10{n}" for row in rows) for n in range(1, 7)]
    assert (len(rows), tables) == (29, [6, 5, 8, 2, 6, 2])
    assert all(each["clause"] and each["evidence"] for each in rows + outcome.json["rules"])
    assert outcome.failed == set()
    assert outcome.having("pass") >= {
        *("spo2", "signal_inadequate", "averaging_time", "identity", "spo2_limit_low"),
        *("not_current", "not_current_alarm", "low_spo2_priority", "alarm_distribution"),
    }
    assert outcome.results["probe_type"] == "not provided"
    assert outcome.results["setting_change"] == "not exercised"


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [
        ("150456^MDC_PULS", "150457^MDC_PULS", {"code"}),
        ("150456^MDC_PULS_OXIM_SAT_O2", "149530^MDC_PULS_OXIM_SAT_O2", {"code", "unit"}),
        ("150456^MDC_PULS_OXIM_SAT_O2", "150999^SpO2", {"code"}),
        ("150456^MDC_PULS_OXIM_SAT_O2", "150456^Cerebral rSO2", {"code"}),
        (f"|97|{PERCENT}", "|97|266016^MDC_DIM_MMHG^MDC", {"unit"}),
        (f"|97|{PERCENT}", "|97|", {"unit"}),
        ("PULS_RATE^MDC|1.1.1.2", "PULS_RATE^LN|1.1.1.2", {"code"}),
        ("PERCENT^MDC", "PERCENT^UCUM", {"code"}),
        ("|90-100|", "|100-90|", {"possible_value"}),
        ("|90-100|", "|90-105|", set()),
        ("|97|", "|nan|", {"number"}),
        ("|90-100|", "|nan-100|", {"number"}),
        ("|97|", "|1e-05|", {"number"}),
        ("|NM|150456", "|ST|150456", {"number"}),
        ("|97|", "|127|", {"possible_value"}),
        ("|97|", "|0|", {"possible_value"}),
        ("|97|", "||", {"result_status"}),
        ("+0800||ORU", "||ORU", {"time"}),
        ("SCT|||20260301", "SCT|||20261301", {"time"}),
        ("1.1.1.2|72", "1.1.1.1|72", {"containment"}),
        ("1.1.1.2|72", "1.2.1.2|72", {"containment"}),
        ("1.1.1.2|72", "|72", {"containment"}),
        ("90-100||||R", "90-100||||Q", {"result_status"}),
        ("90-100||||R", "90-100|QUES|||F", {"result_status"}),
        (f"||{PERCENT}|90-100|INV|||X", f"|97|{PERCENT}|90-100||||F", {"status_bits"}),
        ("|M2|", "|M1|", {"control_id"}),
        ("SYNTHETIC^^^LAB^MR", "", {"required_fields"}),
        ("|1.1.1.1|97", "|1.1\n.1.1|97", {"syntax", "containment", "result_status"}),
        ("|PM|", "|PL|", {"low_spo2_priority"}),
        ("|PL|", "|PN|", {"not_current_alarm"}),
        (
            "AVG^Averaging time^99EXM|1.0.0.5|8 s",
            "P^Update period^99EXM|1.0.0.5|2",
            {"averaging_time"},
        ),
        ("AVG^Averaging time", "M^Next maintenance", {"next_maintenance"}),
    ],
)
def test_a_fault_planted_in_hl7_fails_its_rule_and_no_other(check, old, new, failed):
    assert check.text(changed(SOUND, old, new)).failed - {"vital_units"} == failed


def test_a_personal_device_in_continuas_layout_raises_no_alarm(check):
    profile = "IHE PCD ORU-R012006^HL7^2.16.840.1.113883.9.n.m^HL7"
    head = re.sub(r"IHE_PCD_001[^\r]*", profile, MESSAGES[0].partition("OBX")[0])
    rows = [
        "CWE|68220^MDC_TIME_SYNC_PROTOCOL^MDC|0.0.0.1|532224^MDC_TIME_SYNC_NONE^MDC||||||R",
        "|528388^MDC_DEV_SPEC_PROFILE_PULS_OXIM^MDC|1|||||||X",
        f"NM|150456^MDC_PULS_OXIM_SAT_O2^MDC|1.0.0.1|97|{PERCENT}|||||R",
        "NM|149530^MDC_PULS_OXIM_PULS_RATE^MDC|1.0.0.2|72|264896^MDC_DIM_PULS_PER_MIN^MDC|||||R",
    ]
    outcome = check.text(head + "".join(f"OBX|{n}|{row}\r" for n, row in enumerate(rows, 1)))
    assert (outcome.failed, outcome.results["pulse_rate"]) == (set(), "pass")


def test_an_oximeter_that_sends_no_spo2_fails(check):
    assert check.text(re.sub(r"OBX\|\d+\|NM\|150456[^\r]*\r", "", MESSAGES[0])).failed == {"spo2"}


@pytest.mark.parametrize(
    "word", ["unknown", "N/A", "未知", "---", '""', "Not available", "<Unknown serial>"]
)
def test_unknown_does_not_count(check, word):
    outcome = check.text(changed(changed(SOUND, "|8 s|", f"|{word}|"), "|S0001|", f"|{word}|"))
    assert outcome.having("not provided") >= {"averaging_time", "serial_number", "identity"}
    assert outcome.json["required_unshown"] == ["averaging_time"]


@pytest.mark.parametrize(
    ("old", "new", "failed"),
    [
        ('"150456"', '"150457"', {"code"}),
        (MDC, "urn:iso:11073:10101", {"code"}),
        (UCUM, "http://snomed.info/sct", {"unit"}),
        ('"%"', '"mm[Hg]"', {"unit", "vital_units"}),
        (": 97", ": NaN", {"number"}),
        ('"status"', '"referenceRange": [{"low": {"value": NaN}}], "status"', {"number"}),
        (": 97", ": nan", {"number"}),
        (": 97", ': "97"', {"number"}),
        (": 97", ": 140", {"possible_value"}),
        ("+08:00", "", {"time"}),
        ('"final"', '"done"', {"result_status"}),
        ('"subject"', '"focus"', {"required_fields"}),
        ('"status"', '"dataAbsentReason": {}, "status"', {"result_status"}),
    ],
)
def test_a_fault_planted_in_fhir(check, old, new, failed):
    assert check.text(changed(json.dumps(SPO2), old, new)).failed == failed


def test_a_wrong_code_is_known_by_the_senders_own_label(check):
    code = {"coding": [{"system": MDC, "code": "150457"}], "text": "SpO2"}
    assert check.text(json.dumps(SPO2 | {"code": code})).failed == {"code"}


def test_another_devices_identity_is_not_the_oximeters(check):
    def serial_number(owner):
        device = {"resourceType": "Device", "id": owner, "serialNumber": "S1"}
        mmhg = {"value": 120, "system": UCUM, "code": "mm[Hg]"}
        cuff = observation("150021", valueQuantity=mmhg, device={"reference": "Device/cuff"})
        spo2 = SPO2 | {"device": {"reference": "Device/oximeter"}}
        return check.text(json.dumps(bundle(device, cuff, spo2))).results["serial_number"]

    assert (serial_number("oximeter"), serial_number("cuff")) == ("pass", "not provided")


def test_a_report_is_ticked_only_if_the_required_rows_were_shown(check, tmp_path):
    path = tmp_path / "report.html"
    for content, is_ticked in ((SOUND, True), (json.dumps(SPO2), False)):
        assert check.text(content, "--report", path).status == 0
        assert ('class="verdict pass"' in path.read_text()) == is_ticked


def test_a_status_word_is_joined_to_the_values_of_its_own_time_and_device(check):
    doubted = SPO2 | {"interpretation": [{"coding": [{"code": "questionable"}]}]}
    later = INADEQUATE | {"effectiveDateTime": "2026-03-01T08:00:01+08:00"}
    another = INADEQUATE | {"device": {"reference": "Device/2"}}
    assert check.text(json.dumps(bundle(SPO2, INADEQUATE))).failed == {"status_bits"}
    for pair in ((doubted, INADEQUATE), (SPO2, later), (SPO2, another)):
        assert check.text(json.dumps(bundle(*pair))).failed == set()


HL7_FORMS = {
    "cr": "".join(MESSAGES),
    "crlf": SOUND.replace("\n", "\r\n"),
    "bom": "\ufeff" + SOUND,
    "utf-16": SOUND.encode("utf-16"),
    "utf-16 without a mark": SOUND.encode("utf-16-le"),
    "gbk": SOUND.replace("^^^^^^U", "测试").encode("gbk"),
    "mllp": "".join(f"\x0b{each}\x1c\r" for each in MESSAGES),
    "batch": "FHS|^~\\&\rBHS|^~\\&\r" + "".join(MESSAGES) + "BTS|7\rFTS|1\r",
    "joined files": "".join(f"\ufeff{each}" for each in MESSAGES),
    "log": "".join(f"2026-03-01 08:00:00 | INFO | got {each}\n-----\n" for each in MESSAGES),
    "log with bars": "".join(f"2026-03-01 08:00:00 | INFO | got\n{each}\n" for each in MESSAGES),
    "spelled": "".join(f"[rx] <VT>{m.replace(chr(13), '<CR>')}<FS><CR>\n" for m in MESSAGES),
}


@pytest.mark.parametrize("form", HL7_FORMS)
def test_hl7_as_people_save_it(check, form):
    assert check.text(HL7_FORMS[form]).evidence == check.text(SOUND).evidence


def test_fhir_as_people_save_it(check):
    one, other = json.dumps(SPO2), json.dumps(INADEQUATE, indent=2)
    forms = [
        json.dumps(bundle(SPO2, INADEQUATE), indent=2).encode("utf-16"),
        json.dumps(bundle(bundle(SPO2), INADEQUATE)).encode("utf-8-sig"),
        f"{one}\r\n\r\n{json.dumps(INADEQUATE)}\r\n",
        f"[{one},{other}]",
        f"[08:00:00] POST {one}\n201 Created\n[08:00:00] POST {other}\n",
    ]
    assert [check.text(each).failed for each in forms] == [{"status_bits"}] * len(forms)


def test_a_broken_line_does_not_hide_the_next(check):
    outcome = check.text(f"{json.dumps(SPO2)[:-9]}\n{json.dumps(SPO2).replace('97', '0')}\n")
    assert outcome.failed == {"syntax", "possible_value"}


def test_xml_with_entities_is_not_expanded(check):
    xml = '<!DOCTYPE a [<!ENTITY b "c">]><Observation xmlns="http://hl7.org/fhir">&b;</Observation>'
    assert "DOCTYPE" in check.text(xml).evidence["syntax"]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", [], "empty"),
        ("SN=1 SpO2=97", [], "need --profile"),
        ('{"a": 1}', [], "no FHIR resource"),
        (SOUND, ["--step", "motion"], "NAME=FROM-TO"),
        (SOUND, ["--step", "motion=9-3"], "seconds from the start"),
        (SOUND, ["--guided"], "need a link"),
        (SOUND, ["--listen", "0"], "no SOURCE"),
        (SOUND, ["--junit", "out.hl7"], ".xml"),
        (SOUND, ["--profile", "none-such"], "none-such"),
    ],
    ids=lambda each: str(each)[:12],
)
def test_bad_input_is_named(vitalgate, check, content, options, words):
    run = vitalgate("check", check.saved(content), *options)
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_damaged_messages_end_in_a_verdict(check):
    chance = random.Random(1)
    pieces = [*'|^~\\&\r"{}[]:,.-0\0\x1c', "", "null", "9" * 400, "MSH|", "\\ud800"]
    for text in ("".join(MESSAGES), json.dumps(bundle(SPO2, INADEQUATE))):
        spoilt = []
        for _ in range(40):
            at = chance.randrange(len(text))
            spoilt.append(text[:at] + chance.choice(pieces) + text[at + chance.randrange(9) :])
        assert check.text("\n".join([text, *spoilt])).status == 1


def test_junit_has_a_case_for_each_check(check, tmp_path):
    path = tmp_path / "out.xml"
    outcome = check.text(changed(FAULTY.read_text(), "nan", "<b>\x07\ufffe"), "--junit", path)
    root = ElementTree.parse(path).getroot()
    tags = {case.get("name"): case[0].tag for case in root.iter("testcase")}
    kinds = {"fail": "failure", "pass": "system-out"}
    assert tags == {name: kinds.get(each, "skipped") for name, each in outcome.results.items()}
    assert (root.get("tests"), root.get("failures")) == (str(len(tags)), str(len(outcome.failed)))
    assert outcome.failed >= {"code", "unit", "number", "time", "containment", "status_bits"}


def test_the_report_keeps_text_as_text_and_names_no_patient(vitalgate, check, tmp_path):
    path = tmp_path / "report.html"
    hostile = changed(SOUND, "Example Medical", "<script>{0}\x1b[2J")
    run = vitalgate("check", check.saved(hostile), "--report", path)
    page = Page(path.read_text())
    assert "<script>{0}" in page.text
    assert "script" not in page.tags
    assert "svg" in page.tags
    assert "\x1b" not in run.out
    assert "SYNTHETIC" not in page.text + run.out


def test_a_chinese_summary_has_no_english_sentence(vitalgate):
    run = vitalgate("check", FAULTY, "--lang", "zh")
    assert "不符合" in run.out
    assert re.findall(r"[a-z]+ [a-z]+ [a-z]+", re.sub("`.*`", "", run.out)) == []
