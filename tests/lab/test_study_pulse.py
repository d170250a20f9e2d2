import pytest
from pytest import approx

from tests.lab.oximetry import english_in, expected, failures, headline, real_table, studier
from tests.lab.support import EXAMPLES

STEPS = [{"reference": rate, "pulse_rate": rate + 2} for rate in (30, 60, 120, 180, 240)]


@pytest.fixture
def study(vitalgate, tmp_path):
    return studier(vitalgate, tmp_path, "pulse")


@pytest.mark.parametrize("column", ["pulse_1", "pulse_2", "pulse_4", "pulse_5"])
def test_real_oximeters_against_the_ecg(study, column):
    run = study(real_table("desaturation_4_oximeters.csv"), "--column", f"pulse_rate={column}")
    assert headline(run) == approx(expected(column, column), abs=1e-6)


def test_no_limit_is_invented_and_subjects_are_not_needed(study):
    run = study(STEPS)
    assert (run.status, run.json["passed"], run.json["subjects"]) == (0, None, None)
    assert (run.json["arms"], run.json["limits"]) == (2, [2, 2])


@pytest.mark.parametrize(
    ("flags", "failed"),
    [
        (["--claim", 2, "--range", "25-250"], set()),
        (["--claim", 1.9], {"claim"}),
        (["--claim", 2, "--range", "25-300"], {"span"}),
    ],
)
def test_the_makers_claim(study, flags, failed):
    run = study(STEPS, *flags)
    assert (failures(run), run.json["passed"]) == (failed, not failed)


def test_no_reading_is_left_out_but_a_doubled_rate_counts(study):
    found = study(STEPS + [{"reference": 60, "pulse_rate": each} for each in (0, 511, 120)]).json
    assert [each["row"] for each in found["excluded"]] == [7, 8]
    assert found["arms"] == approx(((5 * 4 + 3600) / 6) ** 0.5)


def test_the_example_in_chinese(study, tmp_path):
    flags = ("--claim", 3, "--reference", "ecg", "--lang", "zh", "--report", tmp_path / "r.html")
    assert study(EXAMPLES / "synthetic-study-pulse.csv", *flags).status == 0
    assert english_in(tmp_path / "r.html") == set()
