"""`vitalgate study nibp`: the cohorts of YY 0670, G.3, at and just short of each limit."""

import pytest

from tests.lab.nibp import HEADER, cohort, results, study, unmet

INVASIVE = "subject,ref_sys,ref_dia,ref_map,device_sys,device_dia,device_map,age_days,weight_g"
NEONATES = [(3, 999)] * 3 + [(3, 1000), (3, 1500), (3, 2000)] + [(28, 2001)] * 3
INFANTS = [(29, 4000)] * 3 + [(365, 9000)] * 3


def invasive(subjects, pairs, map_error=0):
    return [
        f"s{n},60,35,45,61,35,{45 + map_error},{days},{grams}"
        for n, (days, grams) in enumerate(subjects)
        for _ in range(pairs)
    ]


@pytest.mark.parametrize(
    ("rows", "flags", "short"),
    [
        (cohort(), [], set()),
        (cohort(84), [], {"subjects", "pairs", "pairs_each"}),
        (cohort(128, 2, low=13), ["--special-population=pregnant"], {"pairs_each"}),
        (cohort(low=8), [], {"systolic.low", "diastolic.low", "arm.low"}),
        (cohort(low=0), ["--special-population=pregnant"], set()),
        (cohort(arm=lambda n: ""), [], {"arm.low", "arm.high"}),
        (cohort(age=lambda n: 12 if n < 12 else 13), [], {"ages"}),
        (cohort(age=lambda n: 12 if n < 12 else 13), ["--population=adult-child"], set()),
        (cohort(age=lambda n: 12 if n < 11 else 13), ["--population=adult-child"], {"children"}),
        (cohort(arm=lambda n: 23 if n < 34 else 30), ["--cuff-range=22-32"], set()),
        (cohort(arm=lambda n: 23 if n < 33 else 30), ["--cuff-range=22-32"], {"arm.lower_half"}),
        (cohort(), ["--cuffs=S,M"], {"cuffs"}),
    ],
)
def test_auscultatory_cohorts(vitalgate, tmp_path, rows, flags, short):
    assert unmet(study(vitalgate, tmp_path, rows, *flags)) == short


@pytest.mark.parametrize(
    ("population", "rows", "short"),
    [
        ("neonate", invasive(NEONATES + NEONATES[:6], 7), set()),
        ("neonate", invasive(NEONATES + NEONATES[:6], 6), {"pairs"}),
        ("neonate", invasive(NEONATES * 3, 4), {"pairs_each"}),
        ("neonate", invasive(NEONATES[1:] + NEONATES[3:] * 2, 7), {"under_1000_g"}),
        ("neonate", invasive(NEONATES * 2, 7, map_error=6), {"mean_arterial.method1"}),
        ("neonate-infant", invasive(NEONATES + INFANTS + NEONATES[:3], 9), set()),
        ("neonate-infant", invasive((NEONATES[:6] + INFANTS) * 2, 9), {"over_2000_g"}),
        ("infant", invasive(INFANTS * 3, 6), set()),
        ("infant", invasive(INFANTS[:3] * 5 + INFANTS, 6), {"1_to_3_years"}),
    ],
)
def test_invasive_cohorts(vitalgate, tmp_path, population, rows, short):
    flags = ["--reference=invasive", f"--population={population}"]
    run = study(vitalgate, tmp_path, rows, *flags, header=INVASIVE)
    assert unmet(run) == short
    assert "systolic.method2" not in results(run)


def test_only_ten_invasive_pairs_of_a_subject_count(vitalgate, tmp_path):
    rows = invasive(NEONATES[:2], 11)
    found = study(vitalgate, tmp_path, rows, "--reference=invasive", header=INVASIVE).json
    assert (found["pairs"], [each["row"] for each in found["excluded"]]) == (20, [12, 23])


def test_babies_cannot_be_validated_by_ear(vitalgate, tmp_path):
    rows = invasive(NEONATES * 2, 7)
    assert "reference" in unmet(
        study(vitalgate, tmp_path, rows, "--population=neonate", header=INVASIVE)
    )


def test_a_posture_cannot_hide_behind_the_others(vitalgate, tmp_path):
    def postures(errors):
        rows = [
            f"{row},{posture}"
            for posture, error in errors.items()
            for row in cohort(error=lambda *_, error=error: error)
        ]
        return study(vitalgate, tmp_path, rows, "--ambulatory", header=f"{HEADER},posture")

    assert unmet(postures({"Lying": 0, "坐位": 0, "standing": 5})) == set()
    assert unmet(postures({"supine": 0, "seated": 0})) == {"standing.pairs"}
    assert unmet(postures({"supine": 0, "seated": 0, "standing": 6})) == {
        "standing.systolic.method1",
        "standing.systolic.method2",
    }
