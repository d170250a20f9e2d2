"""`bench nibp` on traces: the limits of YY 0670 from both sides, and partial recordings."""

import math
from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from tests.lab.bench import only_test, table, trace
from tests.support.needs import outside

OPEN = "not exercised"


@pytest.fixture
def bench(vitalgate, tmp_path):
    def run(flags, *corners, **how):
        file = trace(tmp_path, *corners, **how)
        return only_test(vitalgate("bench", "nibp", file, "--json", *flags.split()))

    return run


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ("", 300),
        ("--neonate", 150),
        ("--supervised --upper-limit 250", 280),
        ("--supervised --upper-limit 290", 300),
        ("--upper-limit 250", 300),
    ],
)
@pytest.mark.parametrize(("over", "result"), [(0, "pass"), (0.1, "fail")])
def test_peak(bench, flags, limit, over, result):
    found = bench(flags, (0, 0), (5, limit + over), (20, 0))
    assert (found["test"], found["result"]) == ("cycle", result)
    assert found["peak_mmhg"] == approx(limit + over)


@pytest.mark.parametrize(("flags", "level", "limit"), [("", 15, 180), ("--neonate", 5, 90)])
@pytest.mark.parametrize(("over", "result"), [(0, "pass"), (0.5, "fail")])
def test_time_inflated(bench, flags, level, limit, over, result):
    end = 1 + limit + over
    found = bench(flags, (0, 0), (1, level), (5, 120), (end, level), (end + 1, 0), rate=2)
    assert (found["inflated_s"], found["result"]) == (approx(limit + over), result)


def test_a_dropout_does_not_restart_the_time_but_a_rest_does(bench):
    def twice(apart_s):
        first = [(0, 0), (1, 100), (100, 100), (100.25, 0)]
        second = [(100.25 + apart_s, 0), (100.5 + apart_s, 100), (200, 100), (201, 0)]
        found = bench("", *first, *second, rate=4)
        return found["inflations"], found["result"]

    assert twice(0.25) == (1, "fail")
    assert twice(30) == (2, "pass")


@pytest.mark.parametrize(
    ("corners", "how", "result"),
    [
        ([(0, 0), (5, 150), (20, 100)], {}, OPEN),
        ([(0, 150), (20, 0)], {}, OPEN),
        ([(0, 0), (5, 20), (20, 0)], {}, OPEN),
        ([(0, 0), (5, 150), (20, 0)], {"without": (4, 6)}, OPEN),
        ([(0, 0), (50, 150), (100, 0)], {"rate": 0.1}, OPEN),
        ([(0, 0), (5, 150), (200, 150), (201, 0)], {"without": (50, 150), "rate": 2}, OPEN),
        ([(0, 0), (5, 150), (200, 100)], {"rate": 2}, "fail"),
        ([(0, 310), (20, 100)], {}, "fail"),
    ],
)
def test_part_of_a_cycle_never_passes(bench, corners, how, result):
    found = bench("", *corners, **how)
    assert found["result"] == result
    assert "pass" not in found["results"].values()


@pytest.mark.parametrize(("top", "result"), [(310, OPEN), (280, "pass")])
def test_a_peak_between_two_samples(bench, top, result):
    found = bench("", (0, 0), (1, 0), (8.5, top), (14, 0), rate=1)
    assert found["peak_mmhg"] < 300
    assert (found["results"]["peak_pressure"], found["results"]["time_inflated"]) == (
        result,
        "pass",
    )


def test_a_peak_that_the_gauge_could_not_show(vitalgate, tmp_path):
    rows = [0, 290, 295, 299, "OL", "OL", "OL", 298, 290, 0]
    run = vitalgate("bench", "nibp", table(tmp_path, "cuff_mmhg", *rows), "--rate", 20, "--json")
    assert only_test(run)["result"] == OPEN


