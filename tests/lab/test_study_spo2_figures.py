"""The statistics, against the standard, the papers and hand calculation."""

import csv
import math

import numpy as np
import pytest
from pytest import approx

from gateway.lab.study.oximetry._intervals import root_mean_square_interval, student_t
from tests.lab.oximetry import expected, failures, headline, real_table, sound_study, studier


@pytest.fixture
def study(vitalgate, tmp_path):
    return studier(vitalgate, tmp_path, "spo2")


def test_real_blood_samples_with_no_flags(study):
    run = study(real_table("oximetry_61.csv"))
    assert headline(run) == approx(expected("spo2", "sao2 >= 70"), abs=1e-6)
    assert (run.status, failures(run)) == (1, {"arms", "span", "pairs", "thirds"})
    assert len(run.json["excluded"]) == 177 - 136


def test_real_blood_samples_over_their_whole_range(study):
    run = study(real_table("oximetry_61.csv"), "--range", "20-100")
    assert headline(run) == approx(expected("spo2", "all"), abs=1e-6)


@pytest.mark.parametrize("column", ["spo2_1", "spo2_2", "spo2_4"])
def test_real_oximeters_against_another(study, column):
    columns = ("--column", "sao2=spo2_5", "--column", f"spo2={column}")
    run = study(real_table("desaturation_4_oximeters.csv"), *columns)
    assert headline(run) == approx(expected(column, "spo2_5 >= 70"), abs=1e-6)


def test_bland_and_altman_2007_where_the_true_value_varies(study):
    columns = ("--column", "sao2=ic", "--column", "spo2=rv", "--range", "1-10")
    found = study(real_table("ejection_12.csv"), *columns).json
    assert (found["bias"], found["sd"]) == approx((0.6021667, 0.9610571), abs=1e-7)
    assert found["repeated"] == approx(
        {"ms_between": 4.2090856, "ms_within": 0.170714026, "divisor": 4.9818182, "sd": 0.99062408},
        abs=1e-6,
    )
    assert found["limits"] == approx([-1.3394565, 2.5437899], abs=1e-6)


def test_bland_and_altman_1999_with_one_pair_a_subject(vitalgate, tmp_path):
    rows = csv.DictReader(real_table("sbp_85.csv").read_text().splitlines())
    columns = ("--column", "reference=machine_s", "--column", "pulse_rate=observer_j")
    study = studier(vitalgate, tmp_path, "pulse")  # whose range takes pressures
    found = study([row for row in rows if row["reading"] == "1"], *columns).json
    assert (found["bias"], found["sd"]) == approx((-16.29, 19.61), abs=0.005)
    assert found["limits"] == approx([-54.7, 22.1], abs=0.05)
    assert found["bias_interval"] == approx([-20.5, -12.1], abs=0.05)
    # The paper rounds as it goes.
    assert np.ravel(found["limit_intervals"]) == approx([-61.9, -47.5, 14.9, 29.3], abs=0.11)


@pytest.mark.parametrize(
    ("offset", "tilt", "printed"),
    [
        (0, 0, {"precision": 1.034, "bias": 0, "arms": 1.033, "sd": 1.033}),
        (1.5, 0, {"precision": 1.035, "bias": 1.5, "arms": 1.823, "sd": 1.033}),
        (0, 0.1, {"precision": 1.034, "bias": 0, "arms": 1.332, "sd": 1.333}),
    ],
    ids=["CC.1", "CC.2", "CC.3"],
)
def test_the_check_values_of_annex_cc(study, offset, tilt, printed):
    """The annex prints no points. These have its scatter, and the spread that its tilt implies."""
    rows = [
        {"subject": n % 10, "sao2": x, "spo2": x + offset + tilt * (x - 85) + side * 1.033}
        for n, x in enumerate(np.linspace(70.46, 99.54, 500).tolist())
        for side in (-1, 1)
    ]
    found = study(rows).json
    assert {key: found[key] for key in printed} == approx(printed, abs=0.002)
    assert found["regression"]["slope"] == approx(1 + tilt)
    local = {each["at"]: each["bias"] for each in found["local_bias"]}
    assert local == approx({at: offset + tilt * (at - 85) for at in (70, 80, 90, 100)})


def test_a_small_table_worked_by_hand(study):
    pairs = [("A", 70, 71), ("A", 80, 83), ("B", 90, 89), ("B", 100, 97)]
    found = study([dict(zip(("subject", "sao2", "spo2"), p, strict=True)) for p in pairs]).json
    assert (found["bias"], found["arms"], found["sd"]) == approx((0, 5**0.5, (20 / 3) ** 0.5))
    assert found["precision"] == approx(math.sqrt((20 - 80**2 / 500) / 2))
    # Mean squares of 16 and 2 give a variance of (16 - 2) / 2 + 2.
    assert found["limits"] == approx([-1.96 * 3, 1.96 * 3])
    decades = [(each["range"], each["pairs"], each["arms"]) for each in found["decades"]]
    assert decades == [([70, 80], 1, 1), ([80, 90], 1, 3), ([90, 100], 2, approx(5**0.5))]
    assert [(each["subject"], each["bias"]) for each in found["by_subject"]] == [
        ("A", 2),
        ("B", -2),
    ]


@pytest.mark.parametrize(
    ("degrees", "t"), [(1, 12.7062), (9, 2.2622), (84, 1.9886), (9999, 1.9602)]
)
def test_students_t_as_tables_give_it(degrees, t):
    assert student_t(degrees) == approx(t, abs=1e-4)


def test_the_interval_of_arms_covers_the_truth_though_subjects_differ():
    random = np.random.default_rng(1)
    covered = 0
    for _ in range(200):
        errors = random.normal(0, 1.5, (12, 1)) + random.normal(0, 1, (12, 20))
        low, high = root_mean_square_interval((errors**2).sum(1), np.full(12, 20.0))
        covered += low <= math.hypot(1.5, 1) <= high
    assert 178 <= covered <= 198


def test_more_pairs_from_the_same_people_or_another_order_leave_the_interval(study):
    rows = [row | {"spo2": row["sao2"] + int(row["subject"][1:]) / 4} for row in sound_study()]
    low, high = study(rows).json["arms_interval"]
    assert high - low > 0.5
    assert study(rows[::-1] * 5).json["arms_interval"] == approx([low, high])
