"""`vitalgate study nibp`: the arithmetic, and how the table is read."""

import json
import math

import pytest
from openpyxl import Workbook
from pytest import approx

from gateway.lab.study.nibp._methods import subject_sd_limit
from tests.lab.nibp import HEADER, cohort, results, study
from tests.lab.support import EXAMPLES, Page
from tests.support.needs import outside

EXAMPLE = EXAMPLES / "synthetic-study-nibp.csv"


def expected(file, test, reference):
    every = json.loads(outside("data/studies/expected.json").read_text())
    wanted = (file, test, reference)
    return next(e for e in every if (e["file"], e["test"], e["reference"]) == wanted)


def assert_same(found, wanted):
    assert found["pairs"] == wanted["pairs"]
    assert (found["mean"], found["sd"]) == approx((wanted["bias"], wanted["sd"]), abs=1e-6)
    assert found["subject_sd"] == approx(wanted["sd_of_subject_means"], abs=1e-6)
    assert found["within_5_10_15"] == approx(wanted["pct_within_5_10_15"], abs=1e-6)


@pytest.mark.parametrize(
    ("mean", "limit"), [(0, 6.95), (2.2, 6.58), (-2.2, 6.58), (3.5, 5.97), (5, 4.81), (5.01, None)]
)
def test_table_g1_and_its_worked_example(mean, limit):
    assert subject_sd_limit(mean) == (limit and approx(limit, abs=0.005))


def test_a_real_study_that_meets_the_arithmetic_but_not_the_design_is_no_pass(vitalgate):
    run = vitalgate("study", "nibp", outside("data/studies/bp_sys_dia.csv"), "--json")
    for key, kind, limit in (("systolic", "sys", 6.59), ("diastolic", "dia", 6.91)):
        found = run.json[key]
        assert_same(found, expected("bp_sys_dia.csv", f"device_{kind}", f"ref_{kind}"))
        assert found["subject_sd_limit"] == approx(limit, abs=0.005)
        assert found["method1"] is found["method2"] is True
    assert (run.status, run.json["accuracy_met"], run.json["design_met"]) == (1, True, False)


def test_bland_and_altmans_observer_and_machine(vitalgate):
    path = outside("data/studies/sbp_85.csv")
    columns = ["--column=device_sys=observer_j", "--column=ref_sys=machine_s"]
    found = vitalgate("study", "nibp", path, *columns, "--json").json
    assert_same(found["systolic"], expected("sbp_85.csv", "observer_j", "machine_s"))
    assert found["systolic"]["method1"] is found["systolic"]["method2"] is False
    assert found["systolic"]["subject_sd_limit"] is found["diastolic"] is None


def test_bland_and_altmans_two_observers(vitalgate):
    names = {"obs1_sys": "observer_j", "obs2_sys": "observer_r", "device_sys": "machine_s"}
    columns = [f"--column={name}={heading}" for name, heading in names.items()]
    run = vitalgate("study", "nibp", outside("data/studies/sbp_85.csv"), *columns, "--json")
    found = run.json["observers"]["systolic"]
    wanted = expected("sbp_85.csv", "observer_j", "observer_r")
    assert (found["mean"], found["sd"]) == approx((wanted["bias"], wanted["sd"]), abs=1e-6)
    assert (run.json["pairs"], len(run.json["excluded"])) == (253, 2)  # 99.2 % are within 10


@pytest.mark.parametrize(
    ("error", "methods"),
    [
        (lambda subject, pair: 5, (True, True)),
        (lambda subject, pair: -5.1, (False, False)),
        (lambda subject, pair: 9 * (pair - 1), (True, True)),  # SD 7.4
        (lambda subject, pair: 10 * (pair - 1), (False, True)),  # SD 8.2
        (lambda subject, pair: 7.5 * (-1) ** subject, (True, False)),  # always the same people
    ],
)
def test_each_method_fails_by_itself(vitalgate, tmp_path, error, methods):
    run = study(vitalgate, tmp_path, cohort(error=error))
    assert (run.json["systolic"]["method1"], run.json["systolic"]["method2"]) == methods
    assert run.status == (not all(methods))


def test_the_reference_is_the_observers_mean_and_their_disputes_are_listed(vitalgate, tmp_path):
    header = "subject,obs1_sys,obs1_dia,obs2_sys,obs2_dia,device_sys,device_dia"
    rows = ["a,120,80,130,80,126,80", "a,120,80,120,91,200,90", "b,140,90,142,92,144,90"]
    run = study(vitalgate, tmp_path, rows, header=header)
    assert (run.json["systolic"]["mean"], run.json["diastolic"]["mean"]) == (2, -0.5)
    assert [each["row"] for each in run.json["excluded"]] == [3]
    assert results(run)["systolic.observers"] == "fail"