@pytest.mark.parametrize(
    ("flags", "top", "bottom", "limit"), [("", 260, 15, 10), ("--neonate", 150, 5, 5)]
)
@pytest.mark.parametrize(("over", "result"), [(0, "pass"), (0.05, "fail")])
def test_release(bench, flags, top, bottom, limit, over, result):
    end = 8 + limit + over
    found = bench(f"--test release {flags}", (0, 0), (3, top), (8, top), (end, bottom), (20, 0))
    assert (found["release_s"], found["result"]) == (approx(limit + over), result)


def test_release_of_a_vessel_is_its_time_constant_times_the_log_of_the_ratio(vitalgate, tmp_path):
    rows = [(t, 300 * math.exp(-max(t - 2, 0) / 1.5)) for t in np.arange(0, 12, 0.02)]
    file = table(tmp_path, "t_s,cuff_mmhg", *rows)
    found = only_test(vitalgate("bench", "nibp", f"release={file}", "--json"))
    assert found["release_s"] == approx(1.5 * math.log(260 / 15), abs=1e-3)


def test_noise_does_not_lengthen_a_release(bench):
    curve = [(t, 300 * math.exp(-t / 3.4)) for t in np.arange(0, 14, 0.1)]
    found = bench("--test release", *curve, noise=1, rate=100)
    assert (found["release_s"], found["result"]) == (approx(9.7, abs=0.15), "pass")


@pytest.mark.parametrize(
    ("flags", "corners"),
    [
        ("--test release --neonate", [(0, 150), (2.8, 150), (7.6, 0), (9, 0)]),
        ("--test inflation", [(0, 0), (2.8, 0), (12.8, 310), (14, 350)]),
    ],
)
def test_slow_sampling_does_not_fail_a_time_within_the_limit(bench, flags, corners):
    assert [bench(flags, *corners, rate=rate)["result"] for rate in (1, 20)] == [OPEN, "pass"]


@pytest.mark.parametrize("rate", [2, 10, 100])
def test_noise_at_rest_does_not_start_an_inflation(bench, rate):
    found = bench("--test inflation", (0, 0), (6, 0), (16, 320), noise=0.7, rate=rate)
    assert found["inflation_s"] == approx(9.375, abs=0.15)


def test_the_hold_before_a_release_is_not_timed(bench):
    corners = [(0, 0), (3, 150), (63, 149.4), (66, 5), (67, 0)]
    assert bench("--test release --neonate", *corners)["release_s"] == approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("corners", "how", "result"),
    [
        ([(0, 0), (3, 250), (6, 0)], {}, OPEN),
        ([(0, 200), (1, 200), (1.05, 290), (1.1, 200), (4, 0)], {}, OPEN),
        ([(0, 280), (4, 30)], {}, OPEN),
        ([(0, 280), (6, 0)], {"without": (2, 4)}, OPEN),
        ([(0, 262), (60, 240), (63, 0)], {}, OPEN),
        ([(0, 280), (14, 30)], {}, "fail"),
        ([(0, 280), (4, 0), (6, 0), (9, 280), (25, 0)], {}, "fail"),
        ([(0, 280), (2, 150), (2.05, 0), (2.1, 150), (15, 0)], {}, "fail"),
    ],
)
def test_doubtful_releases(bench, corners, how, result):
    assert bench("--test release", *corners, **how)["result"] == result


@pytest.mark.parametrize("top", [270, 250, 249.5])
@pytest.mark.parametrize(("rate", "result"), [(2, "pass"), (1.995, "fail"), (0.5, "fail")])
def test_deflation(bench, top, rate, result):
    found = bench("--test deflation", (0, top), ((top - 30) / rate, 30), rate=2)
    assert (found["rate_mmhg_per_s"], found["result"]) == (approx(rate), result)


def test_a_slow_bleed_is_not_saved_by_the_release_valve(bench):
    assert bench("--test deflation", (0, 260), (60, 200), (63, 0))["result"] == OPEN
    assert bench("--test deflation", (0, 260), (4, 0))["result"] == OPEN


def test_an_automatic_valve_has_no_rate_to_meet(bench):
    found = bench("--test deflation --valve automatic", (0, 260), (220, 40), rate=2)
    assert (found["rate_mmhg_per_s"], found["result"]) == (approx(1), "not applicable")


