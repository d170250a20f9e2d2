"""Monitors whose answer follows from their make: a delay, a moving mean, an alarm's wait."""

import numpy as np
import pytest
from pytest import approx

from tests.lab.oximetry import english_in, results, studier
from tests.lab.support import EXAMPLES, Page

RAMP = ([20, 38, 78, 96], [98, 80, 80, 98])  # GG.3: from 98 % to 5 points below the limit
DIP = ([20, 38, 56], [98, 80, 98])
KEYS = ("lag_s", "depth_error", "alarm_condition_delay_s", "alarm_signal_delay_s", "alarm_delay_s")


@pytest.fixture
def study(vitalgate, tmp_path):
    return studier(vitalgate, tmp_path, "response")


def recording(shape=RAMP, delay_s=8, mean_of=1, wait_s=3, length_s=150, **columns):
    times = np.arange(length_s)
    spo2 = np.mean([np.interp(times - delay_s - n, *shape) for n in range(mean_of)], axis=0)
    return [
        {"t_s": t, "sao2": np.interp(t, *shape), "spo2": spo2[t]}
        | {"alarm": "yes" if (spo2[max(0, t - wait_s) : t + 1] < 85).all() else "no"}
        | columns
        for t in times
    ]


def figures(found):
    return [found[key] for key in KEYS]


def test_a_delayed_display_and_a_waiting_alarm(study):
    run = study(recording())
    assert (run.status, run.json["passed"], figures(run.json)) == (0, None, [8, 0, 8, 3, 11])
    (found,) = run.json["desaturations"]
    assert (found["t1_s"], found["t2_s"], found["t3_s"], found["remarks"]) == (34, 42, 45, [])


def test_a_lag_between_rows_is_resolved(study):
    assert study(recording(delay_s=4.25)).json["lag_s"] == approx(4.25)


def test_a_moving_mean_lags_by_half_its_length_and_misses_the_depth(study):
    found = study(recording(DIP, delay_s=0, mean_of=9)).json
    assert (found["lag_s"], found["depth_error"]) == approx((4, 2 * (1 + 2 + 3 + 4) / 9))


def test_slow_averaging_that_never_alarms_as_in_figure_gg4(study):
    run = study(recording(DIP, mean_of=25), "--claim", 5)
    assert run.json["desaturations"][0]["remarks"] == ["never_below_limit", "no_alarm"]
    assert (run.status, run.json["missed_alarms"], run.json["alarm_delay_s"]) == (1, 1, None)


def test_a_display_that_overshoots_has_the_worst_depth_error(study):
    deep = [row | {"spo2": 98 - (98 - row["spo2"]) * 4 / 3} for row in recording(run="b")]
    assert study(recording(DIP, mean_of=3, run="a") + deep).json["depth_error"] == approx(-6)


def test_another_limit_and_no_alarm_column(study):
    found = study(recording(alarm=""), "--limit", 90).json
    assert (found["desaturations"][0]["t1_s"], figures(found)) == (29, [8, 0, 8, None, None])
    assert found["missed_alarms"] is None


@pytest.mark.parametrize(
    ("made", "claim_s", "result"),
    [
        ({}, 12, "pass"),
        ({}, 11, "not exercised"),  # SaO2 passed the limit up to a row before t1
        ({}, 10, "fail"),
        ({"alarm": "no"}, 30, "fail"),
        ({"alarm": "no", "shape": DIP}, 30, "not exercised"),
        ({"alarm": "yes"}, 30, "not exercised"),
        ({"alarm": ""}, 30, "not provided"),
    ],
)
def test_the_makers_claim(study, made, claim_s, result):
    run = study(recording(**made), "--claim", claim_s)
    assert (results(run), run.status) == ({"claim": result}, int(result != "pass"))


def test_a_gap_before_t1_cannot_shorten_the_delay_into_a_pass(study):
    run = study([row for row in recording() if not 30 < row["t_s"] < 41], "--claim", 10)
    assert (run.status, run.json["desaturations"][0]["remarks"]) == (1, ["gap"])


def test_each_fall_is_measured_though_the_display_has_not_recovered(study):
    shape = ([20, 48, 76, 80, 88, 120], [98, 70, 98, 98, 90, 90])
    deep, shallow = study(recording(shape, delay_s=14)).json["desaturations"]
    assert (figures(deep), figures(shallow)) == ([14, 0, 14, 3, 17], [14, 0, None, None, None])


def test_runs_start_their_time_again_and_are_named_once(study):
    slow, fast = recording(delay_s=12), recording(delay_s=2)
    slow[0]["run"], fast[0]["run"] = "slow", "fast"
    found = study(slow + fast).json
    lags = [(each["run"], each["lag_s"]) for each in found["desaturations"]]
    assert (lags, found["lag_s"]) == ([("slow", 12), ("fast", 2)], 12)


@pytest.mark.parametrize("nothing", ["", "---", 0, 127])
def test_no_reading_is_no_desaturation_and_keeps_its_rows_alarm(study, nothing):
    rows = recording()
    rows[25]["spo2"] = rows[45]["spo2"] = nothing
    found = study(rows).json
    assert (figures(found), found["excluded"]) == ([8, 0, 8, 3, 11], [])
    assert "2, first row 27" in found["notes"][-1]


@pytest.mark.parametrize(
    ("made", "remark"),
    [
        ({"length_s": 40}, "cut_short"),
        ({"spo2": 98}, "not_followed"),
        ({"alarm": "yes"}, "alarm_already_on"),
        ({"spo2": 98}, "alarm_before_display"),
        ({"shape": ([20, 30], [84, 74])}, "starts_below_limit"),
    ],
)
def test_what_spoils_a_figure_is_said(study, made, remark):
    assert remark in study(recording(**made)).json["desaturations"][0]["remarks"]


def test_times_from_a_clock_or_a_rate(study):
    rows = recording()
    times = [row.pop("t_s") for row in rows]
    assert study(rows, "--rate", 2).json["lag_s"] == 4
    clock = [{"Time": f"09:{t // 60:02}:{t % 60:02}"} | rows[t] for t in times]
    assert figures(study(clock).json) == [8, 0, 8, 3, 11]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (recording(sao2=98), "never falls"),
        (recording(spo2=0), "spo2 has no reading"),
        (recording(t_s=""), "t_s"),
        (recording() * 2, "time goes back"),
    ],
)
def test_bad_input_names_its_cause(study, rows, cause):
    run = study(rows)
    assert run.status == 2 and cause in run.err


def test_the_example_has_a_plot_for_each_run(study, tmp_path):
    run = study(EXAMPLES / "synthetic-study-response.csv", "--report", tmp_path / "r.html")
    assert [each["lag_s"] for each in run.json["desaturations"]] == approx([4, 12], abs=1)
    assert Page((tmp_path / "r.html").read_text("utf-8")).tags.count("figure") == 2


def test_a_chinese_report_has_no_english_and_a_runs_name_stays_text(study, tmp_path):
    rows = recording(DIP, mean_of=25, run="<b>{x}") + recording(run="乙")
    study(rows, "--claim", 5, "--lang", "zh", "--report", tmp_path / "r.html")
    assert english_in(tmp_path / "r.html") == set()
    assert "<b>{x}" in Page((tmp_path / "r.html").read_text("utf-8")).text
