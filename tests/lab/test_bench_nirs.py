"""`bench nirs`: the simulator, the phantom and the occlusion of T/ZMDS 10011."""

import csv
import math

import pytest
from pytest import approx

from tests.lab.bench import bencher, only_test, table, trace
from tests.support.needs import outside

OPEN = "not exercised"
SATURATIONS = (20, 35, 55, 70, 90)
ARM = [(0, 70), (100, 70), (280, 40), (300, 80), (340, 70), (420, 70)]
CUFF = ("--inflate", 100, "--release", 280)


@pytest.fixture
def bench(vitalgate, tmp_path):
    return bencher(vitalgate, tmp_path, "nirs")


@pytest.fixture
def arm(vitalgate, tmp_path):
    def run(corners, *flags, **how):
        file = trace(tmp_path, *corners, **{"rate": 1, "heading": "t_s,rso2", **how})
        return vitalgate("bench", "nirs", file, "--json", *flags)

    return run


@pytest.mark.parametrize(
    ("flags", "result"),
    [
        ("", "not applicable"),
        ("--accuracy 12", "pass"),
        ("--accuracy toi=12%", "pass"),
        ("--accuracy rso2=11.9", "fail"),
        ("--accuracy 12 --accuracy thi=0.1", OPEN),
        ("--room-temperature 30 --humidity 30 --air-pressure 106 --accuracy 12", "pass"),
        ("--room-temperature 31", OPEN),
        ("--room-temperature 31 --accuracy 12", OPEN),
        ("--room-temperature 31 --accuracy 11", "fail"),
    ],
)
def test_only_the_makers_accuracy_is_a_limit(bench, flags, result):
    rows = [("TOI", at, at - 12, at + 2) for at in SATURATIONS]
    found = bench("quantity,set,reading_1,reading_2", *rows, flags=flags)
    assert (found["test"], found["result"]) == ("simulator", result)
    point = {"quantity": "rso2", "set": 20, "readings": 2, "mean": 15, "error": -5}
    assert found["points"][0] == {**point, "max_error": -12}


def test_changes_by_the_standards_names_and_a_relative_limit(bench):
    sets = (0, -30, -15, 0, 15, 30)
    names = ("ΔCHb", "ΔC_HbO₂", "ΔtHb")
    rows = [(f"{q}-{n}", at, at * 1.1 + 0.1 * (not at)) for q in names for n, at in enumerate(sets)]
    found = bench("参数,设定值,示值", *rows, flags="--accuracy hb=10% --accuracy delta_thb=2.9")
    judged = [found["results"][f"delta_{each}_accuracy"] for each in ("hb", "hbo2", "thb")]
    assert judged == ["pass", "pass", "fail"]
    assert found["results"]["rso2_points"] == "not provided"


def test_a_missing_point_is_no_pass(vitalgate, tmp_path):
    rows = [("rso2", at, at) for at in SATURATIONS[1:]]
    file = table(tmp_path, "quantity,set,reading", "rso2,20,", "spo2,20,20", *rows)
    run = vitalgate("bench", "nirs", file, "--json", "--accuracy", 3)
    assert only_test(run)["results"]["rso2_points"] == OPEN
    assert [each["row"] for each in run.json["excluded"]] == [2, 3]


def test_phantom_figures_by_level(bench):
    low = [(49.5 + at / 100, at, 0.8 * at + 10) for at in (100, 80, 60, 40)]
    high = [(70, at, at + error) for at, error in ((100, 1), (80, 3), (60, 3), (40, 1))]
    found = bench("tHb (µM),reference,rso2", *low, *high)
    assert found["levels"][0] == approx(
        {
            "thb_umol_per_l": 50.2,
            "pairs": 4,
            "bias": -4,
            "sd": math.sqrt(80 / 3),
            "arms": 6,
            "slope": 0.8,
            "intercept": 10,
            "r_squared": 1,
            "scattering_drift_pct": None,
        }
    )
    fields = [found["levels"][1][each] for each in ("bias", "arms", "slope", "r_squared")]
    assert fields == approx([2, math.sqrt(5), 1, 2000 / 2004])
    assert (found["bias"], found["arms"]) == approx((-1, math.sqrt(20.5)))
    for limit, result in ((6, "pass"), (5, "fail")):  # 5 would do for the two together
        assert bench("thb,ref,toi", *low, *high, flags=f"--accuracy {limit}")["result"] == result
    assert (
        bench("reference,rso2", *(row[1:] for row in high), flags="--accuracy 6")["result"] == OPEN
    )


@pytest.mark.parametrize(
    ("check", "last", "result"),
    [
        ("temperature", "39,10,7.4", "pass"),
        ("temperature", "34.9,10,7.4", "fail"),
        ("scattering_drift", "37,8.5,7.4", "pass"),
        ("scattering_drift", "37,11.6,7.4", "fail"),
        ("scattering_drift", "37,,7.4", "not provided"),
        ("ph", "37,10,7.3", "fail"),
    ],
)
def test_phantom_conditions(bench, check, last, result):
    heading = "reference,rso2,Temperature (°C),scattering,pH"
    found = bench(heading, "99,97,37,10,7.4", "70,70,,,", f"40,42,{last}")
    assert found["results"][check] == result


