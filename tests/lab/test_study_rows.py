"""Rows of a study's table that are not what they seem."""

import pytest

from tests.lab import nibp

HEADER = "subject,sample,sao2,spo2"
TOTAL = "a total or a remark, not a measurement"


@pytest.fixture
def study(vitalgate, tmp_path):
    def run(rows, header=HEADER):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return vitalgate("study", "spo2", tmp_path / "t.csv", "--json")

    return run


def pairs(subject, merged=False):
    """Each is wrong by 3, so that Arms is 3 and the subject's mean error is 0."""
    names = [subject, *["" if merged else subject] * 3]
    return [f"{name},{n},{80 + n},{80 + n + 3 * (-1) ** n}" for n, name in enumerate(names)]


def figures(run):
    return [run.json[key] for key in ("subjects", "pairs", "arms")]


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize(
    "label", ["Mean,", "平均,", "{} Average,", "{} 平均值,", "{},mean", ",Mean"]
)
def test_a_mean_below_each_subject_is_no_pair(study, label, merged):
    blocks = [[*pairs(name, merged), f"{label.format(name)},81.5,81.5"] for name in "ABCD"]
    run = study([row for block in blocks for row in block])
    assert figures(run) == [4, 16, 3]
    assert run.json["excluded"] == [{"row": row, "reason": TOTAL} for row in (6, 11, 16, 21)]


@pytest.mark.parametrize(
    "label", ["Grand Average", "总计平均值", "Overall", "Mean (all)", "最大值"]
)
def test_a_closing_total_is_no_subject(study, label):
    assert figures(study([*pairs("A"), *pairs("B"), f"{label},,81.5,81.5"])) == [2, 8, 3]


@pytest.mark.parametrize("names", [("A", "SD"), ("A", "Max", "B", "C"), ("Li", "Li Min")])
def test_a_subject_whose_name_is_like_a_total_is_kept(study, names):
    run = study([row for name in names for row in pairs(name)])
    assert figures(run) == [len(names), 4 * len(names), 3]


def test_means_do_not_make_up_the_numbers_of_a_blood_pressure_study(vitalgate, tmp_path):
    rows = nibp.cohort(84)
    for subject in range(84, 0, -1):
        rows.insert(3 * subject, "Mean,100,60,100,60,25,40")
    assert nibp.unmet(nibp.study(vitalgate, tmp_path, rows)) == {"subjects", "pairs", "pairs_each"}


@pytest.mark.parametrize("second", ["subject,sample,spo2,sao2", "Subject,SaO2,SpO2"])
def test_a_pasted_table_with_its_columns_elsewhere_stops_the_study(study, second):
    run = study([*pairs("A"), second, *pairs("B")])
    assert run.status == 2
    assert "row 6 starts a table with other headings than row 1" in run.err


def test_a_pasted_table_in_another_unit_stops_the_study(vitalgate, tmp_path):
    second = "subject,ref_sys (kPa),ref_dia (kPa),device_sys (kPa),device_dia (kPa),arm_cm,age"
    run = nibp.study(vitalgate, tmp_path, [*nibp.cohort(2), second, "x,16,10,17,11,30,40"])
    assert (run.status, "row 8 starts a table" in run.err) == (2, True)


def test_the_same_headings_above_each_subject_are_listed(study):
    run = study([*pairs("A", True), HEADER, *pairs("B", True), HEADER, *pairs("C", True)])
    assert figures(run) == [3, 12, 3]
    assert run.json["excluded"] == [{"row": n, "reason": "the headings again"} for n in (6, 11)]


@pytest.mark.parametrize(
    ("column", "still"),
    [
        *(("motion", each) for each in ("No.", "0.00", "FALSCH", "not moving", "无体动")),
        *(("condition", each) for each in ("motion-free", "未运动")),
    ],
)
def test_pairs_that_are_said_to_be_still_are_judged_as_still(study, column, still):
    rows = [*(f"{row},{still}" for row in pairs("A")), "B,1,80,80,", "B,2,80,90,motion"]
    conditions = study(rows, f"{HEADER},{column}").json["conditions"]
    assert {name: each["pairs"] for name, each in conditions.items()} == {"still": 5, "motion": 1}


def test_no_is_no_reason_to_exclude_a_pair_but_no_signal_is(study):
    rows = [*(f"{row},No." for row in pairs("A")), "B,1,80,90,no signal"]
    assert figures(study(rows, f"{HEADER},exclude")) == [1, 4, 3]


@pytest.mark.parametrize(("population", "excluded"), [("adult", [8]), ("neonate", [])])
def test_a_row_in_kpa_among_mmhg_is_no_low_pressure(vitalgate, tmp_path, population, excluded):
    rows = [*nibp.cohort(2), "x,24.0,13.3,26.0,14.0,30,40"]
    run = nibp.study(vitalgate, tmp_path, rows, "--population", population)
    assert [each["row"] for each in run.json["excluded"]] == excluded


@pytest.mark.parametrize("labels", [("Mean", "Mean"), ("{} Max", "{} Average")])
def test_two_totals_running_are_no_subject(study, labels):
    rows = []
    for name in "ABC":
        rows += [*pairs(name), *(f"{each.format(name)},,81.5,81.5" for each in labels)]
    assert figures(study(rows)) == [3, 12, 3]


def test_a_full_stop_or_a_zero_decimal_makes_no_new_subject_or_group(study):
    rows = ["1,1,80,83,dark", "1.0,2,80,77,dark.", "1.1,1,80,83,dark", "1.10,1,80,77,dark"]
    run = study(rows, f"{HEADER},skin_tone")
    assert [each["subject"] for each in run.json["by_subject"]] == ["1", "1.1", "1.10"]
    assert [each["value"] for each in run.json["groups"]["skin_tone"]] == ["dark"]