@pytest.mark.parametrize(
    ("heading", "cell", "flags"),
    [("{} (kPa)", "{}", []), ("{}", "{} kPa", []), ("{}", "{}", []), ("{}", "{}", ["--unit=kPa"])],
)
def test_kilopascals_however_they_are_named(vitalgate, tmp_path, heading, cell, flags):
    header = ",".join(["subject", *map(heading.format, HEADER.split(",")[1:5])])
    rows = [",".join([who, *map(cell.format, (16, 10, 16.4, 10))]) for who in "ab"]
    found = study(vitalgate, tmp_path, rows, *flags, header=header).json
    assert found["systolic"]["mean"] == approx(0.4 / 0.133322, abs=1e-4)


def test_a_device_in_kilopascals_against_a_reference_in_mmhg(vitalgate, tmp_path):
    found = study(vitalgate, tmp_path, ["a,120,75,16,10,30,40", "b,120,75,16,10,30,40"]).json
    assert (found["systolic"]["mean"], found["diastolic"]["mean"]) == approx((0, 0), abs=0.01)


def test_every_unused_row_has_its_reason(vitalgate, tmp_path):
    bad = {
        "c,120,80,E3,80,30,40": "device_sys",
        "c,120,80,,80,30,40": "missing",
        "c,80,120,120,80,30,40": "not above",
        "c,120,80,1200,80,30,40": "no blood pressure",
        ",120,80,120,80,30,40": "subject is missing",
    }
    rows = ["a,120,80,122,80,30,40", *bad, "b,120,80,124,80,300,40"]
    found = study(vitalgate, tmp_path, rows).json
    assert [each["row"] for each in found["excluded"]] == [3, 4, 5, 6, 7]
    for each, words in zip(found["excluded"], bad.values(), strict=True):
        assert words in each["reason"]
    assert (found["systolic"]["mean"], found["systolic"]["sd"]) == approx((3, math.sqrt(2)))
    assert any("arm_cm" in note and "8" in note for note in found["notes"])


def test_a_table_as_a_chinese_lab_saves_it(vitalgate, tmp_path):
    header = ["受试者编号", "参考收缩压(mmHg)", "参考舒张压(mmHg)", "被测收缩压", "被测舒张压"]
    lines = [
        ["血压计临床验证"],
        [],
        header,
        ["甲", 120, 80, 122.5, 79],
        [],
        ["乙", 130, 84, 131, 86],
    ]
    text = "\r\n".join(";".join(map(str, each)).replace(".", ",") for each in lines)
    (tmp_path / "gbk.csv").write_bytes(text.encode("gbk"))
    book = Workbook()
    for each in lines:
        book.active.append(each)
    book.save(tmp_path / "book.xlsx")
    for name in ("gbk.csv", "book.xlsx"):
        found = vitalgate("study", "nibp", tmp_path / name, "--json").json
        assert (found["subjects"], found["systolic"]["mean"]) == (2, 1.75)


def test_a_pressure_with_one_side_only_is_refused(vitalgate, tmp_path):
    run = study(vitalgate, tmp_path, ["a,120,80,120"] * 2, header=HEADER.split(",device_dia")[0])
    assert run.status == 2 and "device_dia is missing" in run.err


@pytest.mark.parametrize("flags", [[], ["--reference=invasive"], ["--population=neonate"]])
def test_the_template_is_read_once_filled(vitalgate, tmp_path, flags):
    header = vitalgate("study", "nibp", "--template", *flags).out.lstrip("\ufeff").strip()
    cells = {"subject": 1, "ref_sys": 70, "ref_dia": 40, "device_sys": 73, "device_dia": 40}
    row = ",".join(str(cells.get(name, "")) for name in header.split(","))
    assert (
        study(vitalgate, tmp_path, [row] * 2, *flags, header=header).json["systolic"]["mean"] == 3
    )


@pytest.mark.parametrize(("language", "words"), [("en", "table D.1"), ("zh", "表 D.1")])
def test_the_example_passes_and_its_report_has_the_plots(vitalgate, tmp_path, language, words):
    report, device = tmp_path / "report.html", "<script>1</script>"
    flags = ["--report", report, "--lang", language, "--device", device]
    assert vitalgate("study", "nibp", EXAMPLE, *flags).status == 0
    page = Page(report.read_text())
    assert words in page.text and device in page.text and "script" not in page.tags
    assert page.tags.count("figure") == 6


def test_merged_subject_cells_keep_their_pairs(vitalgate, tmp_path):
    rows = [row[row.index(",") :] if n % 3 else row for n, row in enumerate(cohort())]
    run = study(vitalgate, tmp_path, rows)
    assert (run.json["subjects"], run.json["pairs"], run.status) == (85, 255, 0)


def test_a_name_in_another_letter_case_is_not_one_more_subject(vitalgate, tmp_path):
    rows = cohort(subjects=84)
    run = study(vitalgate, tmp_path, rows + [row.upper() for row in rows[:3]])
    assert (run.json["subjects"], run.status) == (84, 1)


def test_a_near_miss_does_not_print_as_the_limit(vitalgate, tmp_path):
    run = study(vitalgate, tmp_path, cohort(error=lambda n, pair: 5 + (n + pair == 0)))
    first = run.json["checks"][0]
    assert first["result"] == "fail" and "mean +5.004" in first["evidence"]