@pytest.mark.parametrize("steps", [(80, 60, 40), (96, 95, 94), (100, 40)])
def test_a_phantom_that_was_not_taken_through_the_range(bench, steps):
    found = bench("reference,rso2", *zip(steps, steps, strict=True))
    assert found["results"]["desaturation"] == OPEN


def test_a_missed_condition_is_named_and_not_blamed_on_the_device(vitalgate, tmp_path):
    rows = [(thb, at, at, 30) for thb in (50, 70) for at in (100, 70, 40)]
    file = table(tmp_path, "thb,reference,rso2,temperature", *rows)
    run = vitalgate("bench", "nirs", file, "--accuracy", 3, "--json")
    assert only_test(run)["result"] == OPEN
    assert "conditions not met: Phantom temperature 35 to 39" in run.json["verdict"]


def test_a_merged_quantity_holds_for_the_rows_below(bench):
    rows = [("TOI" * (at == 20), at, at + 1) for at in SATURATIONS]
    assert bench("quantity,set,reading", *rows, flags="--accuracy 1")["result"] == "pass"


@pytest.mark.parametrize("flags", [CUFF, ()])
def test_occlusion_of_straight_lines(arm, flags):
    found = only_test(arm(ARM, *flags))
    assert found["times_from"] == ("given" if flags else "curve")
    expected = {
        "baseline": 70,
        "down_slope_pct_per_min": -10,
        "end_occlusion": 40 + 5.5 / 6,
        "minimum": 40,
        "up_slope_pct_per_s": 2,
        "peak": 80,
        "time_to_peak_s": 20,
        "overshoot": 10,
        "hyperaemic_area_pct_min": 45 * 10 / 2 / 60,
    }
    assert {name: found[name] for name in expected} == approx(expected, rel=1e-6 if flags else 0.06)
    assert found["result"] == "not applicable"


def test_times_from_the_cuff_and_a_dropout(bench):
    rows = [(t, 70 * (t != 150), -3 * (t > 200), 205 * (100 <= t < 280)) for t in range(420)]
    found = bench("t_s,rso2,O2Hb,cuff_mmhg", *rows)
    assert [found[each] for each in ("t_inflate_s", "t_release_s", "cuff_mmhg")] == [100, 280, 205]
    assert (found["minimum"], found["changes"]) == (70, {"rso2": 0, "delta_hbo2": -3})


def test_no_metric_is_read_across_a_gap_or_from_a_stub(arm):
    gapped = only_test(arm(ARM, *CUFF, without=(275, 285)))
    assert (gapped["baseline"], gapped["minimum"], gapped["peak"]) == (70, None, None)
    assert list(gapped["results"].values()) == ["pass", OPEN, OPEN]
    stub = arm(ARM[:4], *CUFF)
    assert (only_test(stub)["up_slope_pct_per_s"], only_test(stub)["peak"]) == (approx(2), None)
    assert "not exercised" in stub.json["verdict"]
    early = only_test(arm([*ARM[:5], (360, 70)], *CUFF))
    assert early["cut_short"] == ["peak", "time_to_peak_s", "overshoot", "hyperaemic_area_pct_min"]


def test_a_short_occlusions_slope_stops_at_the_release(arm):
    corners = [(0, 70), (100, 70), (220, 50), (240, 80), (360, 70)]
    found = only_test(arm(corners, "--inflate", 100, "--release", 220))
    assert found["down_slope_pct_per_min"] == approx(-10)


@pytest.mark.parametrize(
    "corners", [[(0, 70), (400, 70)], [(0, 70), (100, 70), (400, 40)], [(0, 70), (1, 71)]]
)
def test_no_times_are_found_where_there_is_no_occlusion(arm, corners):
    run = arm(corners, noise=2)
    assert run.status == 2
    assert "--inflate" in run.err


@pytest.mark.parametrize("index", range(7))
def test_real_occlusions(vitalgate, index):
    listed = outside("data/nirs/occlusion/vot_expected.csv")
    row = list(csv.DictReader(listed.read_text().splitlines()))[index]
    file, _ = listed.with_name(row.pop("file")), row.pop("column")
    expected = {name: float(value) for name, value in row.items()}
    cuff = ("--inflate", row["t_inflate_s"], "--release", row["t_release_s"])
    given = only_test(vitalgate("bench", "nirs", file, "--json", *cuff))
    assert {name: given[name] for name in expected} == approx(expected, abs=0.00051)
    found = only_test(vitalgate("bench", "nirs", file, "--json"))
    assert found["t_inflate_s"] == approx(expected["t_inflate_s"], abs=25)
    assert found["t_release_s"] == approx(expected["t_release_s"], abs=8)