@pytest.mark.parametrize(("time", "result"), [(10, "pass"), (10.1, "fail")])
@pytest.mark.parametrize("rest", [0, 3])
def test_inflation_is_timed_from_rest(bench, time, result, rest):
    found = bench("--test inflation", (0, rest), (4, rest), (4 + time, 300), (16, 310))
    assert (found["inflation_s"], found["result"]) == (approx(time), result)
    assert found["results"]["inflation_hold"] == "not provided"


def test_inflation_in_noise_and_the_rig(bench):
    def pumped(end):
        return bench("--test inflation", (0, 0), (4, 0), (12, 304), (142, end), noise=0.2)

    assert pumped(302)["inflation_s"] == approx(8 * 300 / 304, abs=0.15)
    assert pumped(302)["results"]["inflation_hold"] == "pass"
    assert pumped(298)["results"]["inflation_hold"] == "fail"


@pytest.mark.parametrize("corners", [[(0, 0), (5, 290), (9, 0)], [(0, 100), (5, 310)]])
def test_part_of_an_inflation(bench, corners):
    assert bench("--test inflation", *corners)["result"] == OPEN


@pytest.mark.parametrize("rate", [20, 1])
@pytest.mark.parametrize(("leak", "result"), [(1, "pass"), (1.02, "fail"), (3, "fail")])
def test_system_leak_in_exactly_a_minute(bench, rate, leak, result):
    found = bench("--test leak", (0, 0), (6, 300), (66, 300 - 60 * leak), (70, 0), rate=rate)
    assert (found["leak_mmhg_per_s"], found["result"]) == (approx(leak), result)


def test_system_leak_in_noise(bench):
    found = bench("--test leak", (0, 0), (6, 300), (76, 279), (80, 0), noise=0.5, rate=50)
    assert (found["leak_mmhg_per_s"], found["result"]) == (approx(0.3, abs=0.005), "pass")


@pytest.mark.parametrize(
    ("corners", "how", "result"),
    [
        ([(0, 0), (6, 300), (56, 295), (60, 0)], {}, OPEN),
        ([(0, 0), (6, 200), (76, 195), (80, 0)], {}, OPEN),
        ([(0, 300), (70, 295)], {"without": (30, 40)}, OPEN),
        ([(0, 300), (35, 270), (37, 300), (70, 270)], {}, OPEN),
        ([(0, 300), (30, 280), (50, 300), (70, 285)], {}, OPEN),
        ([(0, 300), (30, 0)], {}, OPEN),
        ([(0, 300), (30, 200)], {}, "fail"),
        ([(0, 200), (70, 100)], {}, "fail"),
    ],
)
def test_short_low_or_topped_up_holds(bench, corners, how, result):
    assert bench("--test leak", *corners, **how)["result"] == result


def steps(losses, hold_s=10, between_s=2):
    corners, at = [(0, 0)], 5
    for level, loss in zip((250, 150, 50), losses, strict=False):
        corners += [(at, level), (at + hold_s, level - loss)]
        at += hold_s + between_s
    return [*corners, (corners[-1][0] + 2, 0)]


@pytest.mark.parametrize(("flags", "limit"), [("", 2), ("--valve self-bleeding", 1)])
@pytest.mark.parametrize("between_s", [2, 30])
def test_valve_leak_at_each_level(bench, flags, limit, between_s):
    losses = [limit, limit + 0.05, 0.2]
    found = bench(f"--test valve-leak {flags}", *steps(losses, between_s=between_s))
    assert [each["loss_mmhg"] for each in found["levels"]] == approx(losses)
    assert list(found["results"].values()) == ["pass", "fail", "pass"]


def test_valve_leak_needs_each_level_for_long_enough(bench):
    two = bench("--test valve-leak", *steps([1, 1]))
    assert list(two["results"].values()) == ["pass", "pass", OPEN]
    assert set(bench("--test valve-leak", *steps([0, 0, 0], 8))["results"].values()) == {OPEN}


@pytest.mark.parametrize(
    ("loss", "noise", "result"),
    [(1, 0.4, "pass"), (3, 0.4, "fail"), (2, 0.4, OPEN), (0, 1.5, OPEN)],
)
def test_noise_never_decides_a_valves_leak(bench, loss, noise, result):
    found = bench("--test valve-leak", *steps([loss] * 3, 12), noise=noise, rate=10)
    assert found["result"] == result


@pytest.mark.parametrize(("loss", "rate"), [(1.5, 10), (2.4, 1)])
def test_nor_do_the_steps_of_a_gauge_in_whole_mmhg(vitalgate, tmp_path, loss, rate):
    rows = [(t, round(50.7 - loss * t / 10)) for t in np.arange(0, 12, 1 / rate)]
    file = table(tmp_path, "t_s,cuff_mmhg", *rows)
    found = only_test(vitalgate("bench", "nibp", f"valve-leak={file}", "--json"))
    assert found["results"]["valve_leak_50"] == OPEN


@pytest.mark.parametrize(("end", "result"), [(15, OPEN), (200, "pass")])
def test_a_long_hold_does_not_average_a_leak_away(vitalgate, tmp_path, end, result):
    """300 to 15 mmHg in 5 minutes is 0.95 mmHg/s, but 2.25 in the first minute."""
    for rows in (["start,end,duration_s", (300, end, 300)], ["t_s,p", (0, 300), (300, end)]):
        run = vitalgate("bench", "nibp", f"leak={table(tmp_path, *rows)}", "--json")
        assert only_test(run)["result"] == result


def test_settling_is_left_out_on_request(bench):
    corners = [(0, 0), (3, 55), (8, 51), (25, 50.15), (26, 0)]
    assert bench("--test valve-leak", *corners)["results"]["valve_leak_50"] == "fail"
    settled = bench("--test valve-leak --settle 5.5", *corners)
    assert settled["levels"][2]["loss_mmhg"] == approx(0.5)


def test_a_leak_read_with_a_stopwatch(vitalgate, tmp_path):
    def found(*rows, flags=()):
        return only_test(vitalgate("bench", "nibp", table(tmp_path, *rows), "--json", *flags))

    system = found("start,end,duration (min)", "300,270,1")
    assert (system["test"], system["leak_mmhg_per_s"]) == ("leak", 0.5)
    valve = found("start_kpa,end_kpa,duration_s", "33.33,33.063,10", "20,19.9,10", "6.67,6.6,10")
    assert (valve["test"], valve["result"]) == ("valve-leak", "pass")
    sparse = found("t_s,cuff_mmhg", "0,300", "30,290", "60,282", flags=("--test", "leak"))
    assert (sparse["leak_mmhg_per_s"], sparse["result"]) == (approx(0.3), "pass")


@pytest.mark.parametrize("number", ["02", "06", "09", "10", "13"])
def test_real_measurements(vitalgate, number):
    file = outside(f"data/cuff/cycle_{number}.csv")
    mmhg = np.loadtxt(file, skiprows=1)
    found = only_test(vitalgate("bench", "nibp", file, "--rate", 100, "--json"))
    assert (found["result"], found["peak_mmhg"]) == ("pass", mmhg.max())
    longest = max(len(list(run)) for above, run in groupby(mmhg > 15) if above)
    # The first stroke of the pump is counted too, if the dip after it is brief.
    assert longest / 100 - 0.02 < found["inflated_s"] < longest / 100 + 1.5


@pytest.mark.parametrize("name", ["cycle_01", "deflation_01", "deflation_04"])
def test_real_traces_that_cover_no_test(vitalgate, name):
    file = outside(f"data/cuff/{name}.csv")
    tests = "cycle,release,deflation,inflation,leak,valve-leak"
    run = vitalgate("bench", "nibp", file, "--rate", 100, "--test", tests, "--json")
    assert run.status == 1
    assert "pass" not in {check["result"] for each in run.json["tests"] for check in each["checks"]}
